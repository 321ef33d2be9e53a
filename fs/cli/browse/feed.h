/*
 * Lines that a child process prints, read only as far as they are wanted. The screen never waits
 * for the daemon, the pipe stops a child that is far enough ahead, and a kill cancels its work.
 */
#pragma once

#include <sys/types.h>

#include "store/base/buffer.h"

/* Zero it first; it can be started many times. */
struct feed {
	pid_t pid; /* 0 once all has been read */
	int input; /* the pipe, while `pid` is not 0 */
	struct buffer text;
	struct buffer ends;    /* a size_t for each whole line: where the next one starts */
	struct buffer failure; /* once it has ended: the error message, or empty */
};

/* Runs in the child, and prints lines with no control characters but tabs and colours. */
typedef enum error feed_producer(const void *context);

/* Stops the earlier child, and forgets its lines. */
enum error feed_start(struct feed *feed, feed_producer *produce, const void *context);

/* Reads once. Call it when `input` is readable. */
enum error feed_read(struct feed *feed);

size_t feed_count(const struct feed *feed);

/* Without its newline. It is valid until the next read. */
struct bytes feed_line(const struct feed *feed, size_t index);

/* Stops the child, and leaves the feed as if zeroed. */
void feed_free(struct feed *feed);
