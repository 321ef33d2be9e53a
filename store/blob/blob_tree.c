/* A blob's tree while it is read or edited. */
#include "store/blob/blob_tree.h"

#include <inttypes.h>
#include <stdlib.h>

struct buffered_chunk *buffered_chunk_new(struct blobs *blobs)
{
	struct buffered_chunk *chunk = malloc(sizeof *chunk);
	if (chunk != NULL) {
		chunk->length = 0;
		atomic_fetch_add(&blobs->buffered_chunks, 1);
	}
	return chunk;
}

void buffered_chunk_free(struct blobs *blobs, struct buffered_chunk *chunk)
{
	if (chunk != NULL)
		atomic_fetch_sub(&blobs->buffered_chunks, 1);
	free(chunk);
}

static struct slot slot_of_id(uint64_t id)
{
	return (struct slot){.kind = id != 0 ? SLOT_STORED : SLOT_HOLE, .id = id};
}

static size_t child_index(uint64_t index, unsigned level)
{
	return index / level_span(level - 1) % BRANCH_WIDTH;
}

enum error blob_tree_open(struct blob_tree *tree, struct blobs *blobs, uint64_t id)
{
	*tree = (struct blob_tree){.blobs = blobs};
	if (id == 0)
		return OK;
	struct blob_node root;
	TRY(blobs_hold(blobs, &tree->hold, id, &root));
	tree->root = slot_of_id(id);
	tree->level = root.level;
	tree->chunk_count = root.chunk_count;
	return OK;
}

/* Frees what a slot has in memory and, unless rows name them now, its written chunks too. */
static void drop(struct blob_tree *tree, struct slot *slot, bool named)
{
	if (slot->kind == SLOT_BRANCH) {
		for (size_t i = 0; i < BRANCH_WIDTH; i++)
			drop(tree, &slot->children[i], named);
		free(slot->children);
		tree->branches--;
	} else if (slot->kind == SLOT_BUFFERED) {
		tree->buffered_bytes -= round_up(slot->buffered->length, CHUNK_BLOCK);
		buffered_chunk_free(tree->blobs, slot->buffered);
	} else if (slot->kind == SLOT_WRITTEN) {
		tree->written_chunks--;
		if (!named)
			chunk_store_release(&tree->blobs->chunks, &slot->place);
	}
	slot->kind = SLOT_HOLE;
}

static void discard(struct blob_tree *tree, struct slot *slot)
{
	drop(tree, slot, false);
}

void blob_tree_close(struct blob_tree *tree)
{
	discard(tree, &tree->root);
	if (tree->hold.id != 0)
		blobs_release_hold(tree->blobs, &tree->hold);
}

static enum error load(const struct blob_tree *tree, uint64_t id, unsigned level,
		       struct blob_node *node)
{
	TRY(blobs_load(tree->blobs, id, node));
	if (node->level == level)
		return OK;
	return health_report(tree->blobs->tables->health,
			     fail(ERR_CORRUPT, "piece %" PRIu64 " lies on the wrong level", id));
}

enum error blob_tree_find(const struct blob_tree *tree, uint64_t index, struct slot *found,
			  struct blob_node *node, uint64_t *run)
{
	if (index >= level_span(tree->level)) {
		*found = slot_of_id(0);
		*run = level_span(NODE_LEVEL_MAX) - index;
		return OK;
	}
	unsigned level = tree->level;
	for (*found = tree->root; level > 0 && found->kind != SLOT_HOLE; level--) {
		if (found->kind == SLOT_BRANCH) {
			*found = found->children[child_index(index, level)];
		} else {
			TRY(load(tree, found->id, level, node));
			*found = slot_of_id(node->children[child_index(index, level)]);
		}
	}
	*run = level_span(level) - index % level_span(level);
	return found->kind == SLOT_STORED ? load(tree, found->id, 0, node) : OK;
}

/* Turns a hole or a stored branch into a branch in memory. */
static enum error expand(struct blob_tree *tree, struct slot *slot, unsigned level)
{
	if (slot->kind == SLOT_BRANCH)
		return OK;
	struct blob_node node;
	const bool stored = slot->kind == SLOT_STORED;
	if (stored)
		TRY(load(tree, slot->id, level, &node));
	struct slot *children = malloc(BRANCH_WIDTH * sizeof *children);
	if (children == NULL)
		return ERR_NO_MEMORY;
	for (size_t i = 0; i < BRANCH_WIDTH; i++)
		children[i] = slot_of_id(stored ? node.children[i] : 0);
	*slot = (struct slot){.kind = SLOT_BRANCH, .children = children};
	tree->branches++;
	return OK;
}

static enum error grow(struct blob_tree *tree)
{
	struct slot root = slot_of_id(0);
	TRY(expand(tree, &root, tree->level + 1));
	root.children[0] = tree->root;
	tree->root = root;
	tree->level++;
	return OK;
}

enum error blob_tree_reach(struct blob_tree *tree, uint64_t index, struct slot **slot)
{
	while (index >= level_span(tree->level))
		TRY(grow(tree));
	*slot = &tree->root;
	for (unsigned level = tree->level; level > 0; level--) {
		TRY(expand(tree, *slot, level));
		*slot = &(*slot)->children[child_index(index, level)];
	}
	return OK;
}

void blob_tree_replace(struct blob_tree *tree, struct slot *slot, struct slot chunk)
{
	tree->chunk_count -= slot->kind != SLOT_HOLE;
	discard(tree, slot);
	*slot = chunk;
	tree->chunk_count += chunk.kind != SLOT_HOLE;
	tree->written_chunks += chunk.kind == SLOT_WRITTEN;
	if (chunk.kind == SLOT_BUFFERED)
		tree->buffered_bytes += round_up(chunk.buffered->length, CHUNK_BLOCK);
}

struct clearing {
	uint64_t first;
	uint64_t end;
	uint64_t chunk_count;
	bool counted; /* by the first pass, which also does all that can fail */
};

static enum error count_chunks(const struct blob_tree *tree, const struct slot *slot,
			       unsigned level, uint64_t *count)
{
	if (level == 0 || slot->kind == SLOT_HOLE) {
		*count += slot->kind != SLOT_HOLE;
	} else if (slot->kind == SLOT_STORED) {
		struct blob_node node;
		TRY(load(tree, slot->id, level, &node));
		*count += node.chunk_count;
	} else {
		for (size_t i = 0; i < BRANCH_WIDTH; i++)
			TRY(count_chunks(tree, &slot->children[i], level - 1, count));
	}
	return OK;
}

static enum error clear_below(struct blob_tree *tree, struct slot *slot, unsigned level,
			      uint64_t start, struct clearing *clearing)
{
	const uint64_t end = start + level_span(level);
	if (slot->kind == SLOT_HOLE || end <= clearing->first || start >= clearing->end)
		return OK;
	if (level == 0 || (start >= clearing->first && end <= clearing->end)) {
		if (!clearing->counted)
			return count_chunks(tree, slot, level, &clearing->chunk_count);
		discard(tree, slot);
		return OK;
	}
	TRY(expand(tree, slot, level));
	for (size_t i = 0; i < BRANCH_WIDTH; i++)
		TRY(clear_below(tree, &slot->children[i], level - 1,
				start + i * level_span(level - 1), clearing));
	return OK;
}

enum error blob_tree_clear(struct blob_tree *tree, uint64_t first, uint64_t end)
{
	if (first >= end)
		return OK;
	struct clearing clearing = {.first = first, .end = end};
	TRY(clear_below(tree, &tree->root, tree->level, 0, &clearing));
	clearing.counted = true;
	const enum error error = clear_below(tree, &tree->root, tree->level, 0, &clearing);
	tree->chunk_count -= clearing.chunk_count;
	return error;
}

/* Puts the new nodes at and below a slot in `batch`, and returns its id, 0 for a hole. */
static enum error put_nodes(const struct blob_tree *tree, const struct slot *slot, unsigned level,
			    struct store_batch *batch, uint64_t *id, uint64_t *chunk_count)
{
	const bool is_root = slot == &tree->root;
	if (slot->kind == SLOT_HOLE || slot->kind == SLOT_STORED) {
		const uint64_t before = *chunk_count;
		TRY(count_chunks(tree, slot, level, chunk_count));
		/* A branch without chunks is not stored, so it must not retain an empty child. */
		*id = *chunk_count > before ? slot->id : 0;
		store_batch_retain(batch, *id);
		return OK;
	}
	struct blob_node node;
	blob_node_init_chunk(&node, level == 0 ? slot->place : (struct chunk_place){0});
	node.references = !is_root;
	node.level = level;
	node.chunk_count = level == 0;
	for (size_t i = 0; level > 0 && i < BRANCH_WIDTH; i++)
		TRY(put_nodes(tree, &slot->children[i], level - 1, batch, &node.children[i],
			      &node.chunk_count));
	*chunk_count += node.chunk_count;
	*id = node.chunk_count > 0 || is_root ? atomic_fetch_add(&tree->blobs->next_id, 1) : 0;
	if (*id != 0)
		blob_node_put(batch, *id, &node);
	return OK;
}

enum error blob_tree_seal(struct blob_tree *tree)
{
	/* Even if only the size has changed, other bytes need another id, and so a new root. */
	if (tree->level == 0 && tree->root.kind != SLOT_WRITTEN)
		TRY(grow(tree));
	if (tree->level > 0)
		TRY(expand(tree, &tree->root, tree->level));
	struct store_batch batch = {0};
	uint64_t id;
	uint64_t chunk_count = 0;
	enum error error = put_nodes(tree, &tree->root, tree->level, &batch, &id, &chunk_count);
	tables_depend_on_chunks(tree->blobs->tables);
	if (error == OK)
		error = blobs_add(tree->blobs, &batch, id, &tree->hold);
	store_batch_free(&batch);
	TRY(error);
	drop(tree, &tree->root, true);
	tree->root = slot_of_id(id);
	return OK;
}
