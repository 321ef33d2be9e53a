/* Chunks in their stored form. */
#include "store/blob/pack.h"

#include <inttypes.h>
#include <stdlib.h>
#include <xxhash.h>
#if defined(__x86_64__) && __has_include(<xxh_x86dispatch.h>)
#include <xxh_x86dispatch.h> /* the same hash, by the widest instructions that the machine has */
#endif

#include "store/disk/directory.h"

#define SAVING_MIN 8 /* compression must save a block, and this fraction */

void pack_init(struct pack *pack, struct health *health, struct space *space)
{
	*pack = (struct pack){.write_lock = PTHREAD_MUTEX_INITIALIZER,
			      .read_lock = PTHREAD_MUTEX_INITIALIZER};
	chunk_file_init(&pack->chunks, health, space);
}

void pack_close(struct pack *pack)
{
	chunk_file_close(&pack->chunks);
	codec_free(&pack->compressor);
	codec_free(&pack->decompressor);
}

static uint64_t checksum_of(struct bytes stored, size_t length)
{
	return XXH3_64bits_withSeed(stored.data, stored.size, length);
}

void pack_release(struct pack *pack, const struct chunk_place *place)
{
	chunk_file_release(&pack->chunks, chunk_extent(place));
}

/* Puts the form in which a chunk is stored in `out`, and yields its size. */
static size_t encode(struct pack *pack, struct bytes chunk, uint8_t *out)
{
	const uint64_t room = smaller(round_up(chunk.size, PACK_BLOCK) - PACK_BLOCK,
				      chunk.size - chunk.size / SAVING_MIN);
	pthread_mutex_lock(&pack->write_lock);
	const size_t size = codec_compress(&pack->compressor, chunk, out, room);
	pthread_mutex_unlock(&pack->write_lock);
	if (size > 0)
		return size;
	memcpy(out, chunk.data, chunk.size);
	return chunk.size;
}

static enum error write_chunk(struct pack *pack, struct bytes data, struct chunk_place *place)
{
	struct queued_chunk *chunk = chunk_file_new_chunk(&pack->chunks);
	if (chunk == NULL)
		return ERR_NO_MEMORY;
	const size_t size = encode(pack, data, chunk->data);
	*place = (struct chunk_place){.checksum =
					      checksum_of(bytes_of(chunk->data, size), data.size),
				      .stored = (uint32_t)size,
				      .length = (uint32_t)data.size};
	chunk->extent = chunk_extent(place);
	memset(chunk->data + size, 0, chunk->extent.blocks * PACK_BLOCK - size);
	return chunk_file_add(&pack->chunks, chunk, &place->block);
}

enum error pack_write(struct pack *pack, struct bytes data, struct chunk_place *places)
{
	TRY(health_check_writable(pack->chunks.health));
	for (size_t done = 0; data.size > 0; done++) {
		const struct bytes chunk = bytes_of(data.data, smaller(data.size, CHUNK_SIZE));
		const enum error error = write_chunk(pack, chunk, &places[done]);
		if (error != OK) {
			while (done > 0)
				pack_release(pack, &places[--done]);
			return error;
		}
		data = bytes_after(data, chunk.size);
	}
	return OK;
}

enum error pack_read_stored(struct pack *pack, const struct chunk_place *place, void *out)
{
	TRY(chunk_file_read(&pack->chunks, place->block, out, place->stored));
	if (checksum_of(bytes_of(out, place->stored), place->length) == place->checksum)
		return OK;
	return fail(ERR_CORRUPT, "the chunk at byte %" PRIu64 " of the file %s fails its checksum",
		    place->block * PACK_BLOCK, FILE_CHUNKS);
}

enum error pack_read(struct pack *pack, const struct chunk_place *place, void *out)
{
	if (place->stored == place->length)
		return health_report(pack->chunks.health, pack_read_stored(pack, place, out));
	uint8_t *stored = malloc(place->stored);
	enum error error = stored != NULL ? pack_read_stored(pack, place, stored) : ERR_NO_MEMORY;
	if (error == OK) {
		pthread_mutex_lock(&pack->read_lock);
		error = codec_decompress(&pack->decompressor, bytes_of(stored, place->stored), out,
					 place->length);
		pthread_mutex_unlock(&pack->read_lock);
	}
	free(stored);
	return health_report(pack->chunks.health, error);
}
