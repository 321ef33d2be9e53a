/* Rows in key order: a skip list in which one node in four reaches the next level. */
#include "store/engine/skip_list.h"

uint8_t skip_pick_height(uint64_t *seed)
{
	*seed = *seed * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
	const uint64_t cap = UINT64_C(1) << (63 - 2 * (SKIP_HEIGHT_MAX - 1));
	return (uint8_t)(1 + __builtin_clzll(*seed | cap) / 2);
}

/* What follows `node` on a level; NULL stands for the head of the list. */
static struct skip_node *after(const struct skip_list *list, const struct skip_node *node,
			       int level)
{
	return node != NULL ? node->next[level] : list->first[level];
}

static void link_after(struct skip_list *list, struct skip_node *node, int level,
		       struct skip_node *next)
{
	*(node != NULL ? &node->next[level] : &list->first[level]) = next;
	if (next == NULL)
		list->last[level] = node;
}

/* Finds on each level the last node below `key`. Returns the node with that key, if any. */
static struct skip_node *descend(const struct skip_list *list, struct bytes key,
				 struct skip_node *below[SKIP_HEIGHT_MAX])
{
	if (list->last[0] == NULL || bytes_compare(list->last[0]->key, key) < 0) {
		memcpy(below, list->last, sizeof list->last);
		return NULL;
	}
	struct skip_node *node = NULL;
	struct skip_node *bound = NULL;
	for (int level = SKIP_HEIGHT_MAX - 1; level >= 0; level--) {
		struct skip_node *next = after(list, node, level);
		while (next != bound && bytes_compare(next->key, key) < 0) {
			node = next;
			next = node->next[level];
		}
		bound = next;
		below[level] = node;
	}
	return bound != NULL && bytes_equal(bound->key, key) ? bound : NULL;
}

static struct skip_node *take_out(struct skip_list *list, struct bytes key,
				  struct skip_node *below[SKIP_HEIGHT_MAX])
{
	struct skip_node *old = descend(list, key, below);
	for (int level = 0; old != NULL && level < old->height; level++)
		link_after(list, below[level], level, old->next[level]);
	return old;
}

struct skip_node *skip_list_put(struct skip_list *list, struct skip_node *node)
{
	struct skip_node *below[SKIP_HEIGHT_MAX];
	struct skip_node *old = take_out(list, node->key, below);
	for (int level = 0; level < node->height; level++) {
		link_after(list, node, level, after(list, below[level], level));
		link_after(list, below[level], level, node);
	}
	return old;
}

struct skip_node *skip_list_remove(struct skip_list *list, struct bytes key)
{
	struct skip_node *below[SKIP_HEIGHT_MAX];
	return take_out(list, key, below);
}

const struct skip_node *skip_list_find(const struct skip_list *list, struct bytes key)
{
	if (list->first[0] == NULL || bytes_compare(key, list->first[0]->key) < 0)
		return NULL;
	struct skip_node *below[SKIP_HEIGHT_MAX];
	return descend(list, key, below);
}

const struct skip_node *skip_list_seek(const struct skip_list *list, struct bytes from,
				       enum direction direction)
{
	if (from.size == 0)
		return direction == FORWARD ? list->first[0] : list->last[0];
	struct skip_node *below[SKIP_HEIGHT_MAX];
	const struct skip_node *equal = descend(list, from, below);
	if (equal != NULL)
		return equal;
	return direction == FORWARD ? after(list, below[0], 0) : below[0];
}

const struct skip_node *skip_list_step(const struct skip_list *list, const struct skip_node *node,
				       enum direction direction)
{
	if (direction == FORWARD)
		return node->next[0];
	struct skip_node *below[SKIP_HEIGHT_MAX];
	(void)descend(list, node->key, below);
	return below[0];
}
