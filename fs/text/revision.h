/* REV: a number, "latest", "-K", a tag or a TIME. Every failure comes with a sentence. */
#pragma once

#include "fs/text/words.h"
#include "mvcc/mvcc.h"

enum revision_kind {
	REVISION_NUMBER,
	REVISION_BACK, /* `number` before the current one; "latest" is 0 */
	REVISION_TIME, /* `number` is in milliseconds since 1970 */
	REVISION_TAG,
};

struct revision_spec {
	enum revision_kind kind;
	int64_t number;
	struct bytes tag; /* borrowed from the text */
};

#define REVISION_LATEST ((struct revision_spec){.kind = REVISION_BACK})

/* The syntax alone, with a TIME read in this process's zone. ERR_INVALID or ERR_RANGE. */
enum error revision_parse(struct bytes text, struct revision_spec *spec);

/*
 * Reads a REV from the front of `words`, where a TIME may be several ("5 minutes ago",
 * "2026-12-21 10:00"), and says how many it took. `count` is at least 1.
 */
enum error revision_parse_words(const struct bytes *words, size_t count, struct revision_spec *spec,
				size_t *used);

/* "A..B", where an end that is left out is the latest. */
enum error revision_parse_range(struct bytes text, struct revision_spec ends[2]);

/* Appends one word that means the same in any zone and at any later time as `text` does here. */
enum error revision_make_portable(struct bytes text, struct buffer *out);
void revision_format(const struct revision_spec *spec, struct buffer *out);

/*
 * The number that `spec` names, whether or not that is readable. A TIME still to come names the
 * current revision. ERR_INVALID for an unknown tag, or a TIME that a wrong clock leaves in doubt;
 * ERR_RANGE or ERR_COMPACTED for what lies before the history.
 */
enum error revision_number(struct mvcc *mvcc, const struct revision_spec *spec, int64_t *revision);

/* As mvcc_check_revision, with "revision 12 was compacted; the oldest kept is 40" and the like. */
enum error revision_check(struct mvcc *mvcc, int64_t revision);

/* revision_number, then revision_check; and both after revision_parse. */
enum error revision_resolve(struct mvcc *mvcc, const struct revision_spec *spec, int64_t *revision);
enum error revision_resolve_text(struct mvcc *mvcc, struct bytes text, int64_t *revision);

/* ERR_FUTURE for a TIME still to come. For compaction, where a slip would drop all history. */
enum error revision_refuse_future(const struct revision_spec *spec);

/* ERR_INVALID unless `name` can be a file's name and revision_parse takes it for a tag. */
enum error tag_name_check(struct bytes name);
