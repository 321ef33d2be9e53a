/* The verbs that look after the store: status, compact, sync, defrag, hash, alarm and backup. */
#include <inttypes.h>

#include "fs/text/escape.h"
#include "fs/text/revision.h"
#include "fs/views/status.h"
#include "fs/views/table.h"

/* All the arguments are one REV, which is the latest if there are none. */
static enum error parse_revision(const struct call *call, struct revision_spec *spec)
{
	size_t used = 0;
	*spec = REVISION_LATEST;
	if (call->argument_count > 0)
		TRY(revision_parse_words(call->arguments, call->argument_count, spec, &used));
	if (used < call->argument_count)
		return fail(ERR_INVALID, "\"%s\" follows the revision; give one revision alone",
			    SHOWN(call->arguments[used]));
	return OK;
}

static enum error run_status(struct call *call)
{
	status_render(call->fs, &call->reply);
	return OK;
}

static enum error run_compact(struct call *call)
{
	struct fs *fs = call->fs;
	struct revision_spec spec;
	int64_t revision;
	TRY(parse_revision(call, &spec));
	TRY(revision_refuse_future(&spec));
	TRY(revision_number(fs->mvcc, &spec, &revision));
	const int64_t compacted = mvcc_compact_revision(fs->mvcc);
	if (compacted > 0 && revision <= compacted)
		return fail(ERR_COMPACTED,
			    "cannot compact to revision %" PRId64
			    ": the store is compacted to %" PRId64 " already",
			    revision, compacted);
	if (revision > mvcc_revision(fs->mvcc))
		TRY(revision_check(fs->mvcc, revision));

	fs_block_begin(fs);
	const enum error error = mvcc_compact(fs->mvcc, revision);
	fs_block_end(fs);
	TRY(error);
	buffer_printf(&call->reply, "compact_revision %" PRId64 "\n", revision);
	return OK;
}

static enum error run_sync(struct call *call)
{
	const int64_t revision = mvcc_revision(call->fs->mvcc);
	TRY(fs_sync(call->fs));
	/* That waits for the log alone. This makes db_size exact, and fails under the IO alarm. */
	fs_block_begin(call->fs);
	const enum error error = store_sync(mvcc_store(call->fs->mvcc));
	fs_block_end(call->fs);
	TRY(error);
	buffer_printf(&call->reply, "revision %" PRId64 "\n", revision);
	return OK;
}

static enum error run_defrag(struct call *call)
{
	struct store *store = mvcc_store(call->fs->mvcc);
	struct store_status before;
	struct store_status after;
	fs_block_begin(call->fs);
	store_status(store, &before);
	const enum error error = store_defrag(store, call->progress);
	store_status(store, &after);
	fs_block_end(call->fs);
	TRY(error);
	buffer_printf(&call->reply, "db_size %" PRIu64 "\nfreed %" PRIu64 "\n", after.size,
		      before.size > after.size ? before.size - after.size : 0);
	return OK;
}

static enum error run_hash(struct call *call)
{
	struct fs *fs = call->fs;
	struct revision_spec spec;
	int64_t revision;
	TRY(parse_revision(call, &spec));
	TRY(revision_resolve(fs->mvcc, &spec, &revision));
	TRY(fs_make_durable(fs, revision));

	uint32_t hash;
	int64_t compacted;
	fs_block_begin(fs);
	const enum error error = mvcc_hash(fs->mvcc, revision, &hash, &compacted);
	fs_block_end(fs);
	TRY(error);
	buffer_printf(&call->reply,
		      "hash %" PRIu32 "\nrevision %" PRId64 "\ncompact_revision %" PRId64 "\n",
		      hash, revision, compacted);
	return OK;
}

static enum error run_alarm(struct call *call)
{
	struct store *store = mvcc_store(call->fs->mvcc);
	const struct bytes action = call->arguments[0];
	if (text_is(action, "disarm")) {
		fs_block_begin(call->fs);
		const enum error error = store_disarm(store);
		fs_block_end(call->fs);
		TRY(error);
	} else if (!text_is(action, "list")) {
		return fail(ERR_INVALID, "unknown action \"%s\"; use alarm disarm, or alarm list",
			    SHOWN(action));
	}
	struct store_status status;
	store_status(store, &status);
	status_render_alarms(&status, &call->reply);
	return OK;
}

/* The copy is as of one write, which is this revision or a later one. */
static enum error run_backup(struct call *call)
{
	struct fs *fs = call->fs;
	const struct bytes path = call->arguments[0];
	if (!bytes_has_prefix(path, BYTES("/")) || bytes_find(path, '\0') < path.size)
		return fail(ERR_INVALID, "\"%s\" is no absolute path", SHOWN(path));
	const struct bytes mountpoint = bytes_of_string(fs->config.mountpoint);
	if (bytes_has_prefix(path, mountpoint) &&
	    (path.size == mountpoint.size || path.data[mountpoint.size] == '/'))
		return fail(ERR_INVALID,
			    "%s lies inside the mount that it would copy; name a place outside",
			    SHOWN(path));

	const int64_t revision = mvcc_revision(fs->mvcc);
	TRY(fs_make_durable(fs, revision));
	fs_block_begin(fs);
	const enum error error =
		store_backup(mvcc_store(fs->mvcc), (const char *)path.data, call->progress);
	fs_block_end(fs);
	TRY(error);
	buffer_printf(&call->reply, "revision %" PRId64 "\n", revision);
	return OK;
}

const struct verb store_verbs[] = {
	{.name = "compact",
	 .usage = "REV",
	 .arguments_min = 1,
	 .arguments_max = WORDS_MAX,
	 .writes = true,
	 .in_ctl = true,
	 .run = run_compact},
	{.name = "defrag", .writes = true, .in_ctl = true, .run = run_defrag},
	{.name = "sync", .in_ctl = true, .run = run_sync},
	{.name = "hash",
	 .usage = "[REV]",
	 .arguments_max = WORDS_MAX,
	 .in_ctl = true,
	 .run = run_hash},
	{.name = "alarm",
	 .usage = "disarm",
	 .arguments_min = 1,
	 .arguments_max = 1,
	 .in_ctl = true,
	 .run = run_alarm},
	{.name = "status", .run = run_status},
	{.name = "backup",
	 .usage = "DEST",
	 .arguments_min = 1,
	 .arguments_max = 1,
	 .run = run_backup},
	{0},
};
