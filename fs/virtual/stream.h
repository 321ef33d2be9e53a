/* A source of bytes that are produced on demand, for a long virtual file or a long reply. */
#pragma once

#include "fs/runtime/fs.h"

/* Roughly the most bytes that one call of `produce` should append, and rows that it should read. */
#define STREAM_PIECE_SIZE 65536
#define STREAM_PIECE_ROWS 4096

enum stream_state {
	STREAM_MORE, /* call again; it may have added nothing */
	STREAM_WAIT, /* call again after the next revision or compaction, or at `wake_ms` */
	STREAM_END,
};

/* Embed it in a zeroed struct. While a stream waits, its reads are parked and occupy no thread. */
struct stream {
	/*
	 * Appends the next piece to `out`, whose allocation failures the caller checks. `*state`
	 * starts as STREAM_MORE.
	 *
	 * It runs WITHOUT the file system's lock, on one thread at a time. So it may scan the
	 * keyspace, but must not touch a node or wait for the disk. It calls cancel_check between
	 * steps that can take long. If it fails, what it appended is still delivered, and the error
	 * then ends the stream.
	 */
	enum error (*produce)(struct stream *stream, struct buffer *out, enum stream_state *state);
	/* Frees it, under the lock, once its reader has closed or died, or the mount is ending. */
	void (*close)(struct stream *stream);
	int64_t wake_ms; /* if not 0, the clock_steady_ms at which a wait times out */
	/*
	 * Set for a stream that shows new revisions as they come, up to mvcc_durable_revision. Its
	 * reader flushes the latest revision before each `produce`, and sets `wake_ms` to retry
	 * while the disk stalls.
	 */
	bool follows;
	/* Optional: `produce` is not called until this revision exists. */
	int64_t wake_revision;
};
