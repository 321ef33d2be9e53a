/* Walks down the trees of two blobs side by side, until they meet or end. */
#include "store/value_sharing.h"

#include "store/store_internal.h"

_Static_assert(VALUE_BLOCK_SIZE == CHUNK_SIZE, "a block is a chunk");

/* The node that covers a chunk on some level. An `id` of 0 is a hole. */
struct descent {
	uint64_t id;
	unsigned level;
};

static enum error start(struct store *store, uint64_t blob, uint64_t index, struct descent *descent)
{
	struct blob_node root;
	TRY(blobs_load(&store->blobs, blob, &root));
	*descent = (struct descent){index < level_span(root.level) ? blob : 0, root.level};
	return OK;
}

static enum error descend(struct store *store, uint64_t index, struct descent *descent)
{
	struct blob_node node;
	descent->level--;
	if (descent->id == 0)
		return OK;
	TRY(blobs_load(&store->blobs, descent->id, &node));
	if (node.level != descent->level + 1)
		return store_report(store, fail(ERR_CORRUPT, "a piece lies on the wrong level"));
	descent->id = node.children[index / level_span(descent->level) % BRANCH_WIDTH];
	return OK;
}

enum error values_shared_run(struct store *store, const struct value *a, const struct value *b,
			     uint64_t offset, uint64_t *size)
{
	const uint64_t index = offset / CHUNK_SIZE;
	struct descent of_a;
	struct descent of_b;
	*size = 0;
	if (a->blob == 0 || b->blob == 0)
		return OK;
	TRY(start(store, a->blob, index, &of_a));
	TRY(start(store, b->blob, index, &of_b));
	while (of_a.id != of_b.id || of_a.level != of_b.level) {
		struct descent *higher = of_a.level > of_b.level ? &of_a : &of_b;
		if (higher->level == 0)
			return OK;
		TRY(descend(store, index, higher));
	}
	*size = (level_span(of_a.level) - index % level_span(of_a.level)) * CHUNK_SIZE;
	return OK;
}
