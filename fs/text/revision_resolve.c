/* Resolving a REV to a revision of a keyspace, or explaining why it names none. */
#include <inttypes.h>

#include "fs/text/escape.h"
#include "fs/text/notice.h"
#include "fs/text/revision.h"
#include "fs/text/timestamp.h"
#include "mvcc/history.h"
#include "mvcc/tag.h"
#include "store/base/clock.h"

static int64_t oldest_kept(struct mvcc *mvcc)
{
	const int64_t compacted = mvcc_compact_revision(mvcc);
	return compacted > 0 ? compacted : 1;
}

/* Fails with "TIME REASON". The time is in UTC, since the user's time zone is not known here. */
static enum error refuse_time(enum error code, int64_t time_ms, const char *reason, int64_t oldest)
{
	struct buffer text = {0};
	if (time_ms > 0)
		timestamp_format(time_ms, &text);
	else
		buffer_append(&text, BYTES("that time"));
	buffer_printf(&text, " %s", reason);
	if (oldest > 0)
		buffer_printf(&text, "; the oldest kept revision is %" PRId64, oldest);
	const char *message = buffer_string(&text);
	code = message != NULL ? fail(code, "%s", message) : ERR_NO_MEMORY;
	buffer_free(&text);
	return code;
}

/* For a time in compacted history. */
static enum error kept_number_at(struct mvcc *mvcc, int64_t time_ms, int64_t *revision)
{
	struct kept_revision kept;
	TRY(history_kept_at(mvcc, time_ms, &kept));
	*revision = kept.revision;
	if (time_ms < kept.until_ms || time_ms == kept.from_ms)
		return OK;
	/* A restore must not go back further than it was asked to, and say nothing. */
	if (notice_is_muted())
		return ERR_COMPACTED;
	struct buffer text = {0};
	timestamp_format(time_ms, &text);
	buffer_printf(&text,
		      " is not kept exactly; the newest kept revision before it is %" PRId64
		      ", of ",
		      kept.revision);
	timestamp_format(kept.from_ms, &text);
	const char *line = buffer_string(&text);
	if (line != NULL)
		notice_add("%s", line);
	buffer_free(&text);
	return line != NULL ? OK : ERR_NO_MEMORY;
}

static enum error number_at(struct mvcc *mvcc, int64_t time_ms, int64_t *revision)
{
	enum error error = history_revision_at(mvcc, time_ms, revision);
	if (error == ERR_COMPACTED)
		error = kept_number_at(mvcc, time_ms, revision);
	if (error == ERR_COMPACTED)
		return refuse_time(error, time_ms, "lies in compacted history", oldest_kept(mvcc));
	if (error == ERR_NOT_FOUND)
		return refuse_time(ERR_RANGE, time_ms,
				   "is before the first change with a known time",
				   oldest_kept(mvcc));
	if (error == ERR_INVALID)
		return refuse_time(error, time_ms, error_message(error), 0);
	return error;
}

static enum error number_of_tag(struct mvcc *mvcc, struct bytes name, int64_t *revision)
{
	const enum error error = tag_find(mvcc, name, revision);
	if (error == ERR_NOT_FOUND)
		return fail(ERR_INVALID,
			    "there is no tag '%s'; a revision is a number, latest, -K, a tag or a "
			    "time such as 5m-ago",
			    SHOWN(name));
	return error;
}

struct revision_spec revision_prefer_tag(struct mvcc *mvcc, const struct revision_spec *spec)
{
	int64_t revision;
	if (spec->kind != REVISION_TIME || spec->tag.size == 0)
		return *spec;
	if (tag_find(mvcc, spec->tag, &revision) == OK)
		return (struct revision_spec){.kind = REVISION_TAG, .tag = spec->tag};
	error_clear();
	return (struct revision_spec){.kind = REVISION_TIME, .number = spec->number};
}

enum error revision_number(struct mvcc *mvcc, const struct revision_spec *spec, int64_t *revision)
{
	const struct revision_spec meant = revision_prefer_tag(mvcc, spec);
	spec = &meant;
	if (spec->kind == REVISION_TIME)
		return number_at(mvcc, spec->number, revision);
	if (spec->kind == REVISION_TAG)
		return number_of_tag(mvcc, spec->tag, revision);
	const int64_t current = mvcc_revision(mvcc);
	*revision = spec->kind == REVISION_BACK ? current - spec->number : spec->number;
	if (*revision >= 1)
		return OK;
	if (spec->kind == REVISION_BACK)
		return fail(ERR_RANGE,
			    "-%" PRId64 " is before the first revision; the latest is %" PRId64,
			    spec->number, current);
	return fail(ERR_RANGE, "there is no revision 0; the first is 1");
}

enum error revision_check(struct mvcc *mvcc, int64_t revision)
{
	if (revision < 1)
		return fail(ERR_RANGE, "there is no revision %" PRId64 "; the first is 1",
			    revision);
	const enum error error = mvcc_check_revision(mvcc, revision);
	if (error == ERR_FUTURE)
		return fail(error, "revision %" PRId64 " is in the future; the latest is %" PRId64,
			    revision, mvcc_revision(mvcc));
	if (error == ERR_COMPACTED && revision < oldest_kept(mvcc))
		return fail(error,
			    "revision %" PRId64 " was compacted; the oldest kept is %" PRId64,
			    revision, oldest_kept(mvcc));
	if (error == ERR_COMPACTED)
		return fail(error,
			    "revision %" PRId64 " was compacted by the cluster before this replica "
			    "saw it",
			    revision);
	return error;
}

enum error revision_resolve(struct mvcc *mvcc, const struct revision_spec *spec, int64_t *revision)
{
	TRY(revision_number(mvcc, spec, revision));
	return revision_check(mvcc, *revision);
}

enum error revision_resolve_bound(struct mvcc *mvcc, struct bytes text, int64_t *revision)
{
	struct revision_spec spec;
	TRY(revision_parse(text, &spec));
	const enum error error = revision_number(mvcc, &spec, revision);
	if (error == ERR_RANGE || error == ERR_COMPACTED) {
		*revision = 0;
		return OK;
	}
	return error == OK && *revision > mvcc_revision(mvcc) ? revision_check(mvcc, *revision)
							      : error;
}

enum error revision_resolve_text(struct mvcc *mvcc, struct bytes text, int64_t *revision)
{
	struct revision_spec spec;
	TRY(revision_parse(text, &spec));
	return revision_resolve(mvcc, &spec, revision);
}

enum error revision_refuse_future(const struct revision_spec *spec)
{
	if (spec->kind == REVISION_TIME && spec->number > clock_wall_ms())
		return refuse_time(ERR_FUTURE, spec->number, "is in the future", 0);
	return OK;
}
