/* The stored form of a piece: big-endian numbers of 8 bytes, as docs/format.md lists them. */
#include "store/blob/piece.h"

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

void piece_put(struct store_batch *batch, uint64_t id, const struct piece *piece)
{
	uint8_t row[CHILDREN + BRANCH_WIDTH][FIELD];
	size_t fields = CHUNK_FIELDS;
	be64_store(row[REFERENCES], piece->references);
	be64_store(row[LEVEL], piece->level);
	if (piece->level == 0) {
		be64_store(row[BLOCK], piece->place.block);
		be64_store(row[CHECKSUM], piece->place.checksum);
		be64_store(row[SIZES], (uint64_t)piece->place.stored << 32 | piece->place.length);
	} else {
		be64_store(row[CHUNK_COUNT], piece->chunk_count);
		fields = CHILDREN;
		for (size_t i = 0; i < BRANCH_WIDTH; i++) {
			be64_store(row[CHILDREN + i], piece->children[i]);
			if (piece->children[i] != 0)
				fields = CHILDREN + i + 1;
		}
	}
	uint8_t key[FIELD];
	be64_store(key, id);
	store_batch_put(batch, TABLE_CHUNKS, bytes_of(key, FIELD), bytes_of(row, fields * FIELD));
}

void piece_delete(struct store_batch *batch, uint64_t id)
{
	uint8_t key[FIELD];
	be64_store(key, id);
	store_batch_delete(batch, TABLE_CHUNKS, bytes_of(key, FIELD));
}

static uint64_t field(struct bytes row, size_t index)
{
	return (index + 1) * FIELD <= row.size ? be64_load(row.data + index * FIELD) : 0;
}

static bool decode_chunk(struct bytes row, struct piece *piece)
{
	const struct chunk_place place = {field(row, BLOCK), field(row, CHECKSUM),
					  (uint32_t)(field(row, SIZES) >> 32),
					  (uint32_t)field(row, SIZES)};
	piece->place = place;
	piece->chunk_count = 1;
	return row.size == CHUNK_FIELDS * FIELD && place.block < BLOCK_MAX && place.stored > 0 &&
	       place.stored <= place.length && place.length <= CHUNK_SIZE;
}

static bool decode_branch(struct bytes row, struct piece *piece)
{
	piece->chunk_count = field(row, CHUNK_COUNT);
	for (size_t i = 0; i < BRANCH_WIDTH; i++)
		piece->children[i] = field(row, CHILDREN + i);
	return row.size >= CHILDREN * FIELD && row.size <= (CHILDREN + BRANCH_WIDTH) * FIELD;
}

enum error piece_decode(struct bytes key, struct bytes row, uint64_t *id, struct piece *piece)
{
	*id = field(key, 0);
	piece->references = field(row, REFERENCES);
	piece->level = (unsigned)field(row, LEVEL);
	const bool sound = piece->level == 0 ? decode_chunk(row, piece) : decode_branch(row, piece);
	if (sound && key.size == FIELD && field(row, LEVEL) <= PIECE_LEVEL_MAX)
		return OK;
	return fail(ERR_CORRUPT, "a row in the table of chunks is malformed");
}
