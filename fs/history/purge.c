/* The course of a purge: save open files, drop, make the kernel forget, erase, and report. */
#include "fs/history/purge.h"

#include <inttypes.h>

#include "fs/history/purge_plan.h"
#include "fs/runtime/fs_lock.h"
#include "fs/runtime/invalidation.h"
#include "fs/runtime/jobs.h"
#include "fs/text/escape.h"
#include "fs/tree/tree.h"
#include "mvcc/purge.h"
#include "mvcc/unversioned.h"
#include "store/base/cancel.h"
#include "store/base/clock.h"

#define ERASE_ATTEMPTS 4 /* the kernel tells of a file's last close a little late */
#define ERASE_RETRY_MS 250

struct erasure {
	size_t count;
	uint64_t blobs[];
};

static enum error erase(struct mvcc *mvcc, void *data, const struct progress *progress)
{
	const struct erasure *erasure = data;
	for (int attempt = 1;; attempt++) {
		const enum error error =
			purge_erase(mvcc, erasure->blobs, erasure->count, progress);
		if (error != ERR_BUSY || attempt == ERASE_ATTEMPTS)
			return error;
		TRY(cancel_check());
		const struct timespec pause = timespec_of_ms(ERASE_RETRY_MS);
		(void)nanosleep(&pause, NULL);
	}
}

static enum error erase_dropped(struct fs *fs, const struct buffer *blobs,
				const struct progress *progress)
{
	struct buffer job = {0};
	const struct erasure head = {blobs->size / sizeof(uint64_t)};
	buffer_append(&job, bytes_of(&head, sizeof head));
	buffer_append(&job, buffer_bytes(blobs));
	enum error error = buffer_status(&job);
	if (error == OK)
		error = fs_run_job(fs, erase, job.data, job.size, progress);
	buffer_free(&job);
	return error_context(error, "the versions are dropped, but the store's files may hold "
				    "their bytes until revfs defrag is run again");
}

static void append_path(const struct fs *fs, struct bytes key, struct buffer *report)
{
	struct buffer path = {0};
	if (!path_of_key(fs->config.prefix, key, &path)) {
		buffer_printf(report, "the key ");
		buffer_append(&path, key);
	}
	report->failed |= path.failed;
	escape_c(buffer_bytes(&path), report);
	buffer_append_byte(report, '\n');
	buffer_free(&path);
}

static const char *versions(uint64_t count)
{
	return count == 1 ? "version" : "versions";
}

static void report_dropped(const struct fs *fs, const struct ordered_map *by_key, bool dry_run,
			   struct buffer *report)
{
	struct map_cursor cursor;
	const size_t size = report->size;
	for (const struct purge_tally *tally = ordered_map_seek(by_key, BYTES(""), &cursor);
	     tally != NULL; tally = ordered_map_next(&cursor)) {
		if (tally->dropped == 0)
			continue;
		buffer_printf(report, "%s %" PRIu64 " %s of ", dry_run ? "would purge" : "purged",
			      tally->dropped, versions(tally->dropped));
		append_path(fs, ordered_map_key(by_key, tally), report);
	}
	if (report->size == size)
		buffer_printf(report, "no past version to purge\n");
}

static void report_kept(const struct fs *fs, const struct ordered_map *by_key,
			struct buffer *report)
{
	struct map_cursor cursor;
	for (const struct purge_tally *tally = ordered_map_seek(by_key, BYTES(""), &cursor);
	     tally != NULL; tally = ordered_map_next(&cursor)) {
		if (tally->copies > 0) {
			buffer_printf(report, "still in %" PRIu64 " past %s of ", tally->copies,
				      versions(tally->copies));
			append_path(fs, ordered_map_key(by_key, tally), report);
		}
		if (tally->current) {
			buffer_printf(report, "still in the current version of ");
			append_path(fs, ordered_map_key(by_key, tally), report);
		}
		if (tally->in_name) {
			buffer_printf(report, "still in the name of ");
			append_path(fs, ordered_map_key(by_key, tally), report);
		}
		if (tally->others > 0) {
			buffer_printf(report, "kept %" PRIu64 " past %s under the other name ",
				      tally->others, versions(tally->others));
			append_path(fs, ordered_map_key(by_key, tally), report);
		}
	}
}

struct inline_search {
	struct bytes text;
	struct buffer *report;
};

static bool report_inline(void *context, struct bytes name, struct bytes value)
{
	const struct inline_search *search = context;
	if (value.size > 0 &&
	    memmem(value.data, value.size, search->text.data, search->text.size) != NULL) {
		buffer_printf(search->report, "still in @inline/");
		escape_c(name, search->report);
		buffer_append_byte(search->report, '\n');
	}
	return true;
}

enum error purge_history(struct fs *fs, const struct purge_request *request, struct buffer *report)
{
	struct purge_findings findings;
	/* What an open file had before its unsaved changes counts as past. */
	if (!request->dry_run)
		TRY(tree_save_open_files(fs->root));
	fs_block_begin(fs);
	enum error error = purge_drop_versions(fs, request, &findings);
	fs_block_end(fs);
	if (!request->dry_run)
		purge_end(fs->mvcc);
	if (error == OK && !request->dry_run)
		error = fs_await_invalidations(fs);
	if (error == OK && !request->dry_run)
		error = erase_dropped(fs, &findings.blobs, request->progress);
	if (error == OK) {
		report_dropped(fs, &findings.by_key, request->dry_run, report);
		report_kept(fs, &findings.by_key, report);
	}
	if (error == OK && request->text.size > 0)
		error = unversioned_each(fs->mvcc, UNVERSIONED_INLINE, report_inline,
					 &(struct inline_search){request->text, report});
	purge_findings_free(&findings);
	return error;
}
