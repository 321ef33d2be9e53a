/*
 * A B-tree from byte strings to items of one size.
 *
 * 1. Items hang from the leaves. A branch's slot holds a child and the lowest item below it.
 * 2. No node is empty.
 * 3. The keys of a node agree in their first `shared` bytes, and `heads` holds the next four of
 *    each. So a search reads few keys, each of which would be a cache miss.
 * 4. A node's summary covers all the items below it; see map_summary.c.
 */
#include "mvcc/index/ordered_map.h"

#include <stdlib.h>

#include "mvcc/index/map_node.h"

static struct map_node *node_new(uint8_t height)
{
	struct map_node *node =
		calloc(1, sizeof *node + (height == 0 ? 0 : SLOTS * sizeof(struct map_node *)));
	if (node != NULL) {
		node->height = height;
		node->summary.least_level = SIZE_MAX;
	}
	return node;
}

static bool is_leaf(const struct map_node *node)
{
	return node->height == 0;
}

/* Leaves its children and items alone. */
static void node_discard(struct map_node *node)
{
	lifespans_free(&node->summary.lifespans);
	free(node);
}

static uint32_t head_of(struct bytes key, size_t shared, uint8_t padding)
{
	uint32_t head = 0;
	for (size_t i = shared; i < shared + sizeof head; i++)
		head = head << 8 | (i < key.size ? key.data[i] : padding);
	return head;
}

static void compute_heads(const struct ordered_map *map, struct map_node *node)
{
	const struct bytes first = ordered_map_key(map, node->items[0]);
	const struct bytes last = ordered_map_key(map, node->items[node->count - 1]);
	uint32_t shared = 0;
	while (shared < first.size && shared < last.size && first.data[shared] == last.data[shared])
		shared++;
	node->shared = shared;
	for (size_t i = 0; i < node->count; i++)
		node->heads[i] = head_of(ordered_map_key(map, node->items[i]), shared, 0);
}

static void set_item(const struct ordered_map *map, struct map_node *node, size_t slot, void *item)
{
	const struct bytes key = ordered_map_key(map, item);
	node->items[slot] = item;
	if (node->count > 1) {
		const struct bytes other = ordered_map_key(map, node->items[slot == 0]);
		if (bytes_has_prefix(key, bytes_of(other.data, node->shared))) {
			node->heads[slot] = head_of(key, node->shared, 0);
			return;
		}
	}
	compute_heads(map, node);
}

static void move_slots(struct map_node *to, size_t at, const struct map_node *from, size_t start,
		       size_t count)
{
	memmove(to->heads + at, from->heads + start, count * sizeof(uint32_t));
	memmove(to->items + at, from->items + start, count * sizeof(void *));
	if (!is_leaf(to))
		memmove(to->children + at, from->children + start,
			count * sizeof(struct map_node *));
}

static void insert_slot(const struct ordered_map *map, struct map_node *node, size_t slot,
			void *item)
{
	move_slots(node, slot + 1, node, slot, node->count - slot);
	node->count++;
	set_item(map, node, slot, item);
}

static void remove_slot(struct map_node *node, size_t slot)
{
	node->count--;
	move_slots(node, slot, node, slot + 1, node->count - slot);
}

static bool lies_before(struct bytes stored, struct bytes key, enum bound bound)
{
	if (bound == AFTER_PREFIX && stored.size > key.size)
		stored.size = key.size;
	const int order = bytes_compare(stored, key);
	return order < 0 || (order == 0 && bound != BEFORE_KEY);
}

size_t map_node_rank(const struct ordered_map *map, const struct map_node *node, struct bytes key,
		     enum bound bound)
{
	const struct bytes first = ordered_map_key(map, node->items[0]);
	if (!bytes_has_prefix(key, bytes_of(first.data, node->shared)))
		return lies_before(first, key, bound) ? node->count : 0;
	const uint32_t head = head_of(key, node->shared, bound == AFTER_PREFIX ? 0xff : 0);
	size_t low = 0;
	size_t high = node->count;
	while (low < high) {
		const size_t middle = (low + high) / 2;
		if (node->heads[middle] != head
			    ? node->heads[middle] < head
			    : lies_before(ordered_map_key(map, node->items[middle]), key, bound))
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/* Points the cursor at the bound in a leaf, which may be just past that leaf's last slot. */
static void descend(const struct ordered_map *map, struct bytes key, enum bound bound,
		    struct map_cursor *cursor)
{
	cursor->depth = 0;
	for (struct map_node *node = map->root; node != NULL;) {
		size_t slot = map_node_rank(
			map, node, key, is_leaf(node) || bound != BEFORE_KEY ? bound : AFTER_KEY);
		if (!is_leaf(node) && slot > 0)
			slot--;
		cursor->nodes[cursor->depth] = node;
		cursor->slots[cursor->depth++] = (uint8_t)slot;
		node = is_leaf(node) ? NULL : node->children[slot];
	}
}

static bool may_pass(struct map_filter *filter, const struct map_node *node)
{
	if (filter == NULL)
		return true;
	filter->steps++;
	return lifespans_reach(&node->summary.lifespans, filter->last) > filter->first;
}

/* The item at the cursor, after moving on from the end of a node and past what is filtered out. */
static void *settle(struct map_cursor *cursor)
{
	while (cursor->depth > 0) {
		const struct map_node *node = cursor->nodes[cursor->depth - 1];
		const size_t slot = cursor->slots[cursor->depth - 1];
		if (slot == node->count) {
			if (--cursor->depth > 0)
				cursor->slots[cursor->depth - 1]++;
		} else if (is_leaf(node)) {
			if (cursor->filter != NULL)
				cursor->filter->steps++;
			return node->items[slot];
		} else if (!may_pass(cursor->filter, node->children[slot])) {
			cursor->slots[cursor->depth - 1]++;
		} else {
			cursor->nodes[cursor->depth] = node->children[slot];
			cursor->slots[cursor->depth++] = 0;
		}
	}
	return NULL;
}

static void *seek(const struct ordered_map *map, struct bytes key, enum bound bound,
		  struct map_cursor *cursor)
{
	descend(map, key, bound, cursor);
	for (size_t level = 0; level < cursor->depth; level++) {
		if (!may_pass(cursor->filter, cursor->nodes[level])) {
			cursor->slots[level] = (uint8_t)cursor->nodes[level]->count;
			cursor->depth = level + 1;
		}
	}
	return settle(cursor);
}

void *ordered_map_seek_filtered(const struct ordered_map *map, struct bytes key,
				struct map_filter *filter, struct map_cursor *cursor)
{
	cursor->filter = filter;
	return seek(map, key, BEFORE_KEY, cursor);
}

void *ordered_map_seek(const struct ordered_map *map, struct bytes key, struct map_cursor *cursor)
{
	return ordered_map_seek_filtered(map, key, NULL, cursor);
}

void *ordered_map_seek_past(const struct ordered_map *map, struct bytes prefix,
			    struct map_cursor *cursor)
{
	return seek(map, prefix, AFTER_PREFIX, cursor);
}

void *ordered_map_next(struct map_cursor *cursor)
{
	if (cursor->depth > 0)
		cursor->slots[cursor->depth - 1]++;
	return settle(cursor);
}

/* Leaves the cursor where the key is or belongs. */
static void *locate(const struct ordered_map *map, struct bytes key, struct map_cursor *cursor)
{
	descend(map, key, BEFORE_KEY, cursor);
	if (cursor->depth == 0)
		return NULL;
	const struct map_node *leaf = cursor->nodes[cursor->depth - 1];
	const size_t slot = cursor->slots[cursor->depth - 1];
	return slot < leaf->count && bytes_equal(ordered_map_key(map, leaf->items[slot]), key)
		       ? leaf->items[slot]
		       : NULL;
}

void *ordered_map_find(const struct ordered_map *map, struct bytes key)
{
	struct map_cursor cursor;
	return locate(map, key, &cursor);
}

static bool add_root(struct ordered_map *map, size_t depth)
{
	struct map_node *root = depth < ORDERED_MAP_DEPTH_MAX ? node_new((uint8_t)depth) : NULL;
	if (root == NULL)
		return false;
	root->children[0] = map->root;
	insert_slot(map, root, 0, map->root->items[0]);
	map_summary_rebuild(map, root);
	map->root = root;
	return true;
}

/* One step towards room in the cursor's full leaf. The cursor is spent. */
static bool make_room(struct ordered_map *map, const struct map_cursor *cursor)
{
	size_t level = cursor->depth - 1;
	while (level > 0 && cursor->nodes[level - 1]->count == SLOTS)
		level--;
	if (level == 0)
		return add_root(map, cursor->depth);
	struct map_node *left = cursor->nodes[level];
	struct map_node *right = node_new(left->height);
	if (right == NULL)
		return false;
	/* Keys that come in order would leave every node half empty. */
	left->count = cursor->slots[level] >= SLOTS - 1 ? SLOTS - SLOTS / 8 : SLOTS / 2;
	right->count = SLOTS - left->count;
	move_slots(right, 0, left, left->count, right->count);
	compute_heads(map, left);
	compute_heads(map, right);
	map_summary_rebuild(map, left);
	map_summary_rebuild(map, right);
	struct map_node *parent = cursor->nodes[level - 1];
	const size_t slot = cursor->slots[level - 1] + 1U;
	insert_slot(map, parent, slot, right->items[0]);
	parent->children[slot] = right;
	return true;
}

/* Tells the nodes above `level` of a new lowest item there. */
static void raise_lowest(const struct ordered_map *map, const struct map_cursor *cursor,
			 size_t level)
{
	for (; level > 0; level--) {
		void *lowest = cursor->nodes[level]->items[0];
		struct map_node *parent = cursor->nodes[level - 1];
		if (parent->items[cursor->slots[level - 1]] == lowest)
			return;
		set_item(map, parent, cursor->slots[level - 1], lowest);
	}
}

static void *item_new(const struct ordered_map *map, struct bytes key)
{
	const uint32_t size = (uint32_t)key.size;
	uint8_t *item = size == key.size ? malloc(map->item_size + sizeof size + size) : NULL;
	if (item == NULL)
		return NULL;
	memset(item, 0, map->item_size);
	memcpy(item + map->item_size, &size, sizeof size);
	if (size > 0)
		memcpy(item + map->item_size + sizeof size, key.data, size);
	return item;
}

void *ordered_map_place(struct ordered_map *map, struct bytes key, struct map_cursor *cursor)
{
	cursor->filter = NULL;
	void *item = locate(map, key, cursor);
	if (item != NULL)
		return item;
	while (cursor->depth > 0 && cursor->nodes[cursor->depth - 1]->count == SLOTS) {
		if (!make_room(map, cursor))
			return NULL;
		descend(map, key, BEFORE_KEY, cursor);
	}
	item = item_new(map, key);
	if (item == NULL)
		return NULL;
	if (cursor->depth == 0) {
		map->root = node_new(0);
		if (map->root == NULL) {
			free(item);
			return NULL;
		}
		*cursor = (struct map_cursor){.nodes = {map->root}, .depth = 1};
	}
	const size_t level = cursor->depth - 1;
	insert_slot(map, cursor->nodes[level], cursor->slots[level], item);
	raise_lowest(map, cursor, level);
	map_summary_add_key(map, cursor, key);
	map->count++;
	return item;
}

void *ordered_map_add(struct ordered_map *map, struct bytes key)
{
	struct map_cursor cursor;
	return ordered_map_place(map, key, &cursor);
}

/* Joins a branch's child with the next one, if both are thin. */
static bool merge_children(const struct ordered_map *map, struct map_node *parent, size_t slot)
{
	if (slot + 1 >= parent->count)
		return false;
	struct map_node *left = parent->children[slot];
	struct map_node *right = parent->children[slot + 1];
	if (left->count + right->count > SLOTS / 2)
		return false;
	move_slots(left, left->count, right, 0, right->count);
	left->count += right->count;
	compute_heads(map, left);
	map_summary_rebuild(map, left);
	remove_slot(parent, slot + 1);
	node_discard(right);
	return true;
}

void ordered_map_remove(struct ordered_map *map, void *item)
{
	struct map_cursor cursor;
	if (locate(map, ordered_map_key(map, item), &cursor) == NULL)
		return;
	map->count--;
	size_t level = cursor.depth;
	while (level > 0 && cursor.nodes[level - 1]->count == 1)
		node_discard(cursor.nodes[--level]);
	if (level == 0) {
		map->root = NULL;
		free(item);
		return;
	}
	level--;
	remove_slot(cursor.nodes[level], cursor.slots[level]);
	raise_lowest(map, &cursor, level);
	free(item);
	while (level-- > 0) {
		const size_t slot = cursor.slots[level];
		if (!merge_children(map, cursor.nodes[level], slot) &&
		    (slot == 0 || !merge_children(map, cursor.nodes[level], slot - 1)))
			break;
	}
	while (!is_leaf(map->root) && map->root->count == 1) {
		struct map_node *child = map->root->children[0];
		node_discard(map->root);
		map->root = child;
	}
}

static void node_free(struct map_node *node, void (*release)(void *item))
{
	for (size_t i = 0; i < node->count; i++) {
		if (!is_leaf(node)) {
			node_free(node->children[i], release);
			continue;
		}
		if (release != NULL)
			release(node->items[i]);
		free(node->items[i]);
	}
	node_discard(node);
}

void ordered_map_free(struct ordered_map *map, void (*release)(void *item))
{
	if (map->root != NULL)
		node_free(map->root, release);
	map->root = NULL;
	map->count = 0;
}
