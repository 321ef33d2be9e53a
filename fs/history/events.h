/* Event lines: REVISION, TIME, UID, put or delete, and PATH, with tabs between them. */
#pragma once

#include "fs/text/revision.h"
#include "fs/virtual/stream.h"

/*
 * Appends a record's line and its newline. Returns false, and appends nothing, if the key lies
 * outside `prefix`. `path` is scratch space, and holds the unescaped path afterwards. Needs no
 * lock.
 */
bool event_line(struct bytes prefix, const struct record *record, struct buffer *path,
		struct buffer *out);

struct event_query {
	struct bytes path; /* from the root; events at and below it */
	int64_t from;	   /* the first revision; 0 for every row that is kept */
	int64_t until;	   /* the last one, which is on disk; 0 to wait for more, for ever */
};

/*
 * The lines of a query, oldest first. If compaction would leave a gap in them, this call or a later
 * read fails with ERR_COMPACTED.
 */
enum error event_stream_open(struct fs *fs, const struct event_query *query,
			     struct stream **stream);

/*
 * The revision at which a watch from `spec` starts. For a time, that is the first revision after
 * it. For any other REV, it is that revision itself.
 */
enum error event_first_revision(struct mvcc *mvcc, const struct revision_spec *spec, int64_t *from);
