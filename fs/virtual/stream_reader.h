/*
 * Answers the kernel's requests from a stream. It holds a bounded window of the stream's bytes,
 * and parks the requests that have to wait. All of it runs under the file system's lock.
 */
#pragma once

#include "fs/runtime/node.h"
#include "fs/virtual/stream.h"

/* The mount's list of the readers that wait for a change. Free it before the scheduler. */
enum error waiting_readers_create(struct fs *fs);
void waiting_readers_free(struct fs *fs);

/* How many of the open readers have ever had to wait. The status shows these as watchers. */
uint64_t watcher_count(const struct fs *fs);

struct stream_reader;

/*
 * Sends the reply: `data`, which is empty at the end, or else `error` and the thread's error
 * message.
 */
typedef void read_reply(fuse_req_t request, enum error error, struct bytes data);

struct reader_config {
	struct stream *stream; /* taken over, even on failure; or NULL */
	struct buffer *head;   /* taken over: bytes that come before the stream's; or NULL */
	size_t behind;	       /* how much to keep of what lies before the latest read */
	read_reply *reply;
};

enum error reader_open(struct fs *fs, const struct reader_config *config,
		       struct stream_reader **reader);

/* Answers the parked reads with `error`, or with end of file if that is OK. NULL is ignored. */
void reader_close(struct stream_reader *reader, enum error error);

/* As reader_close, but the parked reads still get their bytes. Only for a stream that ends. */
void reader_retire(struct stream_reader *reader);

enum read_manner {
	READ_SOME,  /* whatever there is, as soon as there is any */
	READ_LINE,  /* likewise, but one line at most */
	READ_FULL,  /* fewer bytes only at the end, or before an error */
	READ_PAGES, /* fewer only at the end, since the page cache takes a short read for EOF */
};

struct read {
	fuse_req_t request;
	uint64_t offset;
	size_t size;
	enum read_manner manner;
	bool nonblocking; /* ERR_WOULD_BLOCK in place of a wait */
};

/*
 * Replies now or later, in the order of the calls. It may block, and the reader may be closed
 * meanwhile.
 */
void reader_read(struct stream_reader *reader, const struct read *read);

/* Whether the window still holds `offset`, or has yet to reach it. */
bool reader_reaches(const struct stream_reader *reader, uint64_t offset);

/* Where the latest reply ended. */
uint64_t reader_position(const struct stream_reader *reader);

/*
 * Whether a read at the current position would be answered at once. From now on, `*waiter` is
 * notified whenever bytes arrive, unless it is NULL. The reader keeps the pointer `waiter` until it
 * is closed, and the caller may change what that points to.
 */
bool reader_poll(struct stream_reader *reader, struct fuse_pollhandle *const *waiter);

/*
 * Reads a finite stream to its end to count its bytes, and closes it. Blocks, and can be cancelled.
 */
enum error stream_measure(struct fs *fs, struct stream *stream, uint64_t *size);
