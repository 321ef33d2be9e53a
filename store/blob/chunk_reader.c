/* Decodes a chunk from its stored bytes and its bases. A chain of any length uses no stack. */
#include "store/blob/chunk_reader.h"

#include <inttypes.h>

#include "store/base/prefault.h"

#define SHORT_CHUNK (CHUNK_SIZE / 4)

/*
 * Fresh memory costs more than decoding a delta does, so a reader that will not come back caches a
 * long chunk only if that lies below a delta on several bases, whose neighbours will need it too.
 */
enum caching {
	CACHE_ALL,
	CACHE_SHARED,
};

/* A chunk that waits for its bases. */
struct pending {
	uint64_t id;
	struct blob_node node;
	bool shared;
	size_t bases_ready;
	struct decoded_chunk *bases[BASES_MAX];
};

struct decoder {
	struct blobs *blobs;
	struct chunk_cache *cache;
	enum caching caching;
	uint8_t *out; /* if set, a long delta of `out_size` bytes goes here, and gives no chunk */
	size_t out_size;
	struct buffer stack; /* of struct pending */
	struct buffer row;
	struct buffer stored;
	struct buffer prefix;
};

struct tail_scan {
	uint64_t id;
	const struct blob_node *node;
	uint8_t *out;
	size_t size; /* so far */
};

static enum error undecodable(uint64_t id)
{
	return fail(ERR_CORRUPT, "piece %" PRIu64 " cannot be put together from its rows", id);
}

/* Whether both rows describe the same stored bytes, as far as one row can tell. */
static bool is_stored_alike(const struct blob_node *a, const struct blob_node *b)
{
	return a->packed == b->packed && a->tail_size == b->tail_size &&
	       a->place.stored == b->place.stored && a->place.checksum == b->place.checksum &&
	       a->base_count == b->base_count && memcmp(a->bases, b->bases, sizeof a->bases) == 0;
}

/* One scan sees the node's row and its parts as one write left them. */
static bool take_part(void *context, struct bytes key, struct bytes row)
{
	struct tail_scan *scan = context;
	const size_t size = smaller(scan->node->tail_size - scan->size, TAIL_PART);
	if (key.size < sizeof scan->id || be64_load(key.data) != scan->id)
		return false;
	if (scan->size == 0) {
		uint64_t id;
		struct blob_node now;
		if (blob_node_decode(key, row, &id, &now) != OK ||
		    !is_stored_alike(&now, scan->node))
			return false;
		memcpy(scan->out, now.tail_start, size);
	} else {
		if (!blob_key_is_part(key) || key.data[sizeof scan->id] != scan->size / TAIL_PART ||
		    row.size != size)
			return false;
		memcpy(scan->out + scan->size, row.data, size);
	}
	scan->size += size;
	return scan->size < scan->node->tail_size;
}

enum error chunk_read_stored(struct blobs *blobs, uint64_t id, const struct blob_node *node,
			     uint8_t *out)
{
	if (node->place.stored > 0)
		TRY(chunk_store_read_stored(&blobs->chunks, &node->place, out));
	out += node->place.stored;
	if (node->tail_size <= TAIL_PART) {
		memcpy(out, node->tail_start, node->tail_size);
		return OK;
	}
	uint8_t key[sizeof id];
	be64_store(key, id);
	struct tail_scan scan = {.id = id, .node = node, .out = out};
	TRY(tables_scan(blobs->tables, TABLE_CHUNKS, bytes_of(key, sizeof key), FORWARD, take_part,
			&scan));
	return scan.size == node->tail_size ? OK : undecodable(id);
}

enum error chunk_join_bases(struct decoded_chunk *const *bases, size_t count,
			    struct buffer *scratch, struct bytes *prefix)
{
	*prefix = count == 1 ? decoded_bytes(bases[0]) : (struct bytes){0};
	if (count <= 1)
		return OK;
	size_t size = 0;
	for (size_t i = 0; i < count; i++)
		size += bases[i]->length;
	buffer_clear(scratch);
	const size_t capacity = scratch->capacity;
	uint8_t *joined = buffer_extend(scratch, size);
	if (joined == NULL)
		return ERR_NO_MEMORY;
	if (size > capacity)
		memory_prefault(joined, size);
	for (size_t i = 0; i < count; i++)
		joined = mempcpy(joined, bases[i]->data, bases[i]->length);
	*prefix = buffer_bytes(scratch);
	return OK;
}

/* Fills `node->place.length` bytes of `out`. */
static enum error decode(struct decoder *decoder, uint64_t id, const struct blob_node *node,
			 struct bytes prefix, uint8_t *out)
{
	const size_t length = node->place.length;
	const size_t size = blob_node_stored_size(node);
	if (size == 0) {
		if (prefix.size != length || prefix.data == NULL)
			return undecodable(id);
		memcpy(out, prefix.data, length);
		return OK;
	}
	if (!node->packed && size == length)
		return chunk_read_stored(decoder->blobs, id, node, out);
	buffer_clear(&decoder->stored);
	if (node->packed)
		buffer_append(&decoder->stored, CODEC_MAGIC);
	uint8_t *stored = buffer_extend(&decoder->stored, size);
	if (stored == NULL)
		return ERR_NO_MEMORY;
	TRY(chunk_read_stored(decoder->blobs, id, node, stored));
	return chunk_store_decompress(&decoder->blobs->chunks, buffer_bytes(&decoder->stored),
				      prefix, out, length);
}

static struct pending *top_of(const struct decoder *decoder)
{
	return (struct pending *)(void *)(decoder->stack.data + decoder->stack.size) - 1;
}

static enum error push(struct decoder *decoder, uint64_t id)
{
	const struct pending *waiting = (const void *)decoder->stack.data;
	const size_t depth = decoder->stack.size / sizeof *waiting;
	for (size_t i = 0; i < depth; i++)
		if (waiting[i].id == id)
			return fail(ERR_CORRUPT, "piece %" PRIu64 " is a delta on itself", id);
	const bool shared =
		depth > 0 && (waiting[depth - 1].shared || waiting[depth - 1].node.base_count > 1);
	struct pending *pending = buffer_extend(&decoder->stack, sizeof *pending);
	if (pending == NULL)
		return ERR_NO_MEMORY;
	pending->id = id;
	pending->shared = shared;
	pending->bases_ready = 0;
	const enum error error = blobs_find(decoder->blobs, id, &decoder->row, &pending->node);
	if (error == ERR_NOT_FOUND)
		return fail(depth > 0 ? ERR_CORRUPT : ERR_COMPACTED,
			    "the table of chunks has lost piece %" PRIu64, id);
	return error == OK && pending->node.level > 0 ? undecodable(id) : error;
}

static void pop(struct decoder *decoder)
{
	const struct pending *top = top_of(decoder);
	for (size_t i = 0; i < top->bases_ready; i++)
		chunk_cache_release(top->bases[i]);
	decoder->stack.size -= sizeof *top;
}

static enum error decode_top(struct decoder *decoder, struct decoded_chunk **chunk)
{
	struct pending *top = top_of(decoder);
	if (top->bases_ready == 1 && !top->node.packed &&
	    top->bases[0]->length == top->node.place.length) {
		*chunk = top->bases[--top->bases_ready];
		return OK;
	}
	struct bytes prefix;
	TRY(chunk_join_bases(top->bases, top->bases_ready, &decoder->prefix, &prefix));
	if (decoder->stack.size == sizeof *top && top->node.place.length == decoder->out_size &&
	    decoder->out_size > SHORT_CHUNK) {
		*chunk = NULL;
		return decode(decoder, top->id, &top->node, prefix, decoder->out);
	}
	struct decoded_chunk *decoded = decoded_chunk_new(top->node.place.length);
	if (decoded == NULL)
		return ERR_NO_MEMORY;
	memory_prefault(decoded->data, decoded->length);
	const enum error error = decode(decoder, top->id, &top->node, prefix, decoded->data);
	if (error != OK) {
		chunk_cache_release(decoded);
		return error;
	}
	if (decoder->caching == CACHE_ALL || top->shared || decoded->length <= SHORT_CHUNK)
		chunk_cache_add(decoder->cache, top->id, decoded);
	*chunk = decoded;
	return OK;
}

static enum error decode_chain(struct decoder *decoder, uint64_t id, struct decoded_chunk **chunk)
{
	TRY(push(decoder, id));
	for (;;) {
		struct pending *top = top_of(decoder);
		struct decoded_chunk *ready;
		if (top->bases_ready < top->node.base_count) {
			const uint64_t base = top->node.bases[top->bases_ready];
			ready = chunk_cache_find(decoder->cache, base);
			if (ready == NULL) {
				TRY(push(decoder, base));
				continue;
			}
		} else {
			TRY(decode_top(decoder, &ready));
			pop(decoder);
			if (decoder->stack.size == 0) {
				*chunk = ready;
				return OK;
			}
			top = top_of(decoder);
		}
		top->bases[top->bases_ready++] = ready;
	}
}

static enum error attempt(struct decoder decoder, uint64_t id, struct decoded_chunk **chunk)
{
	const enum error error = decode_chain(&decoder, id, chunk);
	while (decoder.stack.size > 0)
		pop(&decoder);
	buffer_free(&decoder.stack);
	buffer_free(&decoder.row);
	buffer_free(&decoder.stored);
	buffer_free(&decoder.prefix);
	return error;
}

/* `decoder` has empty buffers. */
static enum error load_from_store(struct decoder decoder, uint64_t id, struct decoded_chunk **chunk)
{
	struct blobs *blobs = decoder.blobs;
	enum error error = attempt(decoder, id, chunk);
	if (error != ERR_CORRUPT)
		return error;
	error_clear();
	pthread_mutex_lock(&blobs->lock);
	error = attempt(decoder, id, chunk);
	pthread_mutex_unlock(&blobs->lock);
	return error == OK ? OK : error_certain(health_report(blobs->tables->health, error));
}

enum error chunk_load(struct blobs *blobs, struct chunk_cache *cache, uint64_t id,
		      struct decoded_chunk **chunk)
{
	*chunk = chunk_cache_find(cache, id);
	const struct decoder decoder = {.blobs = blobs, .cache = cache, .caching = CACHE_ALL};
	return *chunk != NULL ? OK : load_from_store(decoder, id, chunk);
}

/* Most reads take all of a chunk that has no base. They neither copy it nor fill the cache. */
static enum error read_whole(struct blobs *blobs, uint64_t id, const struct blob_node *node,
			     uint8_t *out)
{
	struct decoder decoder = {.blobs = blobs};
	const enum error error = decode(&decoder, id, node, (struct bytes){0}, out);
	buffer_free(&decoder.stored);
	return error;
}

enum error chunk_read(struct blobs *blobs, uint64_t id, const struct blob_node *node, size_t from,
		      uint8_t *out, size_t size)
{
	if (node->base_count == 0 && size == node->place.length) {
		const enum error error = read_whole(blobs, id, node, out);
		if (error != ERR_CORRUPT)
			return error;
		error_clear();
	}
	struct decoded_chunk *chunk;
	const struct decoder whole = {blobs, &blobs->cache, CACHE_SHARED, out, .out_size = size};
	TRY(size == node->place.length ? load_from_store(whole, id, &chunk)
				       : chunk_load(blobs, &blobs->cache, id, &chunk));
	if (chunk == NULL)
		return OK;
	const bool fits = from + size <= chunk->length;
	if (fits)
		memcpy(out, chunk->data + from, size);
	chunk_cache_release(chunk);
	return fits ? OK : health_report(blobs->tables->health, undecodable(id));
}

enum error chunk_verify(struct blobs *blobs, uint64_t id)
{
	struct decoded_chunk *chunk;
	TRY(load_from_store((struct decoder){blobs, &blobs->cache, .caching = CACHE_SHARED}, id,
			    &chunk));
	chunk_cache_release(chunk);
	return OK;
}
