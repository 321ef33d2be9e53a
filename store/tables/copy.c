/* Copies the tables into another engine while writes go on. */
#include "store/tables/copy.h"

#include "store/disk/file.h"
#include "store/tables/batch.h"

#define STEP_BYTES (16 * KIB) /* read under the tables' lock */
#define COMMIT_BYTES MIB      /* flushed at once, so that the log's flushes get their turn */

struct copier {
	struct tables *tables;
	struct engine *copy;
	struct store_batch redo; /* filled by the committer, under the commit lock */
	struct store_batch rows; /* not applied yet */
	enum table table;	 /* with `key`, the first row that is not read yet */
	uint8_t key[STORE_KEY_MAX];
	size_t key_size;
	size_t step_end;
	bool table_goes_on;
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

static enum error read_step(struct copier *copier)
{
	uint8_t from[STORE_KEY_MAX];
	memcpy(from, copier->key, copier->key_size);
	copier->step_end = copier->rows.encoded.size + STEP_BYTES;
	copier->table_goes_on = false;
	TRY(tables_scan(copier->tables, copier->table, bytes_of(from, copier->key_size), FORWARD,
			copy_row, copier));
	if (!copier->table_goes_on) {
		copier->table++;
		copier->key_size = 0;
	}
	return batch_status(&copier->rows);
}

/* The caller holds the commit lock. Changes to rows that are not read yet will be read. */
static enum error take_redo(struct copier *copier)
{
	TRY(batch_status(&copier->redo));
	const struct bytes unread = bytes_of(copier->key, copier->key_size);
	struct bytes encoded = buffer_bytes(&copier->redo.encoded);
	for (struct row_change change; batch_next(&encoded, &change);)
		if (change.table < copier->table ||
		    (change.table == copier->table && bytes_compare(change.key, unread) < 0))
			batch_add(&copier->rows, &change);
	store_batch_clear(&copier->redo);
	return batch_status(&copier->rows);
}

static enum error catch_up(struct copier *copier)
{
	pthread_mutex_lock(&copier->tables->commit_lock);
	enum error error = take_redo(copier);
	pthread_mutex_unlock(&copier->tables->commit_lock);
	struct bytes encoded = buffer_bytes(&copier->rows.encoded);
	if (error == OK && encoded.size > 0)
		error = copier->copy->apply(copier->copy, batch_next, &encoded);
	store_batch_clear(&copier->rows);
	return error;
}

static enum error copy_all(struct copier *copier, const struct progress *progress)
{
	struct tables *tables = copier->tables;
	pthread_mutex_lock(&tables->commit_lock);
	tables->redo = &copier->redo;
	const uint64_t total = tables->engine->usage(tables->engine).in_use;
	pthread_mutex_unlock(&tables->commit_lock);
	while (copier->table < TABLE_COUNT) {
		TRY(read_step(copier));
		if (copier->rows.encoded.size < COMMIT_BYTES)
			continue;
		TRY(catch_up(copier));
		progress_report(progress, smaller(copier->copy->usage(copier->copy).in_use, total),
				total);
	}
	/* Some rows were read from generations that must be redone whole. */
	if (tables->writable)
		TRY(tables_checkpoint(tables));
	TRY(catch_up(copier));
	progress_report(progress, total, total);
	return OK;
}

static void end_copy(struct copier *copier)
{
	pthread_mutex_lock(&copier->tables->commit_lock);
	copier->tables->redo = NULL;
	pthread_mutex_unlock(&copier->tables->commit_lock);
	store_batch_free(&copier->redo);
	store_batch_free(&copier->rows);
}

enum error tables_copy(struct tables *tables, struct engine *copy, const struct progress *progress)
{
	struct copier copier = {.tables = tables, .copy = copy};
	const enum error error = copy_all(&copier, progress);
	end_copy(&copier);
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
