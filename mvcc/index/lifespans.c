/* Sets of revisions, as spans. */
#include "mvcc/index/lifespans.h"

#include <stdlib.h>

static bool is_empty(struct lifespan span)
{
	return span.until <= span.from;
}

static struct lifespan hull_of(struct lifespan a, struct lifespan b)
{
	if (is_empty(a))
		return b;
	return (struct lifespan){a.from < b.from ? a.from : b.from,
				 a.until > b.until ? a.until : b.until};
}

void lifespans_free(struct lifespans *set)
{
	free(set->earlier);
	*set = (struct lifespans){0};
}

static void pop(struct lifespans *set)
{
	set->newest = set->count > 0 ? set->earlier[--set->count] : (struct lifespan){0};
}

static void join_older_half(struct lifespans *set)
{
	const uint32_t gone = set->count / 2;
	set->earlier[gone].from = set->earlier[0].from;
	set->count -= gone;
	memmove(set->earlier, set->earlier + gone, set->count * sizeof *set->earlier);
}

static bool make_room(struct lifespans *set, uint32_t limit)
{
	if (set->count > 1 && set->count >= limit)
		join_older_half(set);
	if (set->count < set->capacity)
		return true;
	const uint32_t capacity = set->capacity + set->capacity / 4 + 2;
	struct lifespan *earlier = realloc(set->earlier, capacity * sizeof *earlier);
	if (earlier == NULL)
		return false;
	set->earlier = earlier;
	set->capacity = capacity;
	return true;
}

void lifespans_add(struct lifespans *set, struct lifespan span, uint32_t limit)
{
	for (; !is_empty(set->newest) && set->newest.until >= span.from; pop(set))
		span = hull_of(set->newest, span);
	if (!is_empty(set->newest) && make_room(set, limit))
		set->earlier[set->count++] = set->newest;
	else
		span = hull_of(set->newest, span);
	set->newest = span;
}

void lifespans_cut(struct lifespans *set, int64_t revision)
{
	while (!is_empty(set->newest) && set->newest.from >= revision)
		pop(set);
	if (set->newest.until > revision)
		set->newest.until = revision;
}

int64_t lifespans_reach(const struct lifespans *set, int64_t revision)
{
	if (set->newest.from <= revision)
		return set->newest.until;
	size_t low = 0;
	size_t high = set->count;
	while (low < high) {
		const size_t middle = (low + high) / 2;
		if (set->earlier[middle].from <= revision)
			low = middle + 1;
		else
			high = middle;
	}
	return low > 0 ? set->earlier[low - 1].until : 0;
}

static struct lifespan *spans_of(const struct lifespan_list *list, size_t *count)
{
	*count = list->spans.size / sizeof(struct lifespan);
	return (struct lifespan *)(void *)list->spans.data;
}

void lifespan_list_add(struct lifespan_list *list, struct lifespan span)
{
	if (is_empty(span))
		return;
	list->hull = hull_of(list->hull, span);
	size_t count;
	struct lifespan *spans = spans_of(list, &count);
	/* Neighbouring keys mostly overlap, which leaves little to sort. */
	if (count > 0 && spans[count - 1].from <= span.until && span.from <= spans[count - 1].until)
		spans[count - 1] = hull_of(spans[count - 1], span);
	else
		buffer_append(&list->spans, bytes_of(&span, sizeof span));
}

void lifespan_list_add_set(struct lifespan_list *list, const struct lifespans *set)
{
	for (size_t i = 0; i < set->count; i++)
		lifespan_list_add(list, set->earlier[i]);
	lifespan_list_add(list, set->newest);
}

static int compare_starts(const void *left, const void *right)
{
	const struct lifespan *a = left;
	const struct lifespan *b = right;
	return (a->from > b->from) - (a->from < b->from);
}

void lifespan_list_finish(struct lifespan_list *list, struct lifespans *set, uint32_t limit)
{
	size_t count;
	struct lifespan *spans = spans_of(list, &count);
	struct lifespans joined = {0};
	if (list->spans.failed || count <= 1) {
		joined.newest = list->hull;
	} else {
		qsort(spans, count, sizeof *spans, compare_starts);
		for (size_t i = 0; i < count; i++)
			lifespans_add(&joined, spans[i], limit);
	}
	lifespans_free(set);
	*set = joined;
	buffer_free(&list->spans);
}
