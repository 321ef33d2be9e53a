/* Picks the version that an old one rests on, and walks the old one's tree. */
#include "store/delta/version_packer.h"

#include "store/store_internal.h"

#define RANK_ODDS 4 /* one in this many versions of a rank has the next rank too */
#define RANK_MAX 5
#define SHORT_VERSION_MAX (16 * KIB)
#define LONG_VERSION_MAX (32 * KIB)

struct depth_limits {
	uint8_t when_made;
	uint8_t to_stay;
};

/* The more bytes a version has, the more of the time to read it goes to its deltas. */
enum version_size {
	SHORT_VERSION,
	LONG_VERSION,
	HUGE_VERSION,
};

/*
 * By size and rank. Each save can make the chains behind it longer. The higher a rank, the lower
 * its limits, so the chunk that is moved is one of high rank, and all that rest on it rise with it.
 * A new delta may lie deeper than a chunk of a higher rank, so it need not reach past one.
 */
static const struct depth_limits depth_limits[][RANK_MAX + 1] = {
	[SHORT_VERSION] = {{14, DEPTH_MAX}, {10, 12}, {7, 8}, {4, 5}, {2, 3}, {1, 1}},
	[LONG_VERSION] = {{8, 9}, {6, 7}, {4, 5}, {3, 3}, {2, 2}, {1, 1}},
	[HUGE_VERSION] = {{4, 4}, {3, 3}, {2, 2}, {1, 1}, {1, 1}, {1, 1}},
};

static enum version_size size_of(const struct version_packer *packer, const struct blob_node *chunk)
{
	if (packer->path_length > 0 || chunk->place.length > LONG_VERSION_MAX)
		return HUGE_VERSION;
	return chunk->place.length > SHORT_VERSION_MAX ? LONG_VERSION : SHORT_VERSION;
}

static unsigned rank_of(const struct catalog_entry *root)
{
	uint8_t id[sizeof root->id];
	be64_store(id, root->id);
	unsigned rank = 0;
	for (uint64_t hash = hash_bytes(bytes_of(id, sizeof id), 0);
	     rank < RANK_MAX && hash % RANK_ODDS == 0; hash /= RANK_ODDS)
		rank++;
	return rank;
}

static struct catalog_entry *newer_than(const struct catalog *catalog,
					const struct catalog_entry *entry)
{
	return entry->newer != 0 && !entry->current ? catalog_at(catalog, entry->newer - 1) : NULL;
}

static void set_newer(const struct catalog *catalog, struct catalog_entry *entry,
		      const struct catalog_entry *newer)
{
	entry->newer = newer != NULL ? catalog_position(catalog, newer) + 1 : 0;
}

/* From here on, the root's `newer` is its target. That was visited first, so there is no circle. */
static void choose_target(struct version_packer *packer, struct catalog_entry *root)
{
	const struct catalog *catalog = packer->chunks->catalog;
	const struct catalog_entry *target = newer_than(catalog, root);
	if (target != NULL && !target->current && !target->visited)
		target = NULL;
	packer->rank = rank_of(root);
	while (target != NULL && rank_of(target) < packer->rank &&
	       newer_than(catalog, target) != NULL)
		target = newer_than(catalog, target);
	packer->provisional = target != NULL && target->current && rank_of(target) < packer->rank;
	packer->target = target != NULL ? target->id : 0;
	set_newer(catalog, root, target);
}

static enum error find_nearby(struct version_packer *packer, uint64_t index,
			      struct base_hints *hints)
{
	if (packer->target == 0)
		return OK;
	if (!packer->target_open)
		TRY(blob_tree_open(&packer->target_tree, &packer->chunks->catalog->store->blobs,
				   packer->target));
	packer->target_open = true;
	const uint64_t indexes[NEARBY_MAX] = {index, index + 1, excess(index, 1)};
	for (size_t i = 0; i < NEARBY_MAX; i++) {
		struct slot slot;
		struct blob_node node;
		uint64_t run;
		TRY(blob_tree_find(&packer->target_tree, indexes[i], &slot, &node, &run));
		hints->nearby[i] = slot.kind == SLOT_STORED ? slot.id : 0;
	}
	return OK;
}

static enum error visit_chunk(struct version_packer *packer, struct catalog_entry *entry,
			      uint64_t index, struct blob_node *node)
{
	TRY(chunk_packer_read_node(packer->chunks, entry, node));
	const struct depth_limits limits = depth_limits[size_of(packer, node)][packer->rank];
	if (chunk_packer_try_to_keep(packer->chunks, entry, node, limits.to_stay))
		return OK;
	struct base_hints hints = {.depth_max = limits.when_made};
	TRY(pass_over_lost_chunk(find_nearby(packer, index, &hints)));
	return chunk_packer_pack(packer->chunks, entry, node, &hints, packer->provisional);
}

static enum error enter_branch(struct version_packer *packer, const struct catalog_entry *entry,
			       uint64_t index)
{
	struct blob_node node;
	TRY(blobs_find(&packer->chunks->catalog->store->blobs, entry->id, &packer->chunks->row,
		       &node));
	const size_t length = packer->path_length;
	if (length == 0 || node.level < packer->path[length - 1].node.level)
		packer->path[packer->path_length++] = (struct branch_cursor){node, index, 0};
	return OK;
}

enum error version_packer_begin(struct version_packer *packer, struct catalog_entry *root)
{
	version_packer_end(packer);
	if (root->current || root->visited)
		return OK;
	choose_target(packer, root);
	root->visited = true;
	if (root->branch)
		return pass_over_lost_chunk(enter_branch(packer, root, 0));
	struct blob_node node;
	const enum error error = visit_chunk(packer, root, 0, &node);
	/* Older versions skip along the chain that it really has. */
	const struct catalog *catalog = packer->chunks->catalog;
	const struct catalog_entry *base =
		error == OK ? catalog_find(catalog, node.bases[0]) : NULL;
	if (base == NULL || base->root)
		set_newer(catalog, root, base);
	return pass_over_lost_chunk(error);
}

enum error version_packer_step(struct version_packer *packer)
{
	struct branch_cursor *cursor = &packer->path[packer->path_length - 1];
	if (cursor->next_child == BRANCH_WIDTH) {
		packer->path_length--;
		return OK;
	}
	const size_t child = cursor->next_child++;
	struct catalog_entry *entry =
		catalog_find(packer->chunks->catalog, cursor->node.children[child]);
	if (entry == NULL || entry->current || entry->visited)
		return OK;
	entry->visited = true;
	entry->newer = 0; /* it may be a root too, and its turn as one will not come */
	const uint64_t index = cursor->first_index + child * level_span(cursor->node.level - 1);
	struct blob_node node;
	return pass_over_lost_chunk(entry->branch ? enter_branch(packer, entry, index)
						  : visit_chunk(packer, entry, index, &node));
}

void version_packer_end(struct version_packer *packer)
{
	if (packer->target_open)
		blob_tree_close(&packer->target_tree);
	packer->target_open = false;
	packer->path_length = 0;
}
