/*
 * The keys that have other versions in two revisions, in order and in bounded memory. It costs the
 * lesser of the changes between the revisions and the keys in the scope. Needs no lock.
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
