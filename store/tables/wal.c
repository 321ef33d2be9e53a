/* The log's files and frames. docs/internals/format.md has the layout. */
#include "store/tables/wal.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "store/base/hash_table.h"
#include "store/disk/directory.h"
#include "store/disk/file.h"

#define SEGMENT_MAGIC "revfslog"
#define ZERO_RUN (16 * KIB)
#define ZERO_RUNS 64

/* Byte offsets of the big-endian fields. */
enum {
	SEGMENT_ID = 8,
	SEGMENT_SIZE = 16,
	SEGMENT_CHECKSUM = 24,
	SEGMENT_HEADER = 32
};
enum {
	FRAME_PREVIOUS = 8,
	FRAME_GENERATION = 16,
	FRAME_SEQUENCE = 24,
	FRAME_SIZE = 32
};

const char *log_segment_name(uint64_t generation)
{
	return generation % LOG_SEGMENTS == 0 ? FILE_SEGMENT_0 : FILE_SEGMENT_1;
}

static void encode_segment_header(const struct log *log, size_t index, uint8_t *out)
{
	memcpy(out, BYTES(SEGMENT_MAGIC).data, SEGMENT_ID);
	be64_store(out + SEGMENT_ID, log->id);
	be64_store(out + SEGMENT_SIZE, log->segment_size);
	be64_store(out + SEGMENT_CHECKSUM, hash_bytes(bytes_of(out, SEGMENT_CHECKSUM), index));
}

/* Blocks that were really written, unlike those of fallocate, flush without a metadata change. */
static enum error fill_segment(const struct log *log, size_t index, int file, size_t from)
{
	static const uint8_t zeros[ZERO_RUN];
	const char *name = log_segment_name(index);
	for (size_t offset = from; offset < log->segment_size;) {
		struct iovec parts[ZERO_RUNS];
		const size_t start = offset;
		size_t count = 0;
		for (; count < ZERO_RUNS && offset < log->segment_size; count++) {
			parts[count] = (struct iovec){
				(void *)zeros, smaller(ZERO_RUN, log->segment_size - offset)};
			offset += parts[count].iov_len;
		}
		TRY(file_write_parts(file, name, start, parts, count));
	}
	uint8_t header[SEGMENT_HEADER];
	encode_segment_header(log, index, header);
	TRY(file_write(file, name, 0, bytes_of(header, sizeof header)));
	return file_flush(file, name);
}

enum error log_create(const struct log *log, int directory)
{
	for (size_t i = 0; i < LOG_SEGMENTS; i++) {
		int file;
		TRY(file_open(directory, log_segment_name(i), O_WRONLY | O_CREAT | O_EXCL, &file));
		const enum error error = fill_segment(log, i, file, 0);
		file_close(file);
		TRY(error);
	}
	return OK;
}

enum error log_restore_segment(const struct log *log, size_t index, int directory)
{
	int file;
	uint64_t size;
	TRY(file_open(directory, log_segment_name(index), O_WRONLY | O_CREAT, &file));
	enum error error = file_size(file, log_segment_name(index), &size);
	if (error == OK)
		error = fill_segment(log, index, file, size);
	file_close(file);
	return error;
}

enum error log_read_header(int file, size_t index, struct log *log)
{
	const char *name = log_segment_name(index);
	uint8_t found[SEGMENT_HEADER];
	uint8_t wanted[SEGMENT_HEADER];
	TRY(file_read(file, name, 0, found, sizeof found));
	log->id = be64_load(found + SEGMENT_ID);
	log->segment_size = be64_load(found + SEGMENT_SIZE);
	encode_segment_header(log, index, wanted);
	if (memcmp(found, wanted, sizeof found) != 0 || log->segment_size < LOG_SEGMENT_MIN ||
	    log->segment_size > LOG_SEGMENT_MAX || log->segment_size % LOG_SECTOR != 0)
		return fail(ERR_CORRUPT, "%s is damaged: its header is overwritten", name);
	return OK;
}

static enum error open_segment(struct log *log, size_t index, int directory, bool writable)
{
	const char *name = log_segment_name(index);
	const uint64_t first_id = log->id;
	const size_t first_size = log->segment_size;
	uint64_t size;
	TRY(file_open(directory, name, writable ? O_RDWR : O_RDONLY, &log->files[index]));
	TRY(file_size(log->files[index], name, &size));
	TRY(file_open(directory, name, writable ? O_RDWR : O_RDONLY, &log->cached[index]));
	(void)fcntl(log->cached[index], F_SETFL, O_NOATIME);
	(void)posix_fadvise(log->cached[index], 0, 0, POSIX_FADV_RANDOM);
	TRY(log_read_header(log->files[index], index, log));
	if (index > 0 && (log->id != first_id || log->segment_size != first_size))
		return fail(ERR_CORRUPT, "%s is damaged: its header is overwritten", name);
	if (size < log->segment_size)
		return fail(ERR_CORRUPT, "the file %s is cut short", name);
	/* A process that was killed may have left its last frame in the page cache alone. */
	return writable ? file_flush(log->files[index], name) : OK;
}

enum error log_open(struct log *log, int directory, bool writable)
{
	*log = (struct log){.files = {-1, -1}, .cached = {-1, -1}};
	for (size_t i = 0; i < LOG_SEGMENTS; i++)
		TRY(open_segment(log, i, directory, writable));
	return OK;
}

void log_close(struct log *log)
{
	for (size_t i = 0; i < LOG_SEGMENTS && log->files[i] >= 0; i++) {
		file_close(log->files[i]);
		file_close(log->cached[i]);
		log->files[i] = -1;
	}
}

void log_bypass_cache(const struct log *log)
{
	for (size_t i = 0; i < LOG_SEGMENTS; i++) {
		struct statx status;
		if (log->files[i] < 0 ||
		    statx(log->files[i], "", AT_EMPTY_PATH, STATX_DIOALIGN, &status) != 0 ||
		    (status.stx_mask & STATX_DIOALIGN) == 0 ||
		    status.stx_dio_offset_align != LOG_SECTOR ||
		    status.stx_dio_mem_align > LOG_SECTOR)
			continue;
		(void)posix_fadvise(log->files[i], 0, 0, POSIX_FADV_DONTNEED);
		(void)fcntl(log->files[i], F_SETFL, O_DIRECT);
	}
}

/*
 * It must not ask for the file's times. Linux would then give the next write a new time, and on
 * some file systems every flush would write the inode as well as the frame.
 */
bool log_is_whole(const struct log *log, uint64_t generation)
{
	const size_t index = generation % LOG_SEGMENTS;
	uint64_t size;
	if (file_peek_size(log->files[index], &size) && size < log->segment_size)
		return false;
	uint8_t found[SEGMENT_HEADER];
	uint8_t wanted[SEGMENT_HEADER];
	encode_segment_header(log, index, wanted);
	return file_read(log->cached[index], log_segment_name(index), 0, found, sizeof found) !=
		       OK ||
	       memcmp(found, wanted, sizeof wanted) == 0;
}

enum error log_read(const struct log *log, uint64_t generation, uint8_t *image)
{
	return file_read(log->files[generation % LOG_SEGMENTS], log_segment_name(generation), 0,
			 image, log->segment_size);
}

/* The offset is part of it, so that a frame is sound only where it was written. */
static uint64_t frame_checksum(const struct log *log, const uint8_t *image, size_t offset,
			       size_t size)
{
	return hash_bytes(
		bytes_of(image + offset + FRAME_PREVIOUS, LOG_FRAME_HEADER - FRAME_PREVIOUS + size),
		log->id + offset);
}

bool log_frame_at(const struct log *log, const uint8_t *image, size_t offset, uint64_t above,
		  struct log_frame *frame)
{
	if (offset + LOG_FRAME_HEADER > log->segment_size)
		return false;
	const uint8_t *header = image + offset;
	const uint64_t size = be64_load(header + FRAME_SIZE);
	if (be64_load(header + FRAME_GENERATION) <= above ||
	    size > log->segment_size - offset - LOG_FRAME_HEADER ||
	    be64_load(header) != frame_checksum(log, image, offset, size))
		return false;
	*frame =
		(struct log_frame){.generation = be64_load(header + FRAME_GENERATION),
				   .chain = {be64_load(header + FRAME_SEQUENCE), be64_load(header)},
				   .previous = be64_load(header + FRAME_PREVIOUS),
				   .changes = bytes_of(header + LOG_FRAME_HEADER, size),
				   .end = round_up(offset + LOG_FRAME_HEADER + size, LOG_SECTOR)};
	return true;
}

bool log_frame_was_begun(const struct log *log, const uint8_t *image, size_t offset,
			 uint64_t generation, struct log_chain after)
{
	if (offset + LOG_FRAME_HEADER > log->segment_size)
		return false;
	const uint8_t *header = image + offset;
	return (after.checksum != 0 && be64_load(header + FRAME_PREVIOUS) == after.checksum) ||
	       (be64_load(header + FRAME_GENERATION) == generation &&
		be64_load(header + FRAME_SEQUENCE) == after.sequence + 1);
}

enum error log_append(const struct log *log, uint64_t generation, uint8_t *image, size_t offset,
		      size_t size, struct log_chain *chain)
{
	uint8_t *header = image + offset;
	be64_store(header + FRAME_PREVIOUS, chain->checksum);
	be64_store(header + FRAME_GENERATION, generation);
	be64_store(header + FRAME_SEQUENCE, chain->sequence + 1);
	be64_store(header + FRAME_SIZE, size);
	const uint64_t checksum = frame_checksum(log, image, offset, size);
	be64_store(header, checksum);
	const size_t padded = round_up(LOG_FRAME_HEADER + size, LOG_SECTOR);
	memset(header + LOG_FRAME_HEADER + size, 0, padded - LOG_FRAME_HEADER - size);

	/* A direct write to the first page would drop the header from the cache. */
	const int *files = offset < (size_t)getpagesize() ? log->cached : log->files;
	const int file = files[generation % LOG_SEGMENTS];
	TRY(file_write(file, log_segment_name(generation), offset, bytes_of(header, padded)));
	TRY(file_flush(file, log_segment_name(generation)));
	*chain = (struct log_chain){chain->sequence + 1, checksum};
	return OK;
}

enum error log_erase(const struct log *log, size_t index, size_t offset, size_t size, uint8_t *room)
{
	const int file = log->cached[index];
	const char *name = log_segment_name(index);
	TRY(file_read(file, name, offset, room, size));
	if (room[0] != 0 || memcmp(room, room + 1, size - 1) != 0) {
		memset(room, 0, size);
		TRY(file_write(file, name, offset, bytes_of(room, size)));
		TRY(file_flush(file, name));
	}
	/* Pages in the cache would slow down the direct writes of frames. */
	(void)posix_fadvise(file, (off_t)offset, (off_t)size, POSIX_FADV_DONTNEED);
	return OK;
}
