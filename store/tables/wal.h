/*
 * The write-ahead log: two preallocated segments of frames, each frame one flush. Generation N
 * fills segment N % 2 from its start, once the engine covers generation N - 2.
 */
#pragma once

#include "store/base/bytes.h"
#include "store/base/error.h"

#define LOG_SEGMENTS 2
#define LOG_SECTOR 512 /* frames start on one, so a torn write cannot hurt the frame before */
#define LOG_FRAME_HEADER 40
#define LOG_SEGMENT_MIN (UINT32_C(16) << 10)
#define LOG_SEGMENT_MAX (UINT32_C(64) << 20)

struct log {
	uint64_t id; /* the store's own, so that no other store's frames pass for ours */
	size_t segment_size;
	int files[LOG_SEGMENTS];
	int cached[LOG_SEGMENTS]; /* the same files, always through the page cache */
};

/* The end of the chain of frames so far. */
struct log_chain {
	uint64_t sequence;
	uint64_t checksum;
};

struct log_frame {
	uint64_t generation;
	struct log_chain chain; /* with this frame in it */
	uint64_t previous;	/* the checksum of the frame before */
	struct bytes changes;
	size_t end; /* where the next one starts */
};

const char *log_segment_name(uint64_t generation);

/* Writes and flushes empty segments for the `id` and `segment_size` of `log`. */
enum error log_create(const struct log *log, int directory);

/* Gives a damaged or missing segment its size and its header back, and keeps the rest of it. */
enum error log_restore_segment(const struct log *log, size_t index, int directory);

/* Takes `id` and `segment_size` from the header of one segment. */
enum error log_read_header(int file, size_t index, struct log *log);

/* Takes `id` and `segment_size` from the segments. Close it even if this fails. */
enum error log_open(struct log *log, int directory, bool writable);
void log_close(struct log *log);

/* Makes appending quicker where the disk allows it. Images must be page-aligned from then on. */
void log_bypass_cache(const struct log *log);

/* False if another program has cut the segment of a generation short, or overwritten it. */
bool log_is_whole(const struct log *log, uint64_t generation);

/* Reads the whole segment of a generation. */
enum error log_read(const struct log *log, uint64_t generation, uint8_t *image);

/* The sound frame at `offset` of a segment's image, if it is of a generation above `above`. */
bool log_frame_at(const struct log *log, const uint8_t *image, size_t offset, uint64_t above,
		  struct log_frame *frame);

/* Whether enough of a header is there to show that the frame which follows `after` was begun. */
bool log_frame_was_begun(const struct log *log, const uint8_t *image, size_t offset,
			 uint64_t generation, struct log_chain after);

/*
 * Fills in the header of the frame at `offset` of `image`, whose `size` bytes of changes are in
 * place already, and writes it. Blocks until it is on disk, and then extends `chain`. Before a
 * frame that ends the segment, call log_is_whole: the write would hide that the file was cut short.
 */
enum error log_append(const struct log *log, uint64_t generation, uint8_t *image, size_t offset,
		      size_t size, struct log_chain *chain);

/*
 * Makes a range of a segment zeros on disk, unless it is so already. It must lie past the frames
 * that are still needed, and no frame may be appended meanwhile. `room` takes `size` bytes.
 */
enum error log_erase(const struct log *log, size_t index, size_t offset, size_t size,
		     uint8_t *room);
