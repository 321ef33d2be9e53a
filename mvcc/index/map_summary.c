/*
 * What each node of an ordered map knows of when the items below it exist.
 *
 * Revisions only rise, so a birth or a death changes only the newest span of each node above it.
 * A node that is split or merged is summarized afresh.
 */
#include "mvcc/index/map_node.h"

#define SPANS_MAX 256 /* a node that was emptied more often forgets the oldest */

static size_t count_separators(const uint8_t *data, size_t size)
{
	size_t count = 0;
	for (size_t i = 0; i < size; i++)
		count += data[i] == KEY_SEPARATOR;
	return count;
}

static size_t level_of(struct bytes key)
{
	return count_separators(key.data, key.size > 0 ? key.size - 1 : 0);
}

static struct map_summary summarize_item(const struct ordered_map *map, const void *item,
					 struct lifespan_list *list)
{
	struct map_summary summary = {.least_level = level_of(ordered_map_key(map, item))};
	struct lifespan span;
	for (size_t i = 0; map->lifespan(item, i, &span); i++) {
		lifespan_list_add(list, span);
		if (span.until == LIFESPAN_OPEN)
			summary.living = 1;
		else if (span.until > summary.last_end)
			summary.last_end = span.until;
	}
	return summary;
}

void map_summary_rebuild(const struct ordered_map *map, struct map_node *node)
{
	if (map->lifespan == NULL)
		return;
	struct lifespan_list list = {0};
	struct map_summary *whole = &node->summary;
	*whole = (struct map_summary){.lifespans = whole->lifespans, .least_level = SIZE_MAX};
	for (size_t i = 0; i < node->count; i++) {
		const struct map_summary part =
			node->height > 0 ? node->children[i]->summary
					 : summarize_item(map, node->items[i], &list);
		lifespan_list_add_set(&list, &part.lifespans);
		whole->living += part.living;
		if (part.last_end > whole->last_end)
			whole->last_end = part.last_end;
		if (part.least_level < whole->least_level)
			whole->least_level = part.least_level;
	}
	lifespan_list_finish(&list, &whole->lifespans, SPANS_MAX);
}

void map_summary_add_key(const struct ordered_map *map, const struct map_cursor *cursor,
			 struct bytes key)
{
	if (map->lifespan == NULL)
		return;
	const size_t level = level_of(key);
	for (size_t i = 0; i < cursor->depth; i++)
		if (level < cursor->nodes[i]->summary.least_level)
			cursor->nodes[i]->summary.least_level = level;
}

void ordered_map_begin_life(const struct map_cursor *cursor, int64_t revision)
{
	for (size_t i = 0; i < cursor->depth; i++) {
		struct map_node *node = cursor->nodes[i];
		node->summary.living++;
		lifespans_add(&node->summary.lifespans, (struct lifespan){revision, LIFESPAN_OPEN},
			      SPANS_MAX);
	}
}

void ordered_map_end_life(const struct map_cursor *cursor, int64_t revision)
{
	for (size_t i = 0; i < cursor->depth; i++) {
		struct map_summary *summary = &cursor->nodes[i]->summary;
		if (--summary->living == 0)
			lifespans_cut(&summary->lifespans, revision);
		if (revision > summary->last_end)
			summary->last_end = revision;
	}
}

/* No item below the node that the search is after can have ended later than this. */
static int64_t bound_of(const struct end_search *search, size_t level, const struct map_node *node)
{
	const struct map_summary *summary = &node->summary;
	if (summary->least_level > level)
		return 0;
	int64_t bound = lifespans_reach(&summary->lifespans, search->revision);
	bound = bound < search->revision ? bound : search->revision;
	return bound < summary->last_end ? bound : summary->last_end;
}

static void search_leaf(const struct ordered_map *map, struct end_search *search, size_t level,
			void *const *items, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		const struct bytes key = ordered_map_key(map, items[i]);
		if (key.size == search->prefix.size || level_of(key) != level ||
		    bytes_equal(bytes_after(key, search->prefix.size), search->ignored))
			continue;
		const int64_t end = search->end_of(items[i], search->revision);
		if (end > search->latest)
			search->latest = end;
	}
}

/* Takes the most promising child first, whose answer mostly rules out the others. */
static void search_node(const struct ordered_map *map, struct end_search *search, size_t level,
			const struct map_node *node)
{
	size_t first = map_node_rank(map, node, search->prefix, BEFORE_KEY);
	const size_t end = map_node_rank(map, node, search->prefix, AFTER_PREFIX);
	first -= node->height > 0 && first > 0;
	search->steps += end - first;
	if (node->height == 0) {
		search_leaf(map, search, level, node->items + first, end - first);
		return;
	}
	int64_t bounds[SLOTS] = {0};
	for (size_t i = first; i < end; i++)
		bounds[i] = bound_of(search, level, node->children[i]);
	for (size_t left = end - first; left > 0; left--) {
		size_t best = first;
		for (size_t i = first; i < end; i++)
			best = bounds[i] > bounds[best] ? i : best;
		if (bounds[best] <= search->latest)
			return;
		bounds[best] = 0;
		search_node(map, search, level, node->children[best]);
	}
}

void ordered_map_find_latest_end(const struct ordered_map *map, struct end_search *search)
{
	if (map->root != NULL)
		search_node(map, search, count_separators(search->prefix.data, search->prefix.size),
			    map->root);
}
