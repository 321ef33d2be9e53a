/*
 * A set of revisions, kept as spans in rising order: those at which any key of some group exists.
 * The set may hold more revisions than it was given, but never fewer: when it has too many spans,
 * or no memory for another, it joins some. So nothing here fails. It takes no lock.
 */
#pragma once

#include "store/base/buffer.h"

#define LIFESPAN_OPEN INT64_MAX

struct lifespan {
	int64_t from;
	int64_t until; /* not included; LIFESPAN_OPEN if it has not ended */
};

/* A zeroed one is empty. Most have one span, which needs no allocation. */
struct lifespans {
	struct lifespan newest;
	struct lifespan *earlier;
	uint32_t count; /* of `earlier` */
	uint32_t capacity;
};

void lifespans_free(struct lifespans *set);

/* Exact if no span lies wholly after this one, and there are fewer than `limit`. */
void lifespans_add(struct lifespans *set, struct lifespan span, uint32_t limit);

/* Takes out `revision` and all later ones. */
void lifespans_cut(struct lifespans *set, int64_t revision);

/* Where the last span ends that starts at or before `revision`; 0 if none does. */
int64_t lifespans_reach(const struct lifespans *set, int64_t revision);

/* Spans in any order, on their way into a set. Zero it first. */
struct lifespan_list {
	struct buffer spans;
	struct lifespan hull;
};

void lifespan_list_add(struct lifespan_list *list, struct lifespan span);
void lifespan_list_add_set(struct lifespan_list *list, const struct lifespans *set);

/* Makes `set` the union of the list, and frees the list. */
void lifespan_list_finish(struct lifespan_list *list, struct lifespans *set, uint32_t limit);
