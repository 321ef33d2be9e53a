/*
 * The file of chunks. It has no structure of its own: a chunk starts on a block, and its place and
 * checksum are kept in TABLE_CHUNKS. Blocks that no row names are free, whatever they hold.
 */
#pragma once

#include "store/blob/block_map.h"
#include "store/blob/codec.h"
#include "store/disk/file.h"
#include "store/disk/space.h"

#define PACK_BLOCK (4 * KIB)
#define CHUNK_SIZE (BLOCK_RUN_MAX * PACK_BLOCK)

struct chunk_place {
	uint64_t block;
	uint64_t checksum; /* of the stored bytes */
	uint32_t stored;   /* less than `length` if it is compressed */
	uint32_t length;
};

struct pack {
	int file;
	struct health *health;
	struct space *space;

	pthread_mutex_t write_lock; /* guards the next three; comes before `map_lock` */
	struct codec compressor;
	uint8_t *compressed;
	uint64_t unsubmitted; /* bytes written since writeback was last started */

	pthread_mutex_t read_lock; /* guards the decompressor; nothing is locked under it */
	struct codec decompressor;

	pthread_mutex_t map_lock; /* guards the map; comes before the lock of `space` */
	struct block_map map;
};

static inline uint64_t chunk_blocks(const struct chunk_place *place)
{
	return round_up(place->stored, PACK_BLOCK) / PACK_BLOCK;
}

void pack_init(struct pack *pack, struct health *health, struct space *space);

/* `directory` is -1 for a store in memory. */
enum error pack_open(struct pack *pack, int directory, bool writable);
void pack_close(struct pack *pack);

/* While opening: marks each chunk, then frees what a crash left between and behind them. */
enum error pack_mark(struct pack *pack, const struct chunk_place *place);
enum error pack_sweep(struct pack *pack, bool writable);

/* In place of pack_sweep, when some chunks could not be marked: nothing in the file is free. */
enum error pack_mark_all(struct pack *pack);

/*
 * Stores `data` as chunks of CHUNK_SIZE, the last perhaps shorter: all or none. Bytes that were
 * `accepted` from the user earlier may draw on the reserve.
 */
enum error pack_write(struct pack *pack, struct bytes data, bool accepted,
		      struct chunk_place *places);

/* Fills `place->length` bytes of `out`, or fails with ERR_CORRUPT. */
enum error pack_read(struct pack *pack, const struct chunk_place *place, void *out);

/* The same for the `place->stored` bytes that lie in the file. */
enum error pack_read_stored(struct pack *pack, const struct chunk_place *place, void *out);

/* Gives chunks back to the disk. No row that a crash could bring back may name them. */
void pack_release(struct pack *pack, struct chunk_place *places, size_t count);
