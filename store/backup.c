/*
 * Copies a store while it is written to: first the tables, then the chunks that the copy names. A
 * backup holds no lock while it writes. It pauses the freeing of chunks, but for a limited time, so
 * a backup whose own disk has stalled may have to start again.
 */
#include <fcntl.h>
#include <stdlib.h>

#include "store/store_internal.h"
#include "store/tables/copy.h"

#define PLACES_A_STEP 128

struct backup {
	struct store *store;
	struct directory directory;
	struct engine *engine;
	int chunks;
	struct revocable_pause pause;
	const struct progress *progress;
	uint64_t done;
	uint64_t total;

	uint64_t next_id;
	struct chunk_place places[PLACES_A_STEP];
	size_t place_count;
	enum error error;
	uint8_t chunk[CHUNK_SIZE];
};

static void report(void *context, uint64_t done, uint64_t total)
{
	(void)total;
	struct backup *backup = context;
	backup->done = smaller(done, backup->total);
	(void)blobs_renew_pause(&backup->store->blobs, &backup->pause);
	progress_report(backup->progress, backup->done, backup->total);
}

static bool is_cancelled(void *context)
{
	return progress_is_cancelled(((const struct backup *)context)->progress);
}

static bool gather_place(void *context, struct bytes key, struct bytes row)
{
	struct backup *backup = context;
	if (blob_key_is_part(key))
		return true;
	struct blob_node node;
	backup->error = blob_node_decode(key, row, &backup->next_id, &node);
	backup->next_id++;
	if (backup->error == OK && node.place.stored > 0)
		backup->places[backup->place_count++] = node.place;
	return backup->error == OK && backup->place_count < PLACES_A_STEP;
}

static enum error read_chunk(struct backup *backup, const struct chunk_place *place)
{
	struct store *store = backup->store;
	const enum error error =
		chunk_store_read_stored(&store->blobs.chunks, place, backup->chunk);
	if (!blobs_renew_pause(&store->blobs, &backup->pause))
		return fail(ERR_CONFLICT, "its disk stalled for so long that chunks were freed");
	return store_report(store, error);
}

/* Each chunk is copied to the offset that it had, so the copied rows need no change. */
static enum error copy_chunks(struct backup *backup)
{
	backup->next_id = NODE_ID_COUNTER + 1;
	do {
		uint8_t from[sizeof backup->next_id];
		be64_store(from, backup->next_id);
		backup->place_count = 0;
		TRY(backup->engine->scan(backup->engine, TABLE_CHUNKS, bytes_of(from, sizeof from),
					 FORWARD, gather_place, backup));
		TRY(backup->error);
		uint64_t done = backup->done;
		for (size_t i = 0; i < backup->place_count; i++) {
			const struct chunk_place *place = &backup->places[i];
			const size_t size = chunk_extent(place).blocks * CHUNK_BLOCK;
			TRY(progress_check(backup->progress));
			TRY(read_chunk(backup, place));
			memset(backup->chunk + place->stored, 0, size - place->stored);
			TRY(file_write(backup->chunks, FILE_CHUNKS, place->block * CHUNK_BLOCK,
				       bytes_of(backup->chunk, size)));
			done += size;
		}
		TRY(file_flush(backup->chunks, FILE_CHUNKS));
		report(backup, done, backup->total);
	} while (backup->place_count == PLACES_A_STEP);
	return OK;
}

static enum error fill(struct backup *backup)
{
	const int directory = backup->directory.file;
	struct store_status status;
	store_status(backup->store, &status);
	backup->total = status.in_use;
	TRY(engine_open_lmdb(&backup->directory, FILE_ENGINE, ENGINE_CREATE, &backup->engine));
	TRY(file_open(directory, FILE_CHUNKS, O_WRONLY | O_CREAT | O_EXCL, &backup->chunks));
	TRY(tables_copy(&backup->store->tables, backup->engine,
			&(struct progress){report, backup, is_cancelled}));
	TRY(copy_chunks(backup));
	TRY(state_create(backup->engine, directory, 0));
	TRY(backup->engine->mark_closed(backup->engine, true));
	report(backup, backup->total, backup->total);
	return directory_publish(&backup->directory);
}

static enum error attempt(struct store *store, const char *path, const struct progress *progress)
{
	struct backup *backup = malloc(sizeof *backup);
	if (backup == NULL)
		return ERR_NO_MEMORY;
	*backup = (struct backup){.store = store, .chunks = -1, .progress = progress};
	enum error error = directory_open_for_backup(path, &backup->directory);
	if (error == OK) {
		blobs_pause_revocably(&store->blobs, &backup->pause);
		error = error_context(fill(backup), "cannot back up to %s", path);
		blobs_end_pause(&store->blobs, &backup->pause);
	}
	if (backup->engine != NULL)
		backup->engine->close(backup->engine);
	file_close(backup->chunks);
	directory_close(&backup->directory);
	free(backup);
	return error;
}

enum error store_backup(struct store *store, const char *path, const struct progress *progress)
{
	enum error error = ERR_CONFLICT;
	for (int i = 0; i < COPY_ATTEMPTS_MAX && error == ERR_CONFLICT; i++)
		error = attempt(store, path, progress);
	return error;
}
