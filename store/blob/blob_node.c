/* The stored forms of a node, as docs/internals/packing.md lists them. Format 1's is only read. */
#include "store/blob/blob_node.h"

#define FIELD sizeof(uint64_t)
#define BLOCK_MAX (UINT64_C(1) << 40)
#define NUMBER_MAX 10 /* bytes */
#define ROW_MAX ((BRANCH_WIDTH + 3) * NUMBER_MAX)

/* The first byte of a row. In format 1 it is 0. */
enum {
	IS_COMPACT = 0x80,
	IS_BRANCH = 0x40, /* then the low bits are its level */
	IS_PACKED = 0x20,
	HAS_BLOCKS = 0x10,
	STAGE_SHIFT = 2,
	TWO_BITS = 3, /* the lowest two are the number of bases */
};

/* The fields of format 1. */
enum {
	REFERENCES,
	LEVEL,
	BLOCK,
	CHECKSUM,
	SIZES,
	CHUNK_FIELDS,
	CHUNK_COUNT = LEVEL + 1,
	CHILDREN
};

void blob_node_init_chunk(struct blob_node *node, struct chunk_place place)
{
	memset(node, 0, offsetof(struct blob_node, children));
	node->chunk_count = 1;
	node->place = place;
}

static uint8_t *put_number(uint8_t *out, uint64_t number)
{
	for (; number >= 0x80; number >>= 7)
		*out++ = (uint8_t)(number | 0x80);
	*out++ = (uint8_t)number;
	return out;
}

/* An id is stored as its distance from one before it, which leaves 0 for a hole. */
static uint8_t *put_id(uint8_t *out, uint64_t id, uint64_t *before)
{
	if (id == 0)
		return put_number(out, 0);
	const uint64_t number = id >= *before ? (id - *before) * 2 + 1 : (*before - id) * 2;
	*before = id;
	return put_number(out, number);
}

static uint8_t *put_chunk(uint8_t *out, uint64_t id, const struct blob_node *node)
{
	*out++ = (uint8_t)(IS_COMPACT | (node->packed ? IS_PACKED : 0U) |
			   (node->place.stored > 0 ? HAS_BLOCKS : 0U) | node->stage << STAGE_SHIFT |
			   node->base_count);
	out = put_number(out, node->references);
	out = put_number(out, node->place.length);
	for (size_t i = 0; i < node->base_count; i++)
		out = put_id(out, node->bases[i], &id);
	if (node->place.stored > 0) {
		out = put_number(out, node->place.block);
		out = put_number(out, node->place.stored);
		be64_store(out, node->place.checksum);
		out += FIELD;
	}
	out = put_number(out, node->tail_size);
	return mempcpy(out, node->tail_start, smaller(node->tail_size, TAIL_PART));
}

static uint8_t *put_branch(uint8_t *out, uint64_t id, const struct blob_node *node)
{
	*out++ = (uint8_t)(IS_COMPACT | IS_BRANCH | node->level);
	out = put_number(out, node->references);
	out = put_number(out, node->chunk_count);
	uint8_t *end = out;
	for (size_t i = 0; i < BRANCH_WIDTH; i++) {
		out = put_id(out, node->children[i], &id);
		if (node->children[i] != 0)
			end = out;
	}
	return end;
}

void blob_node_put(struct store_batch *batch, uint64_t id, const struct blob_node *node)
{
	uint8_t row[ROW_MAX];
	const uint8_t *end =
		node->level == 0 ? put_chunk(row, id, node) : put_branch(row, id, node);
	uint8_t key[FIELD];
	be64_store(key, id);
	store_batch_put(batch, TABLE_CHUNKS, bytes_of(key, FIELD),
			bytes_of(row, (size_t)(end - row)));
}

static struct bytes part_key(uint8_t key[FIELD + 1], uint64_t id, size_t offset)
{
	be64_store(key, id);
	key[FIELD] = (uint8_t)(offset / TAIL_PART);
	return bytes_of(key, FIELD + 1);
}

void blob_node_put_tail(struct store_batch *batch, uint64_t id, struct blob_node *node,
			struct bytes tail)
{
	uint8_t key[FIELD + 1];
	node->tail_size = (uint32_t)tail.size;
	if (tail.size > 0)
		memcpy(node->tail_start, tail.data, smaller(tail.size, TAIL_PART));
	for (size_t at = TAIL_PART; at < tail.size; at += TAIL_PART)
		store_batch_put(batch, TABLE_CHUNKS, part_key(key, id, at),
				bytes_of(tail.data + at, smaller(tail.size - at, TAIL_PART)));
}

void blob_node_cut_tail(struct store_batch *batch, uint64_t id, size_t before, size_t after)
{
	uint8_t key[FIELD + 1];
	for (size_t at = round_up(larger(after, 1), TAIL_PART); at < before; at += TAIL_PART)
		store_batch_delete(batch, TABLE_CHUNKS, part_key(key, id, at));
}

void blob_node_delete(struct store_batch *batch, uint64_t id, size_t tail_size)
{
	uint8_t key[FIELD];
	be64_store(key, id);
	store_batch_delete(batch, TABLE_CHUNKS, bytes_of(key, FIELD));
	blob_node_cut_tail(batch, id, tail_size, 0);
}

struct bytes blob_node_lost_key(uint8_t key[FIELD + 1], uint64_t id)
{
	return part_key(key, id, 0);
}

void blob_node_mark_lost(struct store_batch *batch, uint64_t id)
{
	uint8_t key[FIELD + 1];
	store_batch_put(batch, TABLE_CHUNKS, blob_node_lost_key(key, id), BYTES(""));
}

static uint64_t field(struct bytes row, size_t index)
{
	return (index + 1) * FIELD <= row.size ? be64_load(row.data + index * FIELD) : 0;
}

static bool decode_format_1(struct bytes row, struct blob_node *node)
{
	node->references = field(row, REFERENCES);
	node->level = (unsigned)field(row, LEVEL);
	if (field(row, LEVEL) > NODE_LEVEL_MAX)
		return false;
	if (node->level == 0) {
		node->place = (struct chunk_place){field(row, BLOCK), field(row, CHECKSUM),
						   (uint32_t)(field(row, SIZES) >> 32),
						   (uint32_t)field(row, SIZES)};
		return row.size == CHUNK_FIELDS * FIELD;
	}
	node->chunk_count = field(row, CHUNK_COUNT);
	for (size_t i = 0; i < BRANCH_WIDTH; i++)
		node->children[i] = field(row, CHILDREN + i);
	return row.size >= CHILDREN * FIELD && row.size <= (CHILDREN + BRANCH_WIDTH) * FIELD;
}

/* A failure sticks, so a run of reads needs one test at its end. */
struct reader {
	struct bytes rest;
	bool failed;
};

static uint64_t take_number(struct reader *reader, uint64_t most)
{
	uint64_t number = 0;
	for (size_t i = 0; i < smaller(reader->rest.size, NUMBER_MAX); i++) {
		const uint8_t byte = reader->rest.data[i];
		number |= (uint64_t)(byte & 0x7f) << (7 * i);
		if (byte < 0x80 && number <= most) {
			reader->rest = bytes_after(reader->rest, i + 1);
			return number;
		}
	}
	reader->failed = true;
	return 0;
}

static uint64_t take_id(struct reader *reader, uint64_t *before)
{
	const uint64_t number = take_number(reader, UINT64_MAX);
	if (number == 0)
		return 0;
	*before = number % 2 == 1 ? *before + number / 2 : *before - number / 2;
	return *before;
}

static bool decode_chunk(struct reader *reader, uint8_t flags, uint64_t id, struct blob_node *node)
{
	node->packed = (flags & IS_PACKED) != 0;
	node->stage = (enum chunk_stage)(flags >> STAGE_SHIFT & TWO_BITS);
	node->base_count = flags & TWO_BITS;
	node->place.length = (uint32_t)take_number(reader, CHUNK_SIZE);
	for (size_t i = 0; i < node->base_count; i++) {
		node->bases[i] = take_id(reader, &id);
		reader->failed |= node->bases[i] == 0;
	}
	if ((flags & HAS_BLOCKS) != 0) {
		node->place.block = take_number(reader, BLOCK_MAX);
		node->place.stored = (uint32_t)take_number(reader, CHUNK_SIZE);
		if (reader->rest.size < FIELD)
			return false;
		node->place.checksum = field(reader->rest, 0);
		reader->rest = bytes_after(reader->rest, FIELD);
	}
	node->tail_size = (uint32_t)take_number(reader, TAIL_MAX);
	if (reader->rest.size != smaller(node->tail_size, TAIL_PART))
		return false;
	memcpy(node->tail_start, reader->rest.data, reader->rest.size);
	return true;
}

static bool decode_branch(struct reader *reader, uint8_t flags, uint64_t id, struct blob_node *node)
{
	node->level = flags & (IS_BRANCH - 1U);
	node->chunk_count = take_number(reader, UINT64_MAX);
	for (size_t i = 0; i < BRANCH_WIDTH; i++)
		node->children[i] = reader->rest.size > 0 ? take_id(reader, &id) : 0;
	return reader->rest.size == 0 && node->level > 0 && node->level <= NODE_LEVEL_MAX;
}

static bool decode_compact(struct bytes row, uint64_t id, struct blob_node *node)
{
	const uint8_t flags = row.data[0];
	struct reader reader = {.rest = bytes_after(row, 1)};
	node->references = take_number(&reader, UINT64_MAX);
	const bool sound = (flags & IS_BRANCH) != 0 ? decode_branch(&reader, flags, id, node)
						    : decode_chunk(&reader, flags, id, node);
	return sound && !reader.failed;
}

static bool is_sound_chunk(const struct blob_node *node)
{
	const size_t stored = blob_node_stored_size(node);
	if (node->place.block >= BLOCK_MAX || node->place.length == 0 ||
	    node->place.length > CHUNK_SIZE || stored > node->place.length)
		return false;
	return node->base_count > 0 && !node->packed ? node->base_count == 1 && stored == 0
						     : stored > 0;
}

enum error blob_node_decode(struct bytes key, struct bytes row, uint64_t *id,
			    struct blob_node *node)
{
	*id = field(key, 0);
	blob_node_init_chunk(node, (struct chunk_place){0});
	const bool sound = row.size > 0 && (row.data[0] & IS_COMPACT) != 0
				   ? decode_compact(row, *id, node)
				   : decode_format_1(row, node);
	if (sound && key.size == FIELD && (node->level > 0 || is_sound_chunk(node)))
		return OK;
	return fail(ERR_CORRUPT, "a row in the table of chunks is malformed");
}

void node_counter_put(struct store_batch *batch, struct node_counter counter)
{
	uint8_t key[FIELD];
	uint8_t row[2][FIELD];
	be64_store(key, NODE_ID_COUNTER);
	be64_store(row[0], counter.next_id);
	be64_store(row[1], counter.block_end);
	store_batch_put(batch, TABLE_CHUNKS, bytes_of(key, FIELD),
			bytes_of(row, counter.has_block_end ? 2 * FIELD : FIELD));
}

enum error node_counter_decode(struct bytes key, struct bytes row, struct node_counter *counter)
{
	*counter = (struct node_counter){field(row, 0), field(row, 1), row.size == 2 * FIELD};
	if (key.size == FIELD && field(key, 0) == NODE_ID_COUNTER &&
	    (row.size == FIELD || row.size == 2 * FIELD) && counter->block_end <= BLOCK_MAX)
		return OK;
	return fail(ERR_CORRUPT, "the table of chunks has lost its counter");
}
