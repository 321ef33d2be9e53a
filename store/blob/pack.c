/* The file of chunks. */
#include "store/blob/pack.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>
#include <xxhash.h>
#if defined(__x86_64__) && __has_include(<xxh_x86dispatch.h>)
#include <xxh_x86dispatch.h> /* the same hash, by the widest instructions that the machine has */
#endif

#include "store/disk/directory.h"

#define GROUP_MAX 16 /* chunks to a system call */
#define WRITEBACK_WINDOW (8 * MIB)
#define SAVING_MIN 8 /* compression must save a block, and this fraction */

void pack_init(struct pack *pack, struct health *health, struct space *space)
{
	*pack = (struct pack){.file = -1,
			      .health = health,
			      .space = space,
			      .write_lock = PTHREAD_MUTEX_INITIALIZER,
			      .read_lock = PTHREAD_MUTEX_INITIALIZER,
			      .map_lock = PTHREAD_MUTEX_INITIALIZER};
}

enum error pack_open(struct pack *pack, int directory, bool writable)
{
	if (directory >= 0)
		return file_open(directory, FILE_CHUNKS, writable ? O_RDWR : O_RDONLY, &pack->file);
	pack->file = memfd_create("revfs-chunks", MFD_CLOEXEC);
	return pack->file >= 0 ? OK : fail_errno("cannot make a file in memory");
}

void pack_close(struct pack *pack)
{
	file_close(pack->file);
	codec_free(&pack->compressor);
	codec_free(&pack->decompressor);
	free(pack->compressed);
	block_map_free(&pack->map);
}

static uint64_t checksum_of(struct bytes stored, size_t length)
{
	return XXH3_64bits_withSeed(stored.data, stored.size, length);
}

static void publish_size(struct pack *pack)
{
	space_set_chunks(pack->space, pack->map.used * PACK_BLOCK);
}

enum error pack_mark(struct pack *pack, const struct chunk_place *place)
{
	const enum error error = block_map_take(&pack->map, place->block, chunk_blocks(place));
	if (error == ERR_EXISTS)
		return fail(ERR_CORRUPT, "two chunks claim block %" PRIu64, place->block);
	return error;
}

enum error pack_mark_all(struct pack *pack)
{
	uint64_t size;
	TRY(file_size(pack->file, FILE_CHUNKS, &size));
	const uint64_t end = larger(round_up(size, PACK_BLOCK) / PACK_BLOCK, pack->map.end);
	block_map_free(&pack->map);
	TRY(block_map_take(&pack->map, 0, end));
	publish_size(pack);
	return OK;
}

/* Costs a system call for each run of free blocks that is not a hole already. */
static void punch_free_blocks(const struct pack *pack)
{
	const struct block_map *map = &pack->map;
	for (uint64_t block = 0; block < map->end; block++) {
		const uint64_t first = block;
		while (block < map->end && !block_map_has(map, block))
			block++;
		if (block == first)
			continue;
		const off_t data = lseek(pack->file, (off_t)(first * PACK_BLOCK), SEEK_DATA);
		if (data >= 0 && (uint64_t)data < block * PACK_BLOCK)
			file_punch(pack->file, first * PACK_BLOCK, (block - first) * PACK_BLOCK);
	}
}

enum error pack_sweep(struct pack *pack, bool writable)
{
	uint64_t size;
	TRY(file_size(pack->file, FILE_CHUNKS, &size));
	publish_size(pack);
	const uint64_t end = pack->map.end * PACK_BLOCK;
	if (size < end)
		(void)health_report(pack->health,
				    fail(ERR_CORRUPT, "the file %s is cut short", FILE_CHUNKS));
	if (writable && size > end && ftruncate(pack->file, (off_t)end) != 0)
		return fail_errno("cannot shorten %s", FILE_CHUNKS);
	if (writable && file_allocated(pack->file) > pack->map.used * PACK_BLOCK)
		punch_free_blocks(pack);
	return OK;
}

static int compare_places(const void *a, const void *b)
{
	const uint64_t first = ((const struct chunk_place *)a)->block;
	const uint64_t second = ((const struct chunk_place *)b)->block;
	return (first > second) - (first < second);
}

static void release_blocks(struct pack *pack, uint64_t first, uint64_t count)
{
	/* The punch comes first: once they are free, the blocks may hold another chunk. */
	file_punch(pack->file, first * PACK_BLOCK, count * PACK_BLOCK);
	pthread_mutex_lock(&pack->map_lock);
	const uint64_t end = pack->map.end;
	block_map_release(&pack->map, first, count);
	/* If this fails, the file ends in a hole until the store is next opened. */
	if (pack->map.end < end)
		(void)!ftruncate(pack->file, (off_t)(pack->map.end * PACK_BLOCK));
	publish_size(pack);
	pthread_mutex_unlock(&pack->map_lock);
}

void pack_release(struct pack *pack, struct chunk_place *places, size_t count)
{
	if (count > 1)
		qsort(places, count, sizeof *places, compare_places);
	for (size_t i = 0; i < count;) {
		const uint64_t first = places[i].block;
		uint64_t end = first;
		for (; i < count && places[i].block == end; i++)
			end += chunk_blocks(&places[i]);
		release_blocks(pack, first, end - first);
	}
}

/* Picks the form in which a chunk is stored. `slot` is its place in the group. */
static struct bytes encode(struct pack *pack, struct bytes chunk, size_t slot)
{
	const uint64_t room = smaller(round_up(chunk.size, PACK_BLOCK) - PACK_BLOCK,
				      chunk.size - chunk.size / SAVING_MIN);
	uint8_t *out = pack->compressed + slot * CHUNK_SIZE;
	const size_t size = codec_compress(&pack->compressor, chunk, out, room);
	return size > 0 ? bytes_of(out, size) : chunk;
}

static enum error allocate(struct pack *pack, struct chunk_place *place)
{
	pthread_mutex_lock(&pack->map_lock);
	const enum error error = block_map_allocate(&pack->map, chunk_blocks(place), &place->block);
	publish_size(pack);
	pthread_mutex_unlock(&pack->map_lock);
	return error;
}

/* Whole blocks are written, so that neighbours go in one call and nothing is read back first. */
static enum error write_group(struct pack *pack, const struct bytes *forms,
			      const struct chunk_place *places, size_t count)
{
	static const uint8_t padding[PACK_BLOCK];
	for (size_t i = 0; i < count;) {
		struct iovec parts[2 * GROUP_MAX];
		size_t part_count = 0;
		const uint64_t first = places[i].block;
		for (uint64_t end = first; i < count && places[i].block == end; i++) {
			const size_t lacking = round_up(forms[i].size, PACK_BLOCK) - forms[i].size;
			parts[part_count++] = (struct iovec){(void *)forms[i].data, forms[i].size};
			if (lacking > 0)
				parts[part_count++] = (struct iovec){(void *)padding, lacking};
			end += chunk_blocks(&places[i]);
			pack->unsubmitted += forms[i].size + lacking;
		}
		TRY(file_write_parts(pack->file, FILE_CHUNKS, first * PACK_BLOCK, parts,
				     part_count));
	}
	return OK;
}

/* Keeps little unflushed, since a small save's flush may have to wait for all of it. */
static enum error start_writeback(struct pack *pack)
{
	if (pack->unsubmitted < WRITEBACK_WINDOW)
		return OK;
	pack->unsubmitted = 0;
	if (sync_file_range(pack->file, 0, 0,
			    SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE) == 0 ||
	    errno == ENOSYS)
		return OK;
	/* The kernel reports a failed writeback once, and it may be that of saved chunks. */
	return health_raise(pack->health, ALARM_IO, fail_errno("cannot write %s", FILE_CHUNKS));
}

/* Stores the next group of `data`, and counts in `done` every place that it allocates. */
static enum error store_group(struct pack *pack, struct bytes *data, bool accepted,
			      struct chunk_place *places, size_t *done)
{
	struct bytes forms[GROUP_MAX];
	size_t count = 0;
	for (; count < GROUP_MAX && data->size > 0; count++, ++*done) {
		const struct bytes chunk = bytes_of(data->data, smaller(data->size, CHUNK_SIZE));
		forms[count] = encode(pack, chunk, count);
		places[count] =
			(struct chunk_place){.checksum = checksum_of(forms[count], chunk.size),
					     .stored = (uint32_t)forms[count].size,
					     .length = (uint32_t)chunk.size};
		TRY(allocate(pack, &places[count]));
		*data = bytes_after(*data, chunk.size);
	}
	enum error error = write_group(pack, forms, places, count);
	while (is_out_of_space(error) && accepted &&
	       space_draw_reserve(pack->space, 4 * CHUNK_SIZE))
		error = write_group(pack, forms, places, count);
	if (error == OK)
		return start_writeback(pack);
	return health_raise(pack->health, is_out_of_space(error) ? ALARM_NOSPACE : ALARM_IO, error);
}

enum error pack_write(struct pack *pack, struct bytes data, bool accepted,
		      struct chunk_place *places)
{
	TRY(health_check_writable(pack->health));
	size_t done = 0;
	pthread_mutex_lock(&pack->write_lock);
	if (pack->compressed == NULL)
		pack->compressed = malloc(GROUP_MAX * CHUNK_SIZE);
	enum error error = pack->compressed != NULL ? OK : ERR_NO_MEMORY;
	while (error == OK && data.size > 0)
		error = store_group(pack, &data, accepted, places + done, &done);
	pthread_mutex_unlock(&pack->write_lock);
	if (error != OK)
		pack_release(pack, places, done);
	return error;
}

static enum error read_stored(struct pack *pack, const struct chunk_place *place, void *out)
{
	const uint64_t offset = place->block * PACK_BLOCK;
	TRY(file_read(pack->file, FILE_CHUNKS, offset, out, place->stored));
	if (checksum_of(bytes_of(out, place->stored), place->length) == place->checksum)
		return OK;
	return fail(ERR_CORRUPT, "the chunk at byte %" PRIu64 " of the file %s fails its checksum",
		    offset, FILE_CHUNKS);
}

enum error pack_read_stored(struct pack *pack, const struct chunk_place *place, void *out)
{
	return health_report(pack->health, read_stored(pack, place, out));
}

enum error pack_read(struct pack *pack, const struct chunk_place *place, void *out)
{
	if (place->stored == place->length)
		return pack_read_stored(pack, place, out);
	uint8_t *stored = malloc(place->stored);
	enum error error = stored != NULL ? read_stored(pack, place, stored) : ERR_NO_MEMORY;
	if (error == OK) {
		pthread_mutex_lock(&pack->read_lock);
		error = codec_decompress(&pack->decompressor, bytes_of(stored, place->stored), out,
					 place->length);
		pthread_mutex_unlock(&pack->read_lock);
	}
	free(stored);
	return health_report(pack->health, error);
}
