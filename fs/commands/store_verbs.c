/* The verbs that look after the store and the mount. */
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>

#include "fs/commands/du.h"
#include "fs/commands/status.h"
#include "fs/commands/table.h"
#include "fs/runtime/backlog_gate.h"
#include "fs/runtime/inotify_queue.h"
#include "fs/runtime/jobs.h"
#include "fs/runtime/syncer.h"
#include "fs/text/escape.h"
#include "fs/text/notice.h"
#include "fs/text/revision.h"
#include "fs/tree/tree.h"
#include "mvcc/exclusion.h"
#include "store/disk/file.h"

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

static enum error run_pause_inotify(struct call *call)
{
	return inotify_pause(call->fs);
}

static enum error compact(struct mvcc *mvcc, void *revision, const struct progress *progress)
{
	(void)progress;
	return mvcc_compact(mvcc, *(int64_t *)revision);
}

static enum error thin(struct mvcc *mvcc, void *data, const struct progress *progress)
{
	(void)data, (void)progress;
	return mvcc_thin(mvcc);
}

static enum error compact_to(struct fs *fs, const struct revision_spec *spec, int64_t *revision)
{
	TRY(revision_refuse_future(spec));
	TRY(revision_number(fs->mvcc, spec, revision));
	const int64_t compacted = mvcc_compact_revision(fs->mvcc);
	if (compacted > 0 && *revision <= compacted)
		return fail(ERR_COMPACTED,
			    "cannot compact to revision %" PRId64
			    ": the store is compacted to %" PRId64 " already",
			    *revision, compacted);
	if (*revision > mvcc_revision(fs->mvcc))
		TRY(revision_check(fs->mvcc, *revision));
	return fs_run_job(fs, compact, revision, sizeof *revision, NULL);
}

static enum error run_compact(struct call *call)
{
	struct fs *fs = call->fs;
	struct revision_spec spec;
	int64_t revision = 0;
	TRY(parse_revision(call, &spec));
	spec = revision_prefer_tag(fs->mvcc, &spec);
	const enum error error = compact_to(fs, &spec, &revision);
	/* A job that compacts on a schedule cannot know whether anything was saved meanwhile. */
	const bool may_drop_nothing =
		spec.kind == REVISION_TIME || (spec.kind == REVISION_BACK && spec.number == 0);
	notice_clear();
	/* No point is newer than the latest revision, so this one still has the points to drop. */
	if (error == ERR_COMPACTED && spec.kind == REVISION_BACK && spec.number == 0)
		TRY(fs_run_job(fs, thin, NULL, 0, NULL));
	if (may_drop_nothing && (error == ERR_COMPACTED || error == ERR_RANGE))
		revision = mvcc_compact_revision(fs->mvcc);
	else if (error != OK)
		return error;
	buffer_printf(&call->reply, "compact_revision %" PRId64 "\n", revision);
	return OK;
}

/*
 * This commits the tables as well as the log, so db_size becomes exact. It fails under the IO
 * alarm.
 */
static enum error sync_store(struct mvcc *mvcc, void *data, const struct progress *progress)
{
	(void)data, (void)progress;
	TRY(mvcc_sync(mvcc));
	return store_sync(mvcc_store(mvcc));
}

/* What can be saved goes to disk, even if some other file cannot be. */
static enum error run_sync(struct call *call)
{
	struct fs *fs = call->fs;
	char reason[1024];
	TRY(fs_await_backlog(fs));
	const enum error unsaved = tree_save_open_files(fs->root);
	(void)snprintf(reason, sizeof reason, "%s", error_message(unsaved));
	const int64_t revision = mvcc_revision(fs->mvcc);
	TRY(fs_run_job(fs, sync_store, NULL, 0, NULL));
	if (unsaved != OK)
		return fail(unsaved, "%s", reason);
	buffer_printf(&call->reply, "revision %" PRId64 "\n", revision);
	return OK;
}

struct defrag {
	uint64_t size_before;
	uint64_t size_after;
};

static enum error defrag(struct mvcc *mvcc, void *data, const struct progress *progress)
{
	struct defrag *job = data;
	struct store_status status;
	store_status(mvcc_store(mvcc), &status);
	job->size_before = status.size;
	/* On a full disk, the defrag is what makes room. */
	const enum error dropping = exclusion_finish(mvcc);
	TRY(is_out_of_space(dropping) ? OK : dropping);
	TRY(store_defrag(mvcc_store(mvcc), progress));
	store_status(mvcc_store(mvcc), &status);
	job->size_after = status.size;
	return OK;
}

static enum error run_defrag(struct call *call)
{
	struct defrag job = {0};
	TRY(fs_run_job(call->fs, defrag, &job, sizeof job, call->progress));
	buffer_printf(&call->reply, "db_size %" PRIu64 "\nfreed %" PRIu64 "\n", job.size_after,
		      job.size_before > job.size_after ? job.size_before - job.size_after : 0);
	return OK;
}

struct hash {
	int64_t revision;
	int64_t compacted;
	uint32_t value;
};

static enum error hash(struct mvcc *mvcc, void *data, const struct progress *progress)
{
	(void)progress;
	struct hash *job = data;
	return mvcc_hash(mvcc, job->revision, &job->value, &job->compacted);
}

static enum error run_hash(struct call *call)
{
	struct fs *fs = call->fs;
	struct revision_spec spec;
	struct hash job = {0};
	TRY(parse_revision(call, &spec));
	TRY(revision_resolve(fs->mvcc, &spec, &job.revision));
	TRY(fs_make_durable(fs, job.revision));
	TRY(fs_run_job(fs, hash, &job, sizeof job, NULL));
	buffer_printf(&call->reply,
		      "hash %" PRIu32 "\nrevision %" PRId64 "\ncompact_revision %" PRId64 "\n",
		      job.value, job.revision, job.compacted);
	return OK;
}

static enum error disarm(struct mvcc *mvcc, void *data, const struct progress *progress)
{
	(void)data, (void)progress;
	return store_disarm(mvcc_store(mvcc));
}

static enum error run_alarm(struct call *call)
{
	const struct bytes action = call->arguments[0];
	if (text_is(action, "disarm"))
		TRY(fs_run_job(call->fs, disarm, NULL, 0, NULL));
	else if (!text_is(action, "list"))
		return fail(ERR_INVALID, "unknown action \"%s\"; use alarm disarm, or alarm list",
			    SHOWN(action));
	struct store_status status;
	store_status(mvcc_store(call->fs->mvcc), &status);
	status_render_alarms(&status, &call->reply);
	return OK;
}

struct backup {
	char path[PATH_MAX];
	dev_t own_device;
};

/* Goes by the nearest directory that exists, since the mount may have been moved or bound. */
static bool lies_on_device(const char *path, dev_t device)
{
	char existing[PATH_MAX];
	struct mount_identity there;
	(void)snprintf(existing, sizeof existing, "%s", path);
	while (!mount_identify(AT_FDCWD, existing, &there)) {
		char *last = strrchr(existing, '/');
		if (last == NULL || last == existing)
			return false;
		*last = '\0';
	}
	return there.device == device;
}

static enum error back_up(struct mvcc *mvcc, void *data, const struct progress *progress)
{
	const struct backup *job = data;
	if (lies_on_device(job->path, job->own_device))
		return fail(ERR_INVALID,
			    "%s lies inside the mount that it would copy; name a place outside",
			    SHOWN(bytes_of_string(job->path)));
	return store_backup(mvcc_store(mvcc), job->path, progress);
}

/* The copy is consistent, and holds the revision in the reply or a later one. */
static enum error run_backup(struct call *call)
{
	struct fs *fs = call->fs;
	struct backup job = {.own_device = fs->identity.device};
	const struct bytes path = call->arguments[0];
	if (!bytes_has_prefix(path, BYTES("/")) || bytes_find(path, '\0') < path.size)
		return fail(ERR_INVALID, "\"%s\" is no absolute path", SHOWN(path));
	if (path.size >= sizeof job.path)
		return fail(ERR_NAME_TOO_LONG, "the path %s is too long", SHOWN(path));
	memcpy(job.path, path.data, path.size);

	int64_t revision = mvcc_revision(fs->mvcc);
	/* A backup matters most when the disk has failed, so go on in that case. */
	TRY(fs_make_durable_or_fall_back(fs, &revision));
	TRY(fs_run_job(fs, back_up, &job, sizeof job, call->progress));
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
	{.name = "defrag", .writes = true, .in_ctl = true, .repeatable = true, .run = run_defrag},
	{.name = "sync", .in_ctl = true, .repeatable = true, .run = run_sync},
	{.name = "hash",
	 .usage = "[REV]",
	 .arguments_max = WORDS_MAX,
	 .in_ctl = true,
	 .repeatable = true,
	 .run = run_hash},
	{.name = "alarm",
	 .usage = "disarm",
	 .arguments_min = 1,
	 .arguments_max = 1,
	 .in_ctl = true,
	 .repeatable = true,
	 .run = run_alarm},
	{.name = "status", .run = run_status},
	{.name = "du",
	 .usage = "PATH",
	 .arguments_min = 1,
	 .arguments_max = 1,
	 .repeatable = true,
	 .run = run_du},
	{.name = "pause-inotify", .repeatable = true, .run = run_pause_inotify},
	{.name = "backup",
	 .usage = "DEST",
	 .arguments_min = 1,
	 .arguments_max = 1,
	 .run = run_backup},
	{0},
};
