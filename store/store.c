/* Opens and closes a store's parts in order, and hands each call to the part that answers it. */
#include "store/store.h"

#include <fcntl.h>
#include <stdlib.h>

#include "store/base/clock.h"
#include "store/row_health.h"
#include "store/store_internal.h"
#include "store/tables/batch.h"

static enum error create_files(struct store *store, struct engine *engine, size_t segment_size)
{
	int chunks;
	TRY(file_open(store->directory.file, FILE_CHUNKS, O_WRONLY | O_CREAT | O_EXCL, &chunks));
	const enum error error = file_flush(chunks, FILE_CHUNKS);
	file_close(chunks);
	return error != OK ? error : state_create(engine, store->directory.file, segment_size);
}

static enum error open_engine(struct store *store, const struct store_config *config,
			      struct engine **engine)
{
	if (store_is_in_memory(store))
		return engine_open_memory(engine);
	const bool fresh = store->directory.marker != NULL;
	const enum engine_mode mode = fresh			? ENGINE_CREATE
				      : !store->tables.writable ? ENGINE_READ_ONLY
								: ENGINE_READ_WRITE;
	TRY(engine_open_lmdb(&store->directory, FILE_ENGINE, mode, engine));
	(*engine)->judge = row_is_sound;
	const enum error error = fresh ? create_files(store, *engine, config->segment_size) : OK;
	if (error != OK)
		(*engine)->close(*engine);
	return error;
}

static enum error write_chunks(void *store)
{
	return chunk_file_drain(&((struct store *)store)->blobs.chunks.file);
}

static enum error flush_chunks(void *store)
{
	return file_flush(((struct store *)store)->blobs.chunks.file.fd, FILE_CHUNKS);
}

static enum error check_files(void *store)
{
	return store_check_files(store);
}

static enum error open_parts(struct store *store, const struct store_config *config)
{
	const int directory = store->directory.file;
	struct engine *engine;
	TRY(open_engine(store, config, &engine));
	TRY(tables_open(&store->tables, engine, directory));
	store->defragged_size = engine->usage(engine).in_use;
	TRY(blobs_open(&store->blobs, directory));
	if (!store->tables.writable)
		return OK;
	if (directory >= 0) {
		if (store->directory.marker == NULL) {
			/* A killed defrag may have left its rename in the page cache alone. */
			TRY(directory_flush(&store->directory));
			TRY(directory_upgrade(&store->directory));
			directory_record_holder(&store->directory, config->holder);
		}
		TRY(space_open_reserve(&store->space, store->tables.log.segment_size));
	}
	TRY(tables_start(&store->tables,
			 (struct flush_hooks){write_chunks, flush_chunks, check_files, store}));
	TRY(blobs_start(&store->blobs));
	if (store->directory.marker != NULL) {
		TRY(directory_publish(&store->directory));
		directory_record_holder(&store->directory, config->holder);
	}
	return store_start_monitor(store);
}

enum error store_new(const struct store_config *config, struct store **store)
{
	struct store *opened = malloc(sizeof *opened);
	if (opened == NULL)
		return ERR_NO_MEMORY;
	*opened = (struct store){.directory.file = -1,
				 .rewrites.lock = PTHREAD_MUTEX_INITIALIZER,
				 .defrag_lock = PTHREAD_MUTEX_INITIALIZER};
	const enum error error = strcmp(config->path, STORE_IN_MEMORY) == 0
					 ? OK
					 : directory_open(config, &opened->directory);
	health_init(&opened->health);
	file_watch_init(&opened->file_watch, &opened->health);
	space_init(&opened->space, &opened->health, opened->directory.file, config->quota);
	tables_init(&opened->tables, &opened->health, &opened->space);
	const bool outdated =
		!store_is_in_memory(opened) && opened->directory.format < STORE_FORMAT;
	opened->tables.writable =
		!config->inspect && !((config->read_only || config->keeps_format) && outdated);
	packer_init(&opened->packer, opened);
	blobs_init(&opened->blobs, &opened->tables);
	if (error == OK)
		*store = opened;
	else
		(void)store_close(opened);
	return error;
}

enum error store_open(const struct store_config *config, struct store **store)
{
	struct store *opened;
	TRY(store_new(config, &opened));
	const enum error error = error_context(open_parts(opened, config), "%s", config->path);
	if (error == OK)
		*store = opened;
	else
		(void)store_close(opened);
	return error;
}

enum error store_close(struct store *store)
{
	if (store == NULL)
		return OK;
	store_stop_packer(store);
	store_stop_monitor(store);
	blobs_stop(&store->blobs);
	/* The alarm that this raises fails the closing of the tables. */
	if (store->tables.committer.started)
		(void)store_check_files(store);
	const enum error error = tables_close(&store->tables);
	file_watch_close(&store->file_watch);
	blobs_close(&store->blobs);
	space_close(&store->space);
	directory_close(&store->directory);
	free(store);
	return error;
}

bool store_is_writable(const struct store *store)
{
	return store->tables.writable;
}

enum error store_admit(struct store *store, uint64_t size)
{
	TRY(store_check_writable(store));
	return space_admit(&store->space, size);
}

bool store_has_room(struct store *store, uint64_t size)
{
	return space_disk_takes(&store->space, size);
}

enum error store_claim_space(struct store *store, struct claimed_space *claim, uint64_t size)
{
	if (size > claim->size) {
		TRY(store_check_writable(store));
		TRY(space_claim(&store->space, size - claim->size, SPACE_FOR_ROWS));
	} else {
		space_adjust_claim(&store->space, claim->size, size);
	}
	claim->size = size;
	return OK;
}

void store_release_space(struct store *store, struct claimed_space *claim)
{
	space_adjust_claim(&store->space, claim->size, 0);
	claim->size = 0;
}

enum error store_write(struct store *store, const struct store_batch *batch, uint64_t *ticket)
{
	TRY(store_check_writable(store));
	TRY(batch_status(batch));
	if (batch->deleted_records.size > 0)
		return record_deletions_write(store, batch, ticket);
	packer_note_write(&store->packer);
	if (batch->adds_history && !batch->rewrites_history)
		TRY(space_admit_to_reserve(&store->space, batch->encoded.size));
	if (batch->references.size > 0)
		return blobs_write(&store->blobs, batch, ticket);
	return tables_write(&store->tables, batch, NULL, ticket);
}

enum error store_wait(struct store *store, uint64_t ticket)
{
	/* A flush checks the files, but what is flushed already can be lost as well. */
	if (ticket == EVERY_TICKET && tables_are_durable(&store->tables))
		return store_check_files(store);
	return tables_wait(&store->tables, ticket);
}

enum error store_sync(struct store *store)
{
	if (!store->tables.writable)
		return OK;
	blobs_await_collection(&store->blobs);
	/* Only chunks that rows name need be written, and settling reports on those. */
	(void)chunk_file_drain(&store->blobs.chunks.file);
	TRY(tables_checkpoint_or_flush(&store->tables));
	space_resize_reserve(&store->space);
	return store_check_files(store);
}

static bool await_backlog(struct store *store, int64_t deadline_ms)
{
	return chunk_file_await_backlog(&store->blobs.chunks.file, deadline_ms) &&
	       tables_await_backlog(&store->tables, deadline_ms);
}

bool store_is_backlogged(struct store *store)
{
	return !await_backlog(store, 0);
}

uint64_t store_backlog_size(struct store *store)
{
	return chunk_file_backlog_size(&store->blobs.chunks.file) +
	       tables_backlog_size(&store->tables);
}

bool store_await_backlog(struct store *store, int64_t timeout_ms)
{
	return await_backlog(store, clock_steady_ms() + timeout_ms);
}

void store_throttle(struct store *store)
{
	(void)chunk_file_await_backlog(&store->blobs.chunks.file, INT64_MAX);
	tables_throttle(&store->tables);
}

enum error store_get(struct store *store, enum table table, struct bytes key, struct buffer *value)
{
	return tables_get(&store->tables, table, key, value);
}

enum error store_scan(struct store *store, enum table table, struct bytes from,
		      enum direction direction, store_visitor *visit, void *context)
{
	return tables_scan(&store->tables, table, from, direction, visit, context);
}

void store_status(struct store *store, struct store_status *status)
{
	*status = (struct store_status){0};
	health_status(&store->health, status);
	space_status(&store->space, file_allocated(store->blobs.chunks.file.fd), status);
	tables_status(&store->tables, status);
	status->format = store_is_in_memory(store) ? STORE_FORMAT : store->directory.format;
	status->upgraded = store->directory.upgraded;
	packer_status(&store->packer, status);
}

enum error store_report(struct store *store, enum error error)
{
	return health_report(&store->health, error);
}

enum error store_disarm(struct store *store)
{
	enum error error =
		health_has(&store->health, ALARM_NOSPACE) ? space_disarm(&store->space) : OK;
	if (health_has(&store->health, ALARM_CORRUPT)) {
		health_clear(&store->health, ALARM_CORRUPT);
		const enum error damage = store_verify(store);
		if (damage != OK)
			error = health_raise(&store->health, ALARM_CORRUPT, damage);
	}
	TRY(health_check_writable(&store->health));
	return error;
}
