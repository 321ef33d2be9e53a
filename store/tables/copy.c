/* Copies the tables into another engine while writes go on. */
#include "store/tables/copy.h"

#include "store/base/clock.h"
#include "store/disk/file.h"
#include "store/tables/batch.h"
#include "store/tables/generation.h"

#define STEP_BYTES (16 * KIB) /* read under the engine's lock */
#define COMMIT_BYTES MIB      /* flushed at once, so that the log's flushes get their turn */
#define REDO_BYTES_MAX (16 * MIB)
#define REST_FACTOR 3
#define REST_MAX_NS 20000000

struct copier {
	struct tables *tables;
	struct engine *copy;
	/* Under the commit lock: */
	LIST_ENTRY(copier) link;
	struct store_batch redo; /* filled by the committer */
	bool left_behind;	 /* `redo` grew too large, and was dropped */
	enum table table;	 /* with `key`, the first row that is not read yet */
	uint8_t key[STORE_KEY_MAX];
	size_t key_size;

	struct store_batch rows; /* not applied yet */
	size_t step_end;
	bool table_goes_on;
	int64_t worked_ns; /* as of the last rest */
	uint64_t ticket;
};

static bool copy_row(void *context, struct bytes key, struct bytes value)
{
	struct copier *copier = context;
	if (copier->rows.encoded.size < copier->step_end && !copier->rows.encoded.failed) {
		store_batch_put(&copier->rows, copier->table, key, value);
		return true;
	}
	memcpy(copier->key, key.data, key.size);
	copier->key_size = key.size;
	copier->table_goes_on = true;
	return false;
}

/* Changes to rows that are not read yet will be read. */
static void gather_redo(struct copier *copier, const struct overlay *changes)
{
	const struct bytes unread = bytes_of(copier->key, copier->key_size);
	struct overlay_cursor cursor = {.overlay = changes};
	for (struct row_change change; overlay_next(&cursor, &change);)
		if (change.table < copier->table ||
		    (change.table == copier->table && bytes_compare(change.key, unread) < 0))
			batch_add(&copier->redo, &change);
}

void tables_notify_copiers(struct tables *tables, const struct overlay *changes)
{
	struct copier *copier;
	LIST_FOREACH(copier, &tables->copiers, link) {
		copier->left_behind |= copier->redo.encoded.size > REDO_BYTES_MAX;
		if (copier->left_behind)
			store_batch_free(&copier->redo);
		else
			gather_redo(copier, changes);
	}
}

/* The caller holds the commit lock. */
static enum error take_redo(struct copier *copier)
{
	if (copier->left_behind)
		return fail(ERR_CONFLICT, "the copy cannot keep up with the saves; try it again "
					  "when there are fewer");
	TRY(batch_status(&copier->redo));
	struct bytes encoded = buffer_bytes(&copier->redo.encoded);
	batch_add_all(&copier->rows, batch_next, &encoded);
	store_batch_clear(&copier->redo);
	return batch_status(&copier->rows);
}

/* The caller holds the commit lock. */
static enum error read_step(struct copier *copier)
{
	TRY(take_redo(copier));
	struct engine *engine = copier->tables->engine;
	uint8_t from[STORE_KEY_MAX];
	memcpy(from, copier->key, copier->key_size);
	copier->step_end = copier->rows.encoded.size + STEP_BYTES;
	copier->table_goes_on = false;
	const enum error error =
		health_report(copier->tables->health,
			      engine->scan(engine, copier->table, bytes_of(from, copier->key_size),
					   FORWARD, copy_row, copier));
	/* The copy does without the rest of a damaged cache. */
	TRY(error == ERR_CORRUPT && table_is_cache(copier->table) ? OK : error);
	if (!copier->table_goes_on) {
		copier->table++;
		copier->key_size = 0;
	}
	return batch_status(&copier->rows);
}

static enum error write_rows(struct copier *copier)
{
	TRY(batch_status(&copier->rows));
	struct bytes encoded = buffer_bytes(&copier->rows.encoded);
	TRY(copier->copy->apply(copier->copy, batch_next, &encoded));
	store_batch_clear(&copier->rows);
	return OK;
}

/* While others write, rests for a multiple of the processor time taken since the last rest. */
static void yield_to_writers(struct copier *copier)
{
	const int64_t worked_ns = clock_worked_ns();
	const uint64_t ticket = tables_last_ticket(copier->tables);
	const int64_t rest_ns = (worked_ns - copier->worked_ns) * REST_FACTOR;
	if (ticket != copier->ticket)
		(void)nanosleep(&(struct timespec){.tv_nsec = (long)smaller((uint64_t)rest_ns,
									    REST_MAX_NS)},
				NULL);
	copier->worked_ns = worked_ns;
	copier->ticket = ticket;
}

/* Leaves the copy as the engine was, but for what `redo` has gathered since. */
static enum error copy_all(struct copier *copier, const struct progress *progress)
{
	struct tables *tables = copier->tables;
	pthread_mutex_lock(&tables->commit_lock);
	LIST_INSERT_HEAD(&tables->copiers, copier, link);
	const uint64_t total = tables->engine->usage(tables->engine).in_use;
	pthread_mutex_unlock(&tables->commit_lock);
	while (copier->table < TABLE_COUNT) {
		TRY(progress_check(progress));
		pthread_mutex_lock(&tables->commit_lock);
		const enum error error = read_step(copier);
		pthread_mutex_unlock(&tables->commit_lock);
		TRY(error);
		if (copier->rows.encoded.size < COMMIT_BYTES && copier->table < TABLE_COUNT)
			continue;
		TRY(write_rows(copier));
		progress_report(progress, smaller(copier->copy->usage(copier->copy).in_use, total),
				total);
		yield_to_writers(copier);
	}
	progress_report(progress, total, total);
	return OK;
}

static void add_oldest_first(struct copier *copier, const struct generation *generation)
{
	if (generation == NULL)
		return;
	add_oldest_first(copier, generation_before(copier->tables, generation));
	batch_add_all(&copier->rows, overlay_next,
		      &(struct overlay_cursor){.overlay = &generation->overlay});
}

/* Adds what the engine has taken since, and then what it has not. Returns the last ticket. */
static enum error take_the_rest(struct copier *copier, uint64_t *ticket)
{
	struct tables *tables = copier->tables;
	pthread_mutex_lock(&tables->commit_lock);
	const enum error error = take_redo(copier);
	pthread_mutex_lock(&tables->lock);
	add_oldest_first(copier, generation_newest(tables));
	*ticket = tables->written;
	pthread_mutex_unlock(&tables->lock);
	pthread_mutex_unlock(&tables->commit_lock);
	return error;
}

static void end_copy(struct copier *copier)
{
	pthread_mutex_lock(&copier->tables->commit_lock);
	LIST_REMOVE(copier, link);
	pthread_mutex_unlock(&copier->tables->commit_lock);
	store_batch_free(&copier->redo);
	store_batch_free(&copier->rows);
}

enum error tables_copy(struct tables *tables, struct engine *copy, const struct progress *progress)
{
	struct copier copier = {.tables = tables, .copy = copy};
	uint64_t ticket = 0;
	enum error error = copy_all(&copier, progress);
	if (error == OK)
		error = take_the_rest(&copier, &ticket);
	if (error == OK)
		error = write_rows(&copier);
	end_copy(&copier);
	/*
	 * Wait, so that the copy is not ahead of the store. Ignore a failure, since a copy is
	 * needed most when the disk has failed.
	 */
	if (error == OK)
		(void)tables_wait(tables, ticket);
	return error;
}

static enum error switch_engine(struct copier *copier, enum error (*install)(void *context),
				void *context)
{
	struct tables *tables = copier->tables;
	TRY(health_check_writable(tables->health));
	TRY(take_redo(copier));
	struct bytes encoded = buffer_bytes(&copier->rows.encoded);
	TRY(state_apply(copier->copy, &tables->state, batch_next, &encoded));
	TRY(install(context));
	pthread_mutex_lock(&tables->lock);
	struct engine *old = tables->engine;
	tables->engine = copier->copy;
	pthread_mutex_unlock(&tables->lock);
	copier->copy = old;
	space_set_engine(tables->space, tables->engine->usage(tables->engine));
	return OK;
}

enum error tables_replace_engine(struct tables *tables, struct engine **copy,
				 enum error (*install)(void *context), void *context,
				 const struct progress *progress)
{
	struct copier copier = {.tables = tables, .copy = *copy};
	enum error error = copy_all(&copier, progress);
	if (error == OK) {
		pthread_mutex_lock(&tables->commit_lock);
		error = switch_engine(&copier, install, context);
		pthread_mutex_unlock(&tables->commit_lock);
	}
	end_copy(&copier);
	*copy = copier.copy;
	return error;
}
