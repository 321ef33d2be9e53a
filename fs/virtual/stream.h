/* Bytes that are made as they are asked for: what a long virtual file or a long reply is fed by. */
#pragma once

#include "fs/runtime/fs.h"

/* About what one call of `produce` should add, and the rows that it should look at, at most. */
#define STREAM_PIECE_SIZE 65536
#define STREAM_PIECE_ROWS 4096

enum stream_state {
	STREAM_MORE, /* call again; it may have added nothing */
	STREAM_WAIT, /* call again after the next revision or compaction, or at `wake_ms` */
	STREAM_END,
};

/* Embed it, zeroed. Whoever reads it parks without a thread while it waits. */
struct stream {
	/*
	 * Appends the next piece. Runs WITHOUT the file system's lock, on one thread at a time, so
	 * it may scan, but may touch no node and may not wait for the disk. Between steps that can
	 * take long it asks cancel_check. `*state` starts as STREAM_MORE. What it appended is
	 * delivered even if it fails; the error, with its sentence, comes after that and ends the
	 * stream. The caller checks `out` for failure.
	 */
	enum error (*produce)(struct stream *stream, struct buffer *out, enum stream_state *state);
	/* Frees it, under the lock: the reader has closed or died, or the mount is ending. */
	void (*close)(struct stream *stream);
	int64_t wake_ms; /* if not 0, when a wait ends at the latest, on clock_steady_ms */
	/*
	 * It shows revisions as they come, up to mvcc_durable_revision. Its reader has the latest
	 * made durable first, and uses `wake_ms` to try again while the disk stalls.
	 */
	bool follows;
	/* Optional: until this revision exists it would only wait, so it is not even called. */
	int64_t wake_revision;
};
