/*
 * Compresses and checksums chunks on their way to and from the chunk file. That file has no
 * structure of its own: a chunk starts on a block, and its place and checksum are kept in
 * TABLE_CHUNKS. Blocks that no row names are free, whatever they hold. No call here waits for a
 * write.
 */
#pragma once

#include "store/blob/chunk_file.h"
#include "store/blob/codec.h"

struct chunk_place {
	uint64_t block;
	uint64_t checksum; /* of the stored bytes */
	uint32_t stored;   /* less than `length` if it is compressed */
	uint32_t length;
};

struct chunk_store {
	struct chunk_file file;

	pthread_mutex_t write_lock; /* guards the compressor; nothing is locked under it */
	struct codec compressor;

	pthread_mutex_t read_lock; /* guards the decompressor; nothing is locked under it */
	struct codec decompressor;
};

static inline struct extent chunk_extent(const struct chunk_place *place)
{
	return (struct extent){place->block, round_up(place->stored, CHUNK_BLOCK) / CHUNK_BLOCK};
}

/* Afterwards, open `file` with chunk_file_open. */
void chunk_store_init(struct chunk_store *chunks, struct health *health, struct space *space);
void chunk_store_close(struct chunk_store *chunks);

/* Queues `data` as chunks of CHUNK_SIZE, the last perhaps shorter: all or none. */
enum error chunk_store_write(struct chunk_store *chunks, struct bytes data,
			     struct chunk_place *places);

/* Queues bytes that the packer has encoded, of a chunk of `length` bytes. */
enum error chunk_store_write_stored(struct chunk_store *chunks, struct bytes stored, size_t length,
				    struct chunk_place *place);

/* As codec_compress and codec_decompress, with codecs that all threads share. */
size_t chunk_store_compress(struct chunk_store *chunks, struct bytes data, void *out,
			    size_t capacity);
enum error chunk_store_decompress(struct chunk_store *chunks, struct bytes frame,
				  struct bytes prefix, void *out, size_t length);

/*
 * Fills `place->length` bytes of `out`, or fails with ERR_CORRUPT and raises that alarm. Only for
 * a chunk that has no row yet; chunk_reader.h reads the others.
 */
enum error chunk_store_read(struct chunk_store *chunks, const struct chunk_place *place, void *out);

/* The same for the `place->stored` bytes that lie in the file, but it raises no alarm. */
enum error chunk_store_read_stored(struct chunk_store *chunks, const struct chunk_place *place,
				   void *out);

/* Frees a chunk's blocks. The deletion of any row that named it must be on disk already. */
void chunk_store_release(struct chunk_store *chunks, const struct chunk_place *place);
