/*
 * A purge of paths also drops the same versions under other names: those of the same file with the
 * same bytes, as a rename or a hard link leaves them. The rest of those names' versions are only
 * counted, since other files may have had the names too. The stages are in an order that lets a
 * purge which was cut short be run again, and each reads all the records.
 */
#include "fs/history/purge_plan.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "fs/history/compare_versions.h"
#include "fs/history/version_search.h"
#include "fs/history/versions.h"
#include "fs/text/escape.h"
#include "mvcc/purge.h"
#include "store/base/cancel.h"
#include "store/base/clock.h"

#define PATIENCE_MS 2000 /* in all, for the views that commands hold briefly */
#define RETRY_MS 20

/* Big-endian, so that a prefix finds all with one size, or with the same bytes. */
struct fingerprint {
	uint8_t size[8];
	uint8_t hash[8];
	uint8_t file_id[8];
};

/* A file that has had a name in the scopes. A rename changes neither field. */
struct known_file {
	uint64_t size; /* of its current version there, or 0 */
	struct timespec mtime;
};

struct purge {
	const struct fs *fs;
	const struct purge_request *request;
	struct purge_findings *findings;
	struct scope *scopes;
	bool *named; /* for each scope: it has a record */
	struct version_search search;
	struct ordered_map fingerprints; /* of the past versions in the scopes */
	struct ordered_map files;	 /* struct known_file, by inode number */
	struct ordered_map other_names;	 /* the keys that those files have had outside the scopes */
	int64_t patience_ms;
	bool held;

	enum error (*take)(struct purge *purge, const struct record *record); /* the stage */
	enum error error;
};

static bool is_in_scope(struct purge *purge, struct bytes key)
{
	bool inside = purge->request->path_count == 0;
	for (size_t i = 0; i < purge->request->path_count; i++) {
		const bool holds = scope_holds(&purge->scopes[i], key);
		purge->named[i] |= holds;
		inside |= holds;
	}
	return inside;
}

static enum error count(struct purge *purge, const struct record *record, enum version_fate fate,
			bool drops)
{
	if (record->tombstone || fate == FATE_GONE || fate == FATE_HELD)
		return OK;
	struct purge_tally *tally = ordered_map_add(&purge->findings->by_key, record->key);
	if (tally == NULL)
		return ERR_NO_MEMORY;
	tally->current |= fate == FATE_CURRENT;
	tally->dropped += fate == FATE_DROPPED && drops;
	tally->copies += fate == FATE_DROPPED && !drops;
	if (fate == FATE_DROPPED && drops && record->value.blob != 0)
		buffer_append(&purge->findings->blobs,
			      bytes_of(&record->value.blob, sizeof record->value.blob));
	return buffer_status(&purge->findings->blobs);
}

static enum error drop(struct purge *purge, const struct record *record, enum version_fate *fate)
{
	for (;; purge->patience_ms -= RETRY_MS) {
		TRY(purge_version(purge->fs->mvcc, record, purge->request->dry_run, fate));
		if (*fate != FATE_HELD || purge->patience_ms <= 0)
			break;
		const struct timespec pause = timespec_of_ms(RETRY_MS);
		(void)nanosleep(&pause, NULL);
	}
	purge->held |= *fate == FATE_HELD;
	return OK;
}

/* For a version that holds the bytes in question. */
static enum error drop_or_report(struct purge *purge, const struct record *record, bool drops)
{
	enum version_fate fate;
	TRY(drops ? drop(purge, record, &fate)
		  : purge_version(purge->fs->mvcc, record, true, &fate));
	return count(purge, record, fate, drops);
}

/* A directory's versions stay, since their modes guard the versions below them. */
static enum error take_if_containing(struct purge *purge, const struct record *record)
{
	const struct bytes name = key_name(record->key);
	const struct bytes text = purge->request->text;
	bool found = false;
	if (memmem(name.data, name.size, text.data, text.size) != NULL) {
		struct purge_tally *tally = ordered_map_add(&purge->findings->by_key, record->key);
		if (tally == NULL)
			return ERR_NO_MEMORY;
		tally->in_name = true;
	}
	if (!record->tombstone)
		TRY(version_search_finds(&purge->search, record, &found));
	const bool drops = !S_ISDIR(record->attrs.mode) && is_in_scope(purge, record->key);
	return found ? drop_or_report(purge, record, drops) : OK;
}

static size_t keep_name(void *tally, const struct key_state *state)
{
	(void)state;
	((struct purge_tally *)tally)->in_name = true;
	return WALK_STOP;
}

/* A deleted file's name goes with its last version. */
static enum error forget_dropped_names(struct purge *purge)
{
	const struct ordered_map *by_key = &purge->findings->by_key;
	struct map_cursor cursor;
	struct view *view;
	enum error error = OK;
	TRY(view_open(purge->fs->mvcc, VIEW_LIVE, 0, &view));
	for (struct purge_tally *tally = ordered_map_seek(by_key, BYTES(""), &cursor);
	     error == OK && tally != NULL; tally = ordered_map_next(&cursor)) {
		if (!tally->in_name)
			continue;
		tally->in_name = false;
		error = view_walk(view, (struct key_range){.key = ordered_map_key(by_key, tally)},
				  WALK_WITH_DELETED, keep_name, tally);
	}
	view_close(view);
	return error;
}

static uint64_t size_of(const struct record *record)
{
	return record->value.size > 0 ? record->value.size : record->attrs.target.size;
}

static enum error take_fingerprint(struct purge *purge, const struct record *record,
				   struct fingerprint *print)
{
	uint64_t hash;
	TRY(version_search_hash(&purge->search, record, &hash));
	be64_store(print->size, size_of(record));
	be64_store(print->hash, hash);
	be64_store(print->file_id, version_attrs(purge->fs, record).file_id);
	return OK;
}

/* Whether a past version in the scopes has the first `size` bytes of the fingerprint. */
static bool is_known(const struct purge *purge, const struct fingerprint *print, size_t size)
{
	struct map_cursor cursor;
	const struct bytes start = bytes_of(print, size);
	const void *item = ordered_map_seek(&purge->fingerprints, start, &cursor);
	return item != NULL && bytes_has_prefix(ordered_map_key(&purge->fingerprints, item), start);
}

static struct bytes file_key(const struct purge *purge, const struct record *record,
			     struct number_key *room)
{
	return number_key(room, (int64_t)version_attrs(purge->fs, record).file_id);
}

static enum error note_file(struct purge *purge, const struct record *record,
			    enum version_fate fate)
{
	struct number_key key;
	struct known_file *file = ordered_map_add(&purge->files, file_key(purge, record, &key));
	if (file == NULL)
		return ERR_NO_MEMORY;
	if (fate == FATE_CURRENT)
		*file = (struct known_file){size_of(record),
					    version_attrs(purge->fs, record).mtime};
	return OK;
}

static enum error note_scopes(struct purge *purge, const struct record *record)
{
	enum version_fate fate;
	struct fingerprint print;
	if (!is_in_scope(purge, record->key) || size_of(record) == 0 ||
	    purge->request->text.size > 0)
		return OK;
	TRY(purge_version(purge->fs->mvcc, record, true, &fate));
	TRY(note_file(purge, record, fate));
	if (fate != FATE_DROPPED)
		return OK;
	TRY(take_fingerprint(purge, record, &print));
	return ordered_map_add(&purge->fingerprints, bytes_of(&print, sizeof print)) != NULL
		       ? OK
		       : ERR_NO_MEMORY;
}

static const struct known_file *find_file(const struct purge *purge, const struct record *record)
{
	struct number_key key;
	return ordered_map_find(&purge->files, file_key(purge, record, &key));
}

static enum error note_other_name(struct purge *purge, const struct record *record)
{
	if (record->tombstone || is_in_scope(purge, record->key) ||
	    find_file(purge, record) == NULL)
		return OK;
	return ordered_map_add(&purge->other_names, record->key) != NULL ? OK : ERR_NO_MEMORY;
}

static bool is_current_in_scopes(const struct purge *purge, const struct record *record)
{
	const struct known_file *file = find_file(purge, record);
	const struct timespec mtime = version_attrs(purge->fs, record).mtime;
	return file != NULL && file->size == size_of(record) &&
	       file->mtime.tv_sec == mtime.tv_sec && file->mtime.tv_nsec == mtime.tv_nsec;
}

/* For a version whose bytes are not those of a purged one. */
static enum error count_if_related(struct purge *purge, const struct record *record)
{
	enum version_fate fate;
	if (size_of(record) == 0 || ordered_map_find(&purge->other_names, record->key) == NULL ||
	    is_current_in_scopes(purge, record))
		return OK;
	TRY(purge_version(purge->fs->mvcc, record, true, &fate));
	if (fate != FATE_DROPPED)
		return OK;
	struct purge_tally *tally = ordered_map_add(&purge->findings->by_key, record->key);
	if (tally == NULL)
		return ERR_NO_MEMORY;
	tally->others++;
	return OK;
}

static enum error take_if_equal(struct purge *purge, const struct record *record)
{
	struct fingerprint print;
	enum version_fate fate = FATE_CURRENT;
	be64_store(print.size, size_of(record));
	if (!is_known(purge, &print, sizeof print.size))
		return count_if_related(purge, record);
	if (is_in_scope(purge, record->key))
		TRY(purge_version(purge->fs->mvcc, record, true, &fate));
	if (fate != FATE_CURRENT)
		return OK;
	TRY(take_fingerprint(purge, record, &print));
	if (!is_known(purge, &print, offsetof(struct fingerprint, file_id)))
		return count_if_related(purge, record);
	return drop_or_report(purge, record, is_known(purge, &print, sizeof print));
}

static enum error take_if_in_scope(struct purge *purge, const struct record *record)
{
	enum version_fate fate;
	if (!is_in_scope(purge, record->key))
		return OK;
	TRY(drop(purge, record, &fate));
	return fate == FATE_DROPPED ? count(purge, record, fate, true) : OK;
}

static enum error take_file(struct purge *purge, const struct record *record)
{
	return key_is_directory(record->key) ? OK : take_if_in_scope(purge, record);
}

/* These go last, since their modes guard the versions below them. */
static enum error take_directory(struct purge *purge, const struct record *record)
{
	return key_is_directory(record->key) ? take_if_in_scope(purge, record) : OK;
}

static bool visit_record(void *context, const struct record *record)
{
	struct purge *purge = context;
	purge->error = cancel_check();
	if (purge->error == OK && !record->dropped)
		purge->error = purge->take(purge, record);
	/* A compaction has dropped it meanwhile. */
	if (purge->error == ERR_COMPACTED)
		purge->error = OK;
	return purge->error == OK;
}

static enum error run_stage(struct purge *purge,
			    enum error (*take)(struct purge *, const struct record *))
{
	purge->take = take;
	TRY(history_scan_stored(purge->fs->mvcc, (struct revision){0},
				mvcc_revision(purge->fs->mvcc), FORWARD, visit_record, purge));
	TRY(purge->error);
	if (purge->held)
		return fail(ERR_BUSY,
			    "the purge is not finished, since a transaction or a running command "
			    "still reads one of the versions; end that, and purge again");
	return OK;
}

static enum error check_paths(struct purge *purge)
{
	const struct purge_request *request = purge->request;
	for (size_t i = 0; i < request->path_count; i++)
		TRY(scope_parse(purge->fs->mvcc, purge->fs->config.prefix, request->paths[i],
				&purge->scopes[i]));
	if (request->path_count > 0)
		TRY(run_stage(purge, note_scopes));
	for (size_t i = 0; i < request->path_count; i++)
		if (!purge->named[i] && !purge->scopes[i].is_root)
			return fail(ERR_NOT_FOUND,
				    "%s has no version, so nothing was purged; if an earlier purge "
				    "of it did not finish, revfs defrag does that",
				    SHOWN(request->paths[i]));
	return OK;
}

static enum error run(struct purge *purge)
{
	TRY(check_paths(purge));
	if (purge->request->text.size > 0) {
		TRY(run_stage(purge, take_if_containing));
		return forget_dropped_names(purge);
	}
	TRY(run_stage(purge, note_other_name));
	TRY(run_stage(purge, take_if_equal));
	TRY(run_stage(purge, take_file));
	return run_stage(purge, take_directory);
}

enum error purge_drop_versions(const struct fs *fs, const struct purge_request *request,
			       struct purge_findings *findings)
{
	*findings = (struct purge_findings){.by_key = ORDERED_MAP_OF(struct purge_tally)};
	struct purge *purge = malloc(sizeof *purge);
	if (purge == NULL)
		return ERR_NO_MEMORY;
	*purge = (struct purge){.fs = fs,
				.request = request,
				.findings = findings,
				.scopes = calloc(request->path_count + 1, sizeof *purge->scopes),
				.named = calloc(request->path_count + 1, sizeof *purge->named),
				.search = {.store = mvcc_store(fs->mvcc), .text = request->text},
				.fingerprints = ORDERED_MAP_OF(uint64_t),
				.files = ORDERED_MAP_OF(struct known_file),
				.other_names = ORDERED_MAP_OF(uint64_t),
				.patience_ms = PATIENCE_MS};
	const enum error error =
		purge->scopes != NULL && purge->named != NULL ? run(purge) : ERR_NO_MEMORY;
	for (size_t i = 0; purge->scopes != NULL && i < request->path_count; i++)
		scope_free(&purge->scopes[i]);
	free(purge->scopes);
	free(purge->named);
	version_search_free(&purge->search);
	ordered_map_free(&purge->fingerprints, NULL);
	ordered_map_free(&purge->files, NULL);
	ordered_map_free(&purge->other_names, NULL);
	free(purge);
	return error;
}

void purge_findings_free(struct purge_findings *findings)
{
	ordered_map_free(&findings->by_key, NULL);
	buffer_free(&findings->blobs);
}
