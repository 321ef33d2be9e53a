/* The stored form of a node: big-endian numbers of 8 bytes, as docs/format.md lists them. */
#include "store/blob/blob_node.h"

#define FIELD sizeof(uint64_t)
#define BLOCK_MAX (UINT64_C(1) << 40)

enum {
	REFERENCES,
	LEVEL
};
enum {
	BLOCK = LEVEL + 1,
	CHECKSUM,
	SIZES,
	CHUNK_FIELDS
};
enum {
	CHUNK_COUNT = LEVEL + 1,
	CHILDREN
};

void blob_node_put(struct store_batch *batch, uint64_t id, const struct blob_node *node)
{
	uint8_t row[CHILDREN + BRANCH_WIDTH][FIELD];
	size_t fields = CHUNK_FIELDS;
	be64_store(row[REFERENCES], node->references);
	be64_store(row[LEVEL], node->level);
	if (node->level == 0) {
		be64_store(row[BLOCK], node->place.block);
		be64_store(row[CHECKSUM], node->place.checksum);
		be64_store(row[SIZES], (uint64_t)node->place.stored << 32 | node->place.length);
	} else {
		be64_store(row[CHUNK_COUNT], node->chunk_count);
		fields = CHILDREN;
		for (size_t i = 0; i < BRANCH_WIDTH; i++) {
			be64_store(row[CHILDREN + i], node->children[i]);
			if (node->children[i] != 0)
				fields = CHILDREN + i + 1;
		}
	}
	uint8_t key[FIELD];
	be64_store(key, id);
	store_batch_put(batch, TABLE_CHUNKS, bytes_of(key, FIELD), bytes_of(row, fields * FIELD));
}

void blob_node_delete(struct store_batch *batch, uint64_t id)
{
	uint8_t key[FIELD];
	be64_store(key, id);
	store_batch_delete(batch, TABLE_CHUNKS, bytes_of(key, FIELD));
}

static uint64_t field(struct bytes row, size_t index)
{
	return (index + 1) * FIELD <= row.size ? be64_load(row.data + index * FIELD) : 0;
}

static bool decode_chunk(struct bytes row, struct blob_node *node)
{
	const struct chunk_place place = {field(row, BLOCK), field(row, CHECKSUM),
					  (uint32_t)(field(row, SIZES) >> 32),
					  (uint32_t)field(row, SIZES)};
	node->place = place;
	node->chunk_count = 1;
	return row.size == CHUNK_FIELDS * FIELD && place.block < BLOCK_MAX && place.stored > 0 &&
	       place.stored <= place.length && place.length <= CHUNK_SIZE;
}

static bool decode_branch(struct bytes row, struct blob_node *node)
{
	node->chunk_count = field(row, CHUNK_COUNT);
	for (size_t i = 0; i < BRANCH_WIDTH; i++)
		node->children[i] = field(row, CHILDREN + i);
	return row.size >= CHILDREN * FIELD && row.size <= (CHILDREN + BRANCH_WIDTH) * FIELD;
}

enum error blob_node_decode(struct bytes key, struct bytes row, uint64_t *id,
			    struct blob_node *node)
{
	*id = field(key, 0);
	node->references = field(row, REFERENCES);
	node->level = (unsigned)field(row, LEVEL);
	const bool sound = node->level == 0 ? decode_chunk(row, node) : decode_branch(row, node);
	if (sound && key.size == FIELD && field(row, LEVEL) <= NODE_LEVEL_MAX)
		return OK;
	return fail(ERR_CORRUPT, "a row in the table of chunks is malformed");
}
