/* One change or difference, as the daemon hands it to `revfs log` and `revfs diff`. */
#pragma once

#include "fs/history/compare_versions.h"

#define VERSION_ABSENT 0
#define VERSION_COMPACTED (-1)

struct reported_version {
	int64_t revision; /* that made it, or one of the two above */
	uint64_t size;
	uint64_t mode;
};

/* Without padding, since it travels as it is. */
struct change_facts {
	int64_t revision; /* these three are of a change alone */
	int64_t time_ms;
	uint32_t author;
	uint32_t status; /* CHANGE_NONE marks where a log ends because `revision` was compacted */
	struct reported_version before;
	struct reported_version after;
};

struct change_report {
	struct change_facts facts;
	struct bytes key;
	struct bytes path;
	struct bytes line; /* as in @log or @diff, with its newline */
};

/* `record` may be NULL. */
struct reported_version reported_version_of(const struct fs *fs, const struct record *record);

void change_report_encode(const struct change_report *report, struct buffer *out);

/* Takes a delta, which borrows, off the front of `*input`. False if it has not all arrived. */
bool change_report_decode(struct bytes *input, struct change_report *report);
