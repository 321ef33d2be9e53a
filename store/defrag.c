/*
 * Gives the engine's free space back, by copying it to a temporary file and renaming that. Freed
 * chunks need no defrag: their blocks go back to the disk at once. A defrag that a user asks for
 * also erases the log and the free blocks, so that no file has what was deleted.
 */
#include <unistd.h>

#include "store/base/cancel.h"
#include "store/store_internal.h"
#include "store/tables/copy.h"

#define COPY_SLACK (256 * KIB)
#define WORTHWHILE_BYTES (96 * KIB) /* every commit leaves a few pages free */
#define WORTHWHILE_SHARE 8
#define TRIM_SHARE 64
#define SMALL_ENGINE (4 * MIB)
#define PROGRESS_WHOLE 100
#define PROGRESS_OF_PACKING 90

static bool copy_fits(struct store *store, struct engine_usage usage)
{
	return file_disk_available(store->directory.file) >= usage.in_use + COPY_SLACK;
}

static struct engine_usage engine_usage(struct store *store)
{
	struct tables *tables = &store->tables;
	pthread_mutex_lock(&tables->commit_lock);
	const struct engine_usage usage = tables->engine->usage(tables->engine);
	pthread_mutex_unlock(&tables->commit_lock);
	return usage;
}

/* Frees the unused pages in place. That reads the whole file, and holds up commits meanwhile. */
static enum error trim(struct store *store)
{
	struct tables *tables = &store->tables;
	pthread_mutex_lock(&tables->commit_lock);
	const enum error error = tables->engine->trim(tables->engine);
	space_set_engine(&store->space, tables->engine->usage(tables->engine));
	pthread_mutex_unlock(&tables->commit_lock);
	return store_report(store, error);
}

enum error store_trim_engine(struct store *store)
{
	if (store_is_in_memory(store))
		return OK;
	const struct engine_usage usage = engine_usage(store);
	return usage.size - usage.in_use >= larger(COPY_SLACK, usage.size / TRIM_SHARE)
		       ? trim(store)
		       : OK;
}

/* Where the copy would not fit, frees the unused pages in place first. */
static enum error trim_if_needed(struct store *store, bool *trimmed)
{
	const struct engine_usage before = engine_usage(store);
	TRY(copy_fits(store, before) ? OK : trim(store));
	const struct engine_usage after = engine_usage(store);
	*trimmed = after.size < before.size || after.size <= after.in_use + COPY_SLACK;
	return OK;
}

static enum error install(void *context)
{
	struct store *store = context;
	TRY(file_watch_install_engine(&store->file_watch, FILE_ENGINE_COPY));
	/* There is no way back now. Either file is whole, so long as no commit follows. */
	const enum error error = directory_flush(&store->directory);
	if (error != OK)
		(void)health_raise(&store->health, ALARM_IO, error);
	return OK;
}

static enum error rewrite(struct store *store, const struct progress *progress)
{
	struct engine *copy;
	(void)unlinkat(store->directory.file, FILE_ENGINE_COPY, 0);
	enum error error =
		engine_open_lmdb(&store->directory, FILE_ENGINE_COPY, ENGINE_CREATE, &copy);
	if (error == OK) {
		error = tables_replace_engine(&store->tables, &copy, install, store, progress);
		copy->close(copy);
	}
	if (error != OK)
		(void)unlinkat(store->directory.file, FILE_ENGINE_COPY, 0);
	return error != OK ? error : health_check_writable(&store->health);
}

/* Unless the copy is `needed`, it is enough on a full disk that the unused pages are freed. */
static enum error defrag(struct store *store, bool needed, const struct progress *progress)
{
	TRY(store_sync(store));
	if (store_is_in_memory(store))
		return OK;
	bool trimmed;
	TRY(trim_if_needed(store, &trimmed));
	const bool tight = !copy_fits(store, engine_usage(store));
	/* The count of pages in use overstates what the copy needs, so it is worth a try. */
	enum error error = ERR_CONFLICT;
	for (int i = 0; i < COPY_ATTEMPTS_MAX && error == ERR_CONFLICT; i++)
		error = rewrite(store, progress);
	const struct engine_usage usage = engine_usage(store);
	store->defragged_size = usage.in_use;
	/* The copy's own commits have left some free pages, which matter in a small store. */
	if (error == OK && usage.size <= SMALL_ENGINE)
		return trim(store);
	if (!is_out_of_space(error))
		return error;
	if (tight && trimmed && !needed)
		return OK;
	return fail(error, "the disk has no room for a packed copy of the store; compact first");
}

bool store_defrag_pays(struct store *store)
{
	if (store_is_in_memory(store))
		return false;
	const struct engine_usage usage = engine_usage(store);
	/* The pages that were added since the last defrag may be half empty. */
	const uint64_t gain =
		usage.size - usage.in_use + excess(usage.in_use, store->defragged_size) / 2;
	/* The copy must not take the room that saves need meanwhile. */
	return gain >= larger(WORTHWHILE_BYTES, usage.size / WORTHWHILE_SHARE) &&
	       file_disk_available(store->directory.file) / 2 >= usage.in_use + COPY_SLACK;
}

static enum error defrag_in_turn(struct store *store, bool needed, const struct progress *progress)
{
	TRY(cancel_lock(&store->defrag_lock));
	const enum error error = defrag(store, needed, progress);
	pthread_mutex_unlock(&store->defrag_lock);
	return error;
}

enum error store_rewrite_engine(struct store *store, const struct progress *progress)
{
	return defrag_in_turn(store, false, progress);
}

/* Reports one of a defrag's two stages as its share of the whole. It never goes back. */
struct stage_progress {
	const struct progress *whole;
	uint64_t done;
	uint64_t start;
	uint64_t share;
};

static void report_stage(void *context, uint64_t done, uint64_t total)
{
	struct stage_progress *stage = context;
	const uint64_t own = total > 0 ? smaller(done, total) * stage->share / total : 0;
	stage->done = larger(stage->done, stage->start + own);
	progress_report(stage->whole, stage->done, PROGRESS_WHOLE);
}

static bool stage_is_cancelled(void *context)
{
	return progress_is_cancelled(((const struct stage_progress *)context)->whole);
}

struct erasure {
	const uint64_t *blobs;
	size_t count;
};

static enum error check_freed(struct store *store, const struct erasure *erasure)
{
	if (health_has(&store->health, ALARM_CORRUPT))
		return fail(
			ERR_CORRUPT,
			"the store is damaged, and packing passes over damage; see revfs alarm");
	return blobs_check_freed(&store->blobs, erasure->blobs, erasure->count);
}

/* A failure for lack of room is passed over, unless the work is `strict`. */
static enum error tolerate(enum error error, bool strict)
{
	return !strict && is_out_of_space(error) ? OK : error;
}

/* The chunks go first, since freeing them writes rows, and the engine goes last. */
static enum error pack_and_erase(struct store *store, const struct erasure *erasure,
				 const struct progress *progress)
{
	const bool strict = erasure != NULL;
	const bool packs = store->packer.passes != NULL;
	struct stage_progress stage = {progress, .share = packs ? PROGRESS_OF_PACKING : 0};
	const struct progress staged = {report_stage, &stage, stage_is_cancelled};
	TRY(store_check_writable(store));
	if (packs)
		TRY(tolerate(packer_finish(&store->packer, &staged), strict));
	blobs_finish_loading(&store->blobs);
	TRY(store_sync(store));
	if (strict)
		TRY(check_freed(store, erasure));
	TRY(tolerate(chunk_file_erase_free(&store->blobs.chunks.file), strict));
	TRY(tolerate(tables_erase_log(&store->tables), strict));
	stage.start = stage.share;
	stage.share = PROGRESS_WHOLE - stage.start;
	return defrag_in_turn(store, strict, &staged);
}

enum error store_defrag(struct store *store, const struct progress *progress)
{
	return pack_and_erase(store, NULL, progress);
}

enum error store_erase(struct store *store, const uint64_t *blobs, size_t count,
		       const struct progress *progress)
{
	return pack_and_erase(store, &(struct erasure){blobs, count}, progress);
}
