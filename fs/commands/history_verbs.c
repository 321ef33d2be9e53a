/* The verbs tag and restore, and those behind `revfs log`, `diff`, `watch` and `tag`. */
#include <inttypes.h>

#include "fs/commands/call_path.h"
#include "fs/commands/table.h"
#include "fs/history/batches.h"
#include "fs/history/events.h"
#include "fs/history/restore.h"
#include "fs/history/revision_lookup.h"
#include "fs/history/streams.h"
#include "fs/runtime/syncer.h"
#include "fs/text/escape.h"
#include "fs/text/json.h"
#include "fs/text/number.h"
#include "mvcc/history.h"
#include "mvcc/tag.h"
#include "store/base/byte_list.h"

/* The command line asks for a reply in JSON through the payload. */
static bool wants_json(const struct call *call)
{
	return bytes_equal(call->payload, BYTES("json"));
}

/* Takes over `object`. */
static void reply_json(struct call *call, json_t *object, const char *name, struct bytes text)
{
	const bool whole = object != NULL && json_put_bytes(object, name, text);
	json_append_text(whole ? object : NULL, &call->reply);
	buffer_append_byte(&call->reply, '\n');
	json_decref(object);
}

static enum error resolve_diff_end(struct call *call, size_t index, int64_t *revision)
{
	struct revision_spec spec;
	TRY(revision_parse(call->arguments[index], &spec));
	return lookup_diff_end(call->fs, &spec, revision);
}

static void reply_tag(struct call *call, const char *action, int64_t revision)
{
	if (wants_json(call))
		reply_json(call, json_pack("{sI}", "revision", (json_int_t)revision), "name",
			   call->arguments[0]);
	else
		buffer_printf(&call->reply, "%s revision %" PRId64 " as %s\n", action, revision,
			      SHOWN(call->arguments[0]));
}

static enum error run_tag(struct call *call)
{
	struct mvcc *mvcc = call->fs->mvcc;
	const struct bytes name = call->arguments[0];
	struct revision_spec spec = REVISION_LATEST;
	size_t used = 0;
	int64_t revision;
	TRY(tag_name_check(name));
	if (call->argument_count > 1)
		TRY(revision_parse_words(call->arguments + 1, call->argument_count - 1, &spec,
					 &used));
	if (1 + used < call->argument_count)
		return fail(ERR_INVALID, "unexpected '%s'; usage: tag NAME [REV]",
			    SHOWN(call->arguments[1 + used]));
	TRY(lookup_revision(call->fs, &spec, &revision));
	const enum error error = tag_create(mvcc, name, revision);
	if (error == ERR_EXISTS && tag_find(mvcc, name, &revision) == OK)
		return fail(error,
			    "the tag %s names revision %" PRId64
			    " already; remove it first with revfs tag -d",
			    SHOWN(name), revision);
	if (error == ERR_COMPACTED)
		TRY(revision_check(mvcc, revision));
	if (error == OK)
		reply_tag(call, "tagged", revision);
	return error;
}

static enum error run_untag(struct call *call)
{
	const struct bytes name = call->arguments[0];
	int64_t revision;
	const enum error error = tag_find(call->fs->mvcc, name, &revision);
	if (error == ERR_NOT_FOUND)
		return fail(error, "there is no tag '%s'; revfs tag lists them", SHOWN(name));
	TRY(error);
	TRY(tag_remove(call->fs->mvcc, name));
	reply_tag(call, "untagged", revision);
	return OK;
}

static void add_tag(void *tags, struct bytes name, int64_t revision)
{
	byte_list_add(tags, name);
	byte_list_add(tags, bytes_of(&revision, sizeof revision));
}

static enum error reply_tag_line(struct call *call, struct bytes name, int64_t revision)
{
	buffer_append(&call->reply, name);
	buffer_printf(&call->reply, "\t%" PRId64, revision);
	if (bytes_equal(call->payload, BYTES("with-times"))) {
		int64_t time_ms = 0;
		const enum error error = history_time_of_tag(call->fs->mvcc, revision, &time_ms);
		/* The tags of a damaged store must still be listed. */
		if (error != ERR_CORRUPT)
			TRY(error);
		buffer_printf(&call->reply, "\t%" PRId64, time_ms);
	}
	buffer_append_byte(&call->reply, '\n');
	return OK;
}

/*
 * Lines of a name, which holds no white space, a tab and a revision. The payload `with-times` adds
 * a tab and the revision's time in milliseconds, or 0.
 */
static enum error run_tags(struct call *call)
{
	struct buffer tags = {0};
	enum error error = tag_each(call->fs->mvcc, add_tag, &tags);
	if (error == OK)
		error = buffer_status(&tags);
	struct bytes rest = buffer_bytes(&tags);
	for (struct bytes name, number;
	     error == OK && byte_list_next(&rest, &name) && byte_list_next(&rest, &number);) {
		int64_t revision;
		memcpy(&revision, number.data, sizeof revision);
		error = reply_tag_line(call, name, revision);
	}
	buffer_free(&tags);
	return error;
}

static void reply_restored(struct call *call, struct bytes path, int64_t from,
			   const struct restore_result *done)
{
	const bool changed = done->restored + done->deleted > 0;
	if (wants_json(call)) {
		json_t *object = json_pack(
			"{sIsIsIsIsI}", "revision", (json_int_t)done->revision, "from",
			(json_int_t)from, "restored", (json_int_t)done->restored, "deleted",
			(json_int_t)done->deleted, "expired", (json_int_t)done->expired);
		if (done->first != 0)
			call->reply.failed |= json_object_set_new(object, "first",
								  json_integer(done->first)) != 0;
		reply_json(call, object, "path", path);
		return;
	}
	struct shown space;
	const char *subject = path.size > 0 ? escape_shown(path, &space) : "everything";
	if (changed) {
		buffer_printf(&call->reply, "restored %s from revision %" PRId64 " as ", subject,
			      from);
		revisions_append(done->first, done->revision, &call->reply);
		buffer_printf(&call->reply, " (%" PRIu64 " put back, %" PRIu64 " deleted)",
			      done->restored, done->deleted);
	} else {
		buffer_printf(&call->reply, "%s is as it was at revision %" PRId64 " already",
			      subject, from);
	}
	if (done->expired > 0)
		buffer_printf(&call->reply, ", except for %" PRIu64 " whose lease has ended",
			      done->expired);
	buffer_append_byte(&call->reply, '\n');
}

static enum error restore(struct call *call, const struct revision_spec *spec,
			  struct restore_request request, struct bytes message)
{
	struct restore_result done;
	TRY(lookup_revision(call->fs, spec, &request.revision));
	if (!request.dry_run) {
		const struct action_label label = {.kind = ACTION_RESTORE, .message = message};
		TRY(command_begin_action(call, label));
		request.author = caller_author(&call->caller);
	}
	const enum error error = restore_path(call->fs, &request, &done);
	if (error == ERR_COMPACTED)
		TRY(revision_check(call->fs->mvcc, request.revision));
	if (error == OK)
		reply_restored(call, request.path, request.revision, &done);
	return error;
}

static enum error run_restore(struct call *call)
{
	const struct bytes *words = call->arguments;
	const size_t count = call->argument_count;
	bool ends_with_path = false;
	if (revision_words_may_end_in_path(words, count))
		TRY(call_path_has_versions(call, words[1], &ends_with_path));

	struct revision_spec spec;
	size_t used;
	TRY(revision_parse_words(words, count - ends_with_path, &spec, &used));
	if (used + 1 < count)
		return fail(ERR_INVALID,
			    "restore takes one PATH; put quotes around one with spaces");
	struct restore_request request = {0};
	TRY(call_path(call, used < count ? words[used] : BYTES("/"), &request.path));
	return restore(call, &spec, request, BYTES(""));
}

/* The mode `list` is a dry run whose reply starts with a line for each path. */
static enum error restore_with(struct call *call, bool batched)
{
	const struct bytes mode = call->arguments[2];
	struct restore_request request = {
		.batched = batched,
		.dry_run = !text_is(mode, "apply"),
		.listing = text_is(mode, "list") ? &call->reply : NULL,
		.touch = text_is(call->arguments[3], "touch"),
	};
	struct revision_spec spec;
	TRY(revision_parse(call->arguments[0], &spec));
	TRY(call_path(call, call->arguments[1], &request.path));
	return restore(call, &spec, request, call->arguments[4]);
}

static enum error run_restore_with(struct call *call)
{
	return restore_with(call, false);
}

static enum error run_restore_batched(struct call *call)
{
	return restore_with(call, true);
}

static enum error run_diff(struct call *call)
{
	struct diff_query query = {.path = call->arguments[0], .as_reports = true};
	TRY(resolve_diff_end(call, 1, &query.before));
	TRY(resolve_diff_end(call, 2, &query.after));
	return diff_stream_open(call->fs, &query, &call->stream);
}

static enum error run_log(struct call *call)
{
	struct fs *fs = call->fs;
	struct log_query query = {.path = call->arguments[0],
				  .with_before = text_is(call->arguments[3], "with-before")};
	int64_t limit;
	TRY(integer_parse_within(call->arguments[2], 0, INT64_MAX, &limit));
	query.limit = (uint64_t)limit;
	const enum error error = revision_resolve_bound(fs->mvcc, call->arguments[1], &query.after);
	query.until = mvcc_revision(fs->mvcc);
	TRY(fs_make_durable(fs, query.until));
	return error != OK ? error : log_stream_open(fs, &query, &call->stream);
}

static enum error run_version(struct call *call)
{
	int64_t revision;
	TRY(integer_parse(call->arguments[1], &revision));
	return version_stream_open(call->fs, call->arguments[0], revision, &call->stream);
}

/* An empty FROM_REV means from now on. */
static enum error run_watch(struct call *call)
{
	struct mvcc *mvcc = call->fs->mvcc;
	struct event_query query = {.path = call->arguments[0], .from = mvcc_revision(mvcc) + 1};
	if (call->arguments[1].size > 0) {
		struct revision_spec spec;
		TRY(revision_parse(call->arguments[1], &spec));
		TRY(event_first_revision(mvcc, &spec, &query.from));
	}
	return event_stream_open(call->fs, &query, &call->stream);
}

const struct verb history_verbs[] = {
	{"tag", "NAME [REV]", 1, WORDS_MAX, .writes = true, .in_ctl = true, .run = run_tag},
	{"restore", "REV [PATH]", 1, WORDS_MAX, .writes = true, .in_ctl = true, .run = run_restore},
	{"restore-with", "REV PATH apply|dry-run|list plain|touch MESSAGE", 5, 5, .writes = true,
	 .run = run_restore_with},
	{"restore-batched", "REV PATH apply|dry-run|list plain|touch MESSAGE", 5, 5, .writes = true,
	 .run = run_restore_batched},
	{"untag", "NAME", 1, 1, .writes = true, .run = run_untag},
	{"tags", "", 0, 0, .run = run_tags},
	{"log", "PATH SINCE LIMIT plain|with-before", 4, 4, .run = run_log},
	{"diff", "PATH REV REV", 3, 3, .run = run_diff},
	{"version", "KEY REVISION", 2, 2, .run = run_version},
	{"watch", "PATH FROM_REV", 2, 2, .run = run_watch},
	{0},
};
