/*
 * Iterates in order, and in bounded memory, over the keys whose versions differ between two
 * revisions. The cost follows the number of changes between them or the number of keys in the
 * scope, whichever is less. It leaves out excluded keys, and those whose version at `after` was
 * dropped. Needs no lock.
 */
#pragma once

#include "fs/history/scope.h"

struct difference;

/* Pins both revisions, which may come in either order. `scope` must outlive it. */
enum error difference_open(struct mvcc *mvcc, const struct scope *scope, int64_t before,
			   int64_t after, struct difference **difference);
void difference_close(struct difference *difference);

struct view *difference_before(struct difference *difference);
struct view *difference_after(struct difference *difference);

/* A side on which the key is missing is NULL. They last until the next call. */
struct version_pair {
	const struct record *before;
	const struct record *after;
};

/* Does a bounded amount of work, which may find nothing: both sides are then NULL. */
enum error difference_next(struct difference *difference, struct version_pair *pair);
bool difference_has_ended(const struct difference *difference);
