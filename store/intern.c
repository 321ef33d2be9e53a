/* Stores a small value as a blob of one chunk, which equal values share. */
#include "store/blob/chunk_reader.h"
#include "store/content.h"
#include "store/hash_index.h"
#include "store/store_internal.h"

_Static_assert(VALUE_INLINE_MAX <= TAIL_MAX, "a small value must fit in a chunk's tail");

/* The chunk is read from the store and not from a cache, so that a rotten one is not shared. */
static enum error has_bytes(struct blobs *blobs, uint64_t id, struct bytes bytes, bool *equal)
{
	struct chunk_cache cache;
	struct decoded_chunk *chunk = NULL;
	enum error error = chunk_cache_init(&cache, READ_CACHE_BYTES);
	if (error == OK)
		error = chunk_load(blobs, &cache, id, &chunk);
	*equal = error == OK && bytes_equal(decoded_bytes(chunk), bytes);
	chunk_cache_release(chunk);
	chunk_cache_free(&cache);
	return error;
}

/* Leaves `hold` empty unless the chunk is there and has those bytes. */
static enum error hold_if_equal(struct blobs *blobs, uint64_t id, struct bytes bytes,
				struct hold *hold)
{
	struct blob_node node;
	bool equal = false;
	enum error error = blobs_hold(blobs, hold, id, &node);
	if (error == OK && node.level == 0 && node.place.length == bytes.size)
		error = has_bytes(blobs, id, bytes, &equal);
	if (!equal)
		blobs_release_hold(blobs, hold);
	return error == ERR_COMPACTED || error == ERR_CORRUPT ? OK : error;
}

/* It is compressed quickly now, and well once the packer knows what it can be a delta on. */
static enum error add_chunk(struct blobs *blobs, struct bytes bytes, struct hold *hold)
{
	const uint64_t id = atomic_fetch_add(&blobs->next_id, 1);
	struct store_batch batch = {0};
	struct blob_node node;
	blob_node_init_chunk(&node, (struct chunk_place){.length = (uint32_t)bytes.size});
	uint8_t frame[VALUE_INLINE_MAX];
	const size_t size = chunk_store_compress(&blobs->chunks, bytes, frame, bytes.size - 1);
	blob_node_put_tail(&batch, id, &node, size > 0 ? bytes_of(frame, size) : bytes);
	blob_node_put(&batch, id, &node);
	const enum error error = blobs_add(blobs, &batch, id, hold);
	store_batch_free(&batch);
	return error;
}

static enum error find_or_add(struct store *store, struct bytes bytes, struct hold *hold)
{
	const uint32_t hash = hash_index_hash(bytes);
	struct hash_matches matches;
	TRY(hash_index_find(store, hash, &matches));
	for (size_t i = 0; i < matches.count && hold->id == 0; i++)
		TRY(hold_if_equal(&store->blobs, matches.ids[i], bytes, hold));
	if (hold->id != 0)
		return OK;
	TRY(add_chunk(&store->blobs, bytes, hold));
	return hash_index_add(store, hash, hold->id);
}

enum error store_intern(struct store *store, struct bytes bytes, struct content **content)
{
	TRY(store_check_writable(store));
	if (bytes.size == 0 || bytes.size > VALUE_INLINE_MAX)
		return fail(ERR_INVALID, "a value of %zu bytes cannot be one chunk", bytes.size);
	struct hold hold = {0};
	enum error error = find_or_add(store, bytes, &hold);
	if (error == OK)
		error = content_open(store, &(struct value){.size = bytes.size, .blob = hold.id},
				     content);
	blobs_release_hold(&store->blobs, &hold);
	return error;
}
