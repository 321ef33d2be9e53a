/* One change or difference, as the daemon hands it to `revfs log` and `revfs diff`. */
#pragma once

#include "fs/history/compare_versions.h"

#define VERSION_ABSENT 0
#define VERSION_COMPACTED (-1)
#define VERSION_DROPPED (-2) /* purged or excluded */

struct reported_version {
	int64_t revision; /* the one that made it, or one of the constants above */
	uint64_t size;
	uint64_t mode;
};

static inline bool version_is_unknown(struct reported_version version)
{
	return version.revision == VERSION_COMPACTED || version.revision == VERSION_DROPPED;
}

/* It has no padding, since its bytes are sent as they are. */
struct change_facts {
	int64_t revision; /* this and the next two are set in a log, and not in a diff */
	int64_t time_ms;
	uint32_t author;
	/*
	 * An enum change_status. CHANGE_NONE marks that a log ends here, because `revision` was
	 * compacted.
	 */
	uint32_t status;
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

/*
 * Takes a report off the front of `*input`, and points into that. False if it has not all arrived.
 */
bool change_report_decode(struct bytes *input, struct change_report *report);
