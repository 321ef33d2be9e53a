/* The frames of a stream, each with a checksum that covers all before it. See
 * docs/internals/stream.md. */
#pragma once

#include "store/base/buffer.h"

#define STREAM_MAGIC BYTES("revfs stream 1\n")
#define FRAME_HEAD_SIZE 5
#define FRAME_CHECKSUM_SIZE 8
#define FRAME_PAYLOAD_MAX ((size_t)1088 << 10) /* the largest is a note with its name */

/* The numbers are part of the format. They never fall, except among the four that make up rows. */
enum frame_type {
	FRAME_HEADER = 1,
	FRAME_ERA = 2,
	FRAME_GAP = 3,
	FRAME_KEPT = 4,
	FRAME_LABEL = 5,
	FRAME_ROW = 6,
	FRAME_DATA = 7,
	FRAME_HOLE = 8,
	FRAME_TAG = 9,
	FRAME_LEASE = 10,
	FRAME_NOTE = 11,
	FRAME_END = 12,
};

struct stream_frame {
	enum frame_type type;
	struct bytes payload;
};

/* Zero it first. `out` may change between frames, and its owner checks it for a failure. */
struct frame_writer {
	struct buffer *out;
	uint64_t checksum;
	size_t start;
};

/* What is appended to `out` between these two is the payload. */
void frame_begin(struct frame_writer *writer, enum frame_type type);
void frame_end(struct frame_writer *writer);

/* A whole frame of some numbers and then `tail`. */
void frame_write(struct frame_writer *writer, enum frame_type type, const int64_t *numbers,
		 size_t count, struct bytes tail);

void frame_put_numbers(struct frame_writer *writer, const int64_t *numbers, size_t count);
/* Takes numbers off the front of a payload. False if it has too few. */
bool frame_take_numbers(struct bytes *rest, int64_t *numbers, size_t count);

struct stream_source {
	/* Blocks until it has read something. `*got` is 0 at the end. */
	enum error (*read)(void *context, void *out, size_t size, size_t *got);
	void *context;
};

/* Set `source`, and zero the rest. */
struct frame_reader {
	struct stream_source source;
	struct buffer window;
	size_t used;	 /* of the window */
	uint64_t offset; /* of the latest frame in the stream */
	uint64_t next_offset;
	uint64_t checksum;
};

/* The frame is valid until the next call. ERR_FORMAT if it is no stream, and ERR_CORRUPT. */
enum error frame_read(struct frame_reader *reader, struct stream_frame *frame);
/* ERR_CORRUPT if the source has any more bytes. */
enum error frame_reader_finish(struct frame_reader *reader);
void frame_reader_free(struct frame_reader *reader);

/* ERR_CORRUPT, with a message that names `what` is wrong with the latest frame, and its place. */
enum error frame_fail(const struct frame_reader *reader, const char *what);
