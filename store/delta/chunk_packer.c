/*
 * Weighs the ways to store a chunk, and rewrites it if another is better or the present one
 * wrong.
 */
#include "store/delta/chunk_packer.h"

#include <inttypes.h>

#include "store/store_internal.h"

#define CACHE_BYTES (4 * MIB)
#define ROW_WORK 64
#define BASE_COST 4	    /* bytes, for naming it */
#define TAIL_WORTH_MAX 3584 /* a longer tail takes more room in rows than a block does */
#define SAVING_MIN 32	    /* a rewrite that is not needed must save this fraction */

/* One way to store a chunk. */
struct encoding {
	struct bytes stored;
	bool packed;
	const struct bases *bases; /* NULL if it is whole */
};

enum error chunk_packer_init(struct chunk_packer *packer, struct catalog *catalog)
{
	packer->catalog = catalog;
	TRY(chunk_cache_init(&packer->cache, CACHE_BYTES));
	return base_search_init(&packer->search, catalog, &packer->cache);
}

void chunk_packer_free(struct chunk_packer *packer)
{
	base_search_free(&packer->search);
	chunk_cache_free(&packer->cache);
	codec_free(&packer->codec);
	buffer_free(&packer->row);
	buffer_free(&packer->prefix);
	buffer_free(&packer->delta);
	buffer_free(&packer->whole);
	buffer_free(&packer->trial);
}

static struct blobs *blobs_of(const struct chunk_packer *packer)
{
	return &packer->catalog->store->blobs;
}

struct standing {
	bool settled; /* all the bases are */
	bool current; /* likewise */
	unsigned depth;
};

static struct standing standing_of(const struct catalog *catalog, const struct blob_node *node)
{
	struct standing standing = {.settled = true, .current = true};
	for (size_t i = 0; i < node->base_count; i++) {
		const struct catalog_entry *base = catalog_find(catalog, node->bases[i]);
		if (base == NULL || !base->settled)
			return (struct standing){0};
		standing.current &= base->current;
		standing.depth = (unsigned)larger(standing.depth, base->depth + 1U);
	}
	return standing;
}

enum error chunk_packer_read_node(struct chunk_packer *packer, const struct catalog_entry *entry,
				  struct blob_node *node)
{
	packer->work += ROW_WORK;
	const enum error error = blobs_find(blobs_of(packer), entry->id, &packer->row, node);
	return error == ERR_NOT_FOUND ? ERR_COMPACTED : error;
}

/* A base that no record reaches is never settled, so the deltas on it move, and it is collected. */
bool chunk_packer_try_to_keep(struct chunk_packer *packer, struct catalog_entry *entry,
			      const struct blob_node *node, unsigned depth_max)
{
	const struct standing standing = standing_of(packer->catalog, node);
	const bool right_stage =
		entry->current ? node->stage == STAGE_CURRENT
			       : node->stage == STAGE_OLD ||
					 (node->stage == STAGE_PROVISIONAL && standing.current);
	entry->settled = right_stage && standing.settled && standing.depth <= depth_max;
	entry->depth = (uint8_t)standing.depth;
	return entry->settled;
}

/*
 * How many of the stored bytes go in rows. Large files keep theirs out, to keep the engine
 * small.
 */
static size_t tail_size_of(const struct catalog_entry *entry, size_t size)
{
	const size_t rest = size % CHUNK_BLOCK;
	return rest > TAIL_WORTH_MAX || (entry->bulk && size > CHUNK_BLOCK) ? 0 : rest;
}

static size_t room_for(size_t in_file, size_t tail_size)
{
	return round_up(in_file, CHUNK_BLOCK) + tail_size * CHUNK_BLOCK / TAIL_WORTH_MAX;
}

static enum codec_effort effort_for(const struct catalog_entry *entry)
{
	return entry->bulk ? EFFORT_LOW : EFFORT_HIGH;
}

/* The rewrite destroys the only copy, so the new form is decoded first. */
static enum error encode(struct chunk_packer *packer, const struct catalog_entry *entry,
			 struct bytes bytes, struct bytes prefix, struct buffer *out)
{
	packer->work += bytes.size;
	TRY(codec_pack(&packer->codec, bytes, prefix, effort_for(entry), out));
	if (out->size == 0)
		return OK;
	struct buffer *trial = &packer->trial;
	buffer_clear(trial);
	buffer_append(trial, CODEC_MAGIC);
	buffer_append(trial, buffer_bytes(out));
	const size_t frame_size = trial->size;
	uint8_t *decoded = buffer_extend(trial, bytes.size);
	if (decoded == NULL)
		return ERR_NO_MEMORY;
	const enum error error = codec_decompress(&packer->codec, bytes_of(trial->data, frame_size),
						  prefix, decoded, bytes.size);
	if (error == ERR_NO_MEMORY || (error == OK && memcmp(decoded, bytes.data, bytes.size) == 0))
		return error;
	return fail(ERR_INVALID, "zstd does not give back the bytes of piece %" PRIu64, entry->id);
}

/* A current chunk on another one is slower to read and shares its damage, so it must save more. */
static bool delta_pays(const struct catalog_entry *entry, size_t delta_size, size_t whole_size)
{
	return delta_size * (entry->current ? 2 : 1) < whole_size;
}

/* Sets `*keep` if the chunk is best left whole as it is. */
static enum error choose_encoding(struct chunk_packer *packer, const struct catalog_entry *entry,
				  const struct blob_node *node, struct bytes bytes,
				  const struct bases *bases, struct encoding *best, bool *keep)
{
	*best = (struct encoding){.bases = bases};
	*keep = false;
	if (bases->equal)
		return OK;
	size_t delta_size = CHUNK_SIZE;
	if (bases->count > 0) {
		struct bytes prefix;
		TRY(chunk_join_bases(bases->chunks, bases->count, &packer->prefix, &prefix));
		TRY(encode(packer, entry, bytes, prefix, &packer->delta));
		*best = (struct encoding){buffer_bytes(&packer->delta), true, bases};
		if (packer->delta.size > 0)
			delta_size = packer->delta.size + bases->count * BASE_COST;
	}
	/* Compressing it again would not make a whole chunk half as large. */
	const bool is_whole = node->base_count == 0;
	const size_t present = blob_node_stored_size(node);
	if (delta_pays(entry, delta_size, is_whole ? present / 2 : bytes.size / 32))
		return OK;
	if (is_whole && (entry->bulk || node->stage != STAGE_LOOSE)) {
		*keep = !delta_pays(entry, delta_size, present);
		return OK;
	}
	TRY(encode(packer, entry, bytes, (struct bytes){0}, &packer->whole));
	const bool packed = packer->whole.size > 0;
	const struct bytes whole = packed ? buffer_bytes(&packer->whole) : bytes;
	if (delta_pays(entry, delta_size, whole.size))
		return OK;
	*best = (struct encoding){.stored = whole, .packed = packed};
	const size_t tail_size = tail_size_of(entry, whole.size);
	const size_t room = room_for(node->place.stored, node->tail_size);
	*keep = is_whole && room_for(whole.size - tail_size, tail_size) >= room - room / SAVING_MIN;
	return OK;
}

static enum chunk_stage stage_for(const struct catalog_entry *entry, bool provisional)
{
	return entry->current ? STAGE_CURRENT : provisional ? STAGE_PROVISIONAL : STAGE_OLD;
}

static enum error rewrite(struct chunk_packer *packer, const struct catalog_entry *entry,
			  const struct encoding *encoding, bool provisional, struct blob_node *node)
{
	struct blobs *blobs = blobs_of(packer);
	const uint32_t length = node->place.length;
	blob_node_init_chunk(node, (struct chunk_place){.length = length});
	node->packed = encoding->packed;
	node->base_count = encoding->bases != NULL ? (unsigned)encoding->bases->count : 0;
	for (size_t i = 0; i < node->base_count; i++)
		node->bases[i] = encoding->bases->entries[i]->id;
	node->stage = stage_for(entry, provisional && node->base_count > 0 &&
					       standing_of(packer->catalog, node).current);
	const struct bytes stored = encoding->stored;
	const size_t in_file = stored.size - tail_size_of(entry, stored.size);
	if (in_file > 0)
		TRY(chunk_store_write_stored(&blobs->chunks, bytes_of(stored.data, in_file), length,
					     &node->place));
	const enum error error =
		blobs_rewrite(blobs, entry->id, node, bytes_after(stored, in_file));
	if (error != OK && in_file > 0)
		chunk_store_release(&blobs->chunks, &node->place);
	return error;
}

static enum error pack_bytes(struct chunk_packer *packer, struct catalog_entry *entry,
			     struct blob_node *node, struct bytes bytes,
			     const struct base_hints *hints, bool provisional)
{
	struct bases bases;
	struct encoding encoding;
	bool keep;
	const size_t read_before = packer->search.bytes_read;
	TRY(base_search_run(&packer->search, bytes, hints, &bases));
	packer->work += (bytes.size + packer->search.bytes_read - read_before) / 8;
	TRY(choose_encoding(packer, entry, node, bytes, &bases, &encoding, &keep));
	TRY(keep ? blobs_set_stage(blobs_of(packer), entry->id, stage_for(entry, false))
		 : rewrite(packer, entry, &encoding, provisional, node));
	entry->depth = (uint8_t)standing_of(packer->catalog, node).depth;
	entry->settled = true;
	return base_search_remember(&packer->search, entry);
}

enum error chunk_packer_pack(struct chunk_packer *packer, struct catalog_entry *entry,
			     struct blob_node *node, const struct base_hints *hints,
			     bool provisional)
{
	struct decoded_chunk *chunk;
	TRY(chunk_load(blobs_of(packer), &packer->cache, entry->id, &chunk));
	const enum error error =
		pack_bytes(packer, entry, node, decoded_bytes(chunk), hints, provisional);
	chunk_cache_release(chunk);
	return error;
}
