/* History as streams, for @diff and for the commands. Paths are relative to the root. */
#pragma once

#include "fs/virtual/stream.h"

struct diff_query {
	struct bytes path;
	int64_t before;
	int64_t after;
	bool as_reports; /* encoded as in change_report.h, in place of the lines of @diff */
};

/* Pins both revisions until it is closed. */
enum error diff_stream_open(struct fs *fs, const struct diff_query *query, struct stream **stream);

struct log_query {
	struct bytes path;
	int64_t after; /* the changes of this revision are left out; may be 0 */
	int64_t until; /* the last revision, which must be on disk */
	uint64_t limit;
	bool with_before; /* also look up the version that each change replaced */
};

/* Reports as in change_report.h, newest first. */
enum error log_stream_open(struct fs *fs, const struct log_query *query, struct stream **stream);

struct action_query {
	int64_t after; /* may be 0 */
	int64_t until;
	uint64_t limit;
	bool all; /* these three are the flags of action_report.h */
	bool only_deleted;
	bool brief;
};

/* Reports as in action_report.h. With no path it covers the whole tree. */
enum error action_stream_open(struct fs *fs, const struct action_query *query,
			      const struct bytes *paths, size_t path_count, struct stream **stream);

/* The reply of the verb `versions`; see action_report.h. `until` must be on disk. */
enum error file_versions_stream_open(struct fs *fs, struct bytes path, int64_t until,
				     struct stream **stream);

/* The bytes of the version that `revision` made of `key`; of a symlink, its target. */
enum error version_stream_open(struct fs *fs, struct bytes key, int64_t revision,
			       struct stream **stream);
