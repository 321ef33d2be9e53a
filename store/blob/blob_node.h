/*
 * The rows of TABLE_CHUNKS. A blob is a tree of nodes, and is named by the id of its root. A node
 * of level 0 is a chunk. A higher one is a branch over nodes of the level below, with 0 for a hole.
 * Error messages call a node a "piece".
 *
 * The stored bytes of a chunk start in the chunk file and end in the table, and either share may be
 * empty. The share in the table is the tail. It starts in the node's row and goes on in part rows.
 */
#pragma once

#include "store/blob/chunk_store.h"
#include "store/tables/store_batch.h"

#define BRANCH_BITS 6
#define BRANCH_WIDTH (1U << BRANCH_BITS)
#define NODE_LEVEL_MAX 5

#define BASES_MAX 3
#define TAIL_MAX 8192
#define TAIL_PART 480 /* small, so that the engine's pages fill well */

/* The row with this id is not a node: it holds a `struct node_counter`. */
#define NODE_ID_COUNTER 0

/* What the packer has made of a chunk. The numbers are part of the format. */
enum chunk_stage {
	STAGE_LOOSE,
	STAGE_CURRENT,	   /* packed as part of a current version */
	STAGE_PROVISIONAL, /* packed as part of an old one, until a newer one is replaced too */
	STAGE_OLD,
};

struct blob_node {
	uint64_t references; /* from records, branches and deltas */
	unsigned level;
	uint64_t chunk_count; /* all that lie below, or 1 for a chunk */

	/* Of a chunk: */
	struct chunk_place place; /* `stored` is 0 if none of it lies in the chunk file */
	uint32_t tail_size;
	enum chunk_stage stage;
	bool packed; /* the stored bytes come from codec_pack, with the bases as their prefix */
	unsigned base_count; /* a chunk that has a base and is not packed equals that base */
	uint64_t bases[BASES_MAX];

	union {
		uint64_t children[BRANCH_WIDTH]; /* of a branch */
		uint8_t tail_start[TAIL_PART];	 /* of a chunk */
	};
};

/* Makes a loose chunk without references. */
void blob_node_init_chunk(struct blob_node *node, struct chunk_place place);

/* Puts the node's own row, and leaves its part rows alone. */
void blob_node_put(struct store_batch *batch, uint64_t id, const struct blob_node *node);

/* Gives the node a tail, and puts the part rows that it needs. */
void blob_node_put_tail(struct store_batch *batch, uint64_t id, struct blob_node *node,
			struct bytes tail);

/* Deletes the part rows that a tail of `before` bytes has, and one of `after` bytes has not. */
void blob_node_cut_tail(struct store_batch *batch, uint64_t id, size_t before, size_t after);

/* Deletes the node's own row and its part rows. */
void blob_node_delete(struct store_batch *batch, uint64_t id, size_t tail_size);

/*
 * Puts the mark of a node that was deleted for its damage, while other versions may still name it.
 * The mark is an empty part row with the number 0.
 */
void blob_node_mark_lost(struct store_batch *batch, uint64_t id);
struct bytes blob_node_lost_key(uint8_t key[sizeof(uint64_t) + 1], uint64_t id);

/* ERR_CORRUPT if the row is malformed. */
enum error blob_node_decode(struct bytes key, struct bytes row, uint64_t *id,
			    struct blob_node *node);

/* The key of a part row is the node's id and one byte that counts from 1. */
static inline bool blob_key_is_part(struct bytes key)
{
	return key.size == sizeof(uint64_t) + 1;
}

/* The nodes that this one refers to: the children of a branch, or the bases of a chunk. */
static inline const uint64_t *blob_node_links(const struct blob_node *node, size_t *count)
{
	*count = node->level > 0 ? BRANCH_WIDTH : node->base_count;
	return node->level > 0 ? node->children : node->bases;
}

static inline size_t blob_node_stored_size(const struct blob_node *chunk)
{
	return (size_t)chunk->place.stored + chunk->tail_size;
}

struct node_counter {
	uint64_t next_id;   /* the lowest that was never used */
	uint64_t block_end; /* no row names this block of the chunk file, or a later one */
	bool has_block_end; /* false in a row of format 1 */
};

void node_counter_put(struct store_batch *batch, struct node_counter counter);
enum error node_counter_decode(struct bytes key, struct bytes row, struct node_counter *counter);

/* How many chunks a node of that level spans. */
static inline uint64_t level_span(unsigned level)
{
	return UINT64_C(1) << (level * BRANCH_BITS);
}
