/*
 * REV: a number, "latest", "-K", a tag, a TIME, or the path of one under @rev, @tag or @at. Every
 * failure comes with an error message.
 */
#pragma once

#include "fs/text/words.h"
#include "mvcc/mvcc.h"

enum revision_kind {
	REVISION_NUMBER,
	REVISION_BACK, /* `number` revisions before the current one; "latest" is 0 */
	REVISION_TIME, /* `number` is in milliseconds since 1970 */
	REVISION_TAG,
};

struct revision_spec {
	enum revision_kind kind;
	int64_t number;
	/*
	 * Borrowed from the text. A TIME such as "today" is a valid tag's name too. It then has
	 * that name here, and means the tag if that exists.
	 */
	struct bytes tag;
};

#define REVISION_LATEST ((struct revision_spec){.kind = REVISION_BACK})

/*
 * Parses a REV without looking at any keyspace. A TIME is read in this process's time zone. Fails
 * with ERR_INVALID or ERR_RANGE.
 */
enum error revision_parse(struct bytes text, struct revision_spec *spec);

/*
 * Parses a REV from the front of `words`, and sets `*used` to the number of words that it took. A
 * TIME may take several ("5 minutes ago", "2026-12-21 10:00"). `count` is at least 1.
 */
enum error revision_parse_words(const struct bytes *words, size_t count, struct revision_spec *spec,
				size_t *used);

/* Whether `word` is a time of day, such as 15:00, that may as well be a file's name. */
bool revision_word_is_clock(struct bytes word);

/*
 * Whether the words are like `yesterday 15:00`, which can be one TIME, or a REV and a PATH. They
 * are the latter if there has been such a file, since a wrong guess must not widen a restore.
 */
bool revision_words_may_end_in_path(const struct bytes *words, size_t count);

/* "A..B", where an end that is left out is the latest. */
enum error revision_parse_range(struct bytes text, struct revision_spec ends[2]);

/*
 * Appends the REV `text` as one word, with a TIME made absolute, so that the daemon reads it alike
 * in any time zone and at any later time.
 */
enum error revision_make_portable(struct bytes text, struct buffer *out);
void revision_format(const struct revision_spec *spec, struct buffer *out);

/* `spec`, or the tag that wins over it. Whoever treats a TIME in a special way calls this first. */
struct revision_spec revision_prefer_tag(struct mvcc *mvcc, const struct revision_spec *spec);

/*
 * Finds the revision number that `spec` names, without checking that it is readable. A TIME in the
 * future names the current revision. ERR_INVALID for an unknown tag, or for a TIME that is
 * ambiguous because the clock was changed. ERR_RANGE or ERR_COMPACTED for a point before the start
 * of the history.
 */
enum error revision_number(struct mvcc *mvcc, const struct revision_spec *spec, int64_t *revision);

/* As mvcc_check_revision, with "revision 12 was compacted; the oldest kept is 40" and the like. */
enum error revision_check(struct mvcc *mvcc, int64_t revision);

/* revision_number, then revision_check. The _text form calls revision_parse first. */
enum error revision_resolve(struct mvcc *mvcc, const struct revision_spec *spec, int64_t *revision);
enum error revision_resolve_text(struct mvcc *mvcc, struct bytes text, int64_t *revision);

/* For the end of a listing, which may be compacted. A point before the history's start gives 0. */
enum error revision_resolve_bound(struct mvcc *mvcc, struct bytes text, int64_t *revision);

/*
 * Fails with ERR_FUTURE for a TIME in the future. Compaction checks this, because such a typo would
 * drop all history.
 */
enum error revision_refuse_future(const struct revision_spec *spec);

/* ERR_INVALID unless `name` can be a file's name and revision_parse can take it for a tag. */
enum error tag_name_check(struct bytes name);
