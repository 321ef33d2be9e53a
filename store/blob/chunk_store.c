/* Compresses and checksums chunks on their way to and from the chunk file. */
#include "store/blob/chunk_store.h"

#include <inttypes.h>
#include <stdlib.h>
#include <xxhash.h>
#if defined(__x86_64__) && __has_include(<xxh_x86dispatch.h>)
#include <xxh_x86dispatch.h> /* the same hash, by the widest instructions that the machine has */
#endif

#include "store/disk/directory.h"

#define SAVING_MIN 8 /* compression must save a block, and this fraction */

void chunk_store_init(struct chunk_store *chunks, struct health *health, struct space *space)
{
	*chunks = (struct chunk_store){.write_lock = PTHREAD_MUTEX_INITIALIZER,
				       .read_lock = PTHREAD_MUTEX_INITIALIZER};
	chunk_file_init(&chunks->file, health, space);
}

void chunk_store_close(struct chunk_store *chunks)
{
	chunk_file_close(&chunks->file);
	codec_free(&chunks->compressor);
	codec_free(&chunks->decompressor);
}

static uint64_t checksum_of(struct bytes stored, size_t length)
{
	return XXH3_64bits_withSeed(stored.data, stored.size, length);
}

void chunk_store_release(struct chunk_store *chunks, const struct chunk_place *place)
{
	chunk_file_release(&chunks->file, chunk_extent(place));
}

size_t chunk_store_compress(struct chunk_store *chunks, struct bytes data, void *out,
			    size_t capacity)
{
	pthread_mutex_lock(&chunks->write_lock);
	const size_t size = codec_compress(&chunks->compressor, data, out, capacity);
	pthread_mutex_unlock(&chunks->write_lock);
	return size;
}

/* Puts the form in which a chunk is stored in `out`, and returns its size. */
static size_t encode(struct chunk_store *chunks, struct bytes chunk, uint8_t *out)
{
	const uint64_t capacity = smaller(round_up(chunk.size, CHUNK_BLOCK) - CHUNK_BLOCK,
					  chunk.size - chunk.size / SAVING_MIN);
	const size_t size = chunk_store_compress(chunks, chunk, out, capacity);
	if (size > 0)
		return size;
	memcpy(out, chunk.data, chunk.size);
	return chunk.size;
}

/* Takes `chunk`, which has the `size` stored bytes of a chunk of `length`. */
static enum error enqueue(struct chunk_store *chunks, struct queued_chunk *chunk, size_t size,
			  size_t length, struct chunk_place *place)
{
	*place = (struct chunk_place){.checksum = checksum_of(bytes_of(chunk->data, size), length),
				      .stored = (uint32_t)size,
				      .length = (uint32_t)length};
	chunk->extent = chunk_extent(place);
	memset(chunk->data + size, 0, chunk->extent.blocks * CHUNK_BLOCK - size);
	return chunk_file_add(&chunks->file, chunk, &place->block);
}

static enum error write_chunk(struct chunk_store *chunks, struct bytes data,
			      struct chunk_place *place)
{
	struct queued_chunk *chunk = chunk_file_new_chunk(&chunks->file);
	if (chunk == NULL)
		return ERR_NO_MEMORY;
	return enqueue(chunks, chunk, encode(chunks, data, chunk->data), data.size, place);
}

enum error chunk_store_write_stored(struct chunk_store *chunks, struct bytes stored, size_t length,
				    struct chunk_place *place)
{
	TRY(health_check_writable(chunks->file.health));
	struct queued_chunk *chunk = chunk_file_new_chunk(&chunks->file);
	if (chunk == NULL)
		return ERR_NO_MEMORY;
	memcpy(chunk->data, stored.data, stored.size);
	return enqueue(chunks, chunk, stored.size, length, place);
}

enum error chunk_store_write(struct chunk_store *chunks, struct bytes data,
			     struct chunk_place *places)
{
	TRY(health_check_writable(chunks->file.health));
	for (size_t done = 0; data.size > 0; done++) {
		const struct bytes chunk = bytes_of(data.data, smaller(data.size, CHUNK_SIZE));
		const enum error error = write_chunk(chunks, chunk, &places[done]);
		if (error != OK) {
			while (done > 0)
				chunk_store_release(chunks, &places[--done]);
			return error;
		}
		data = bytes_after(data, chunk.size);
	}
	return OK;
}

enum error chunk_store_read_stored(struct chunk_store *chunks, const struct chunk_place *place,
				   void *out)
{
	TRY(chunk_file_read(&chunks->file, place->block, out, place->stored));
	if (checksum_of(bytes_of(out, place->stored), place->length) == place->checksum)
		return OK;
	return fail(ERR_CORRUPT, "the chunk at byte %" PRIu64 " of the file %s fails its checksum",
		    place->block * CHUNK_BLOCK, FILE_CHUNKS);
}

enum error chunk_store_decompress(struct chunk_store *chunks, struct bytes frame,
				  struct bytes prefix, void *out, size_t length)
{
	pthread_mutex_lock(&chunks->read_lock);
	const enum error error =
		codec_decompress(&chunks->decompressor, frame, prefix, out, length);
	pthread_mutex_unlock(&chunks->read_lock);
	return error;
}

enum error chunk_store_read(struct chunk_store *chunks, const struct chunk_place *place, void *out)
{
	if (place->stored == place->length)
		return health_report(chunks->file.health,
				     chunk_store_read_stored(chunks, place, out));
	uint8_t *stored = malloc(place->stored);
	enum error error =
		stored != NULL ? chunk_store_read_stored(chunks, place, stored) : ERR_NO_MEMORY;
	if (error == OK)
		error = chunk_store_decompress(chunks, bytes_of(stored, place->stored),
					       (struct bytes){0}, out, place->length);
	free(stored);
	return health_report(chunks->file.health, error);
}
