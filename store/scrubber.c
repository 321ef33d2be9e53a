/* Goes through each table twice: over its pages, and then over its rows and what they name. */
#include "store/scrubber.h"

#include <stdlib.h>

#include "store/base/clock.h"
#include "store/blob/chunk_reader.h"
#include "store/record_row.h"
#include "store/row_health.h"
#include "store/store_internal.h"
#include "store/tables/batch.h"

#define STEP_BYTES (32 * KIB) /* of rows, which are copied under the store's lock */
#define STEP_CHUNK_BYTES (512 * KIB)
#define PAGES_STEP_BYTES (64 * KIB)
#define BYTES_A_MS (8 * KIB)
#define FIRST_AFTER_MS 5000
#define AGAIN_AFTER_MS (INT64_C(24) * 3600 * 1000)

static enum error step_pages(struct scrubber *scrubber)
{
	struct tables *tables = &scrubber->store->tables;
	enum error error = OK;
	pthread_mutex_lock(&tables->lock);
	if (tables->engine->verify_part != NULL)
		error = tables->engine->verify_part(tables->engine, scrubber->table,
						    &scrubber->from);
	pthread_mutex_unlock(&tables->lock);
	scrubber->bytes += PAGES_STEP_BYTES;
	if (error == ERR_CORRUPT)
		buffer_clear(&scrubber->from);
	return error;
}

static bool copy_row(void *context, struct bytes key, struct bytes value)
{
	struct scrubber *scrubber = context;
	if (scrubber->rows.encoded.size >= STEP_BYTES) {
		buffer_append(&scrubber->next, key);
		return false;
	}
	store_batch_put(&scrubber->rows, scrubber->table, key, value);
	return true;
}

static enum error verify_piece(struct scrubber *scrubber, const struct row_change *row)
{
	if (blob_key_is_part(row->key) ||
	    (row->key.size == sizeof(uint64_t) && be64_load(row->key.data) == NODE_ID_COUNTER))
		return OK;
	uint64_t id;
	struct blob_node node;
	TRY(blob_node_decode(row->key, row->value, &id, &node));
	if (node.level > 0)
		return OK;
	scrubber->bytes += node.place.length;
	const enum error error = chunk_verify(&scrubber->store->blobs, id);
	return error == ERR_COMPACTED ? OK : error;
}

static enum error verify_row(struct scrubber *scrubber, const struct row_change *row)
{
	scrubber->bytes += row->key.size + row->value.size;
	if (row->table == TABLE_CHUNKS)
		return verify_piece(scrubber, row);
	if (row->table == TABLE_REVISIONS)
		return record_row_verify(row->key, row->value);
	/* The users of a cache mend a damaged row. */
	if (table_is_cache(row->table) || row_is_sound(row->table, row->key, row->value))
		return OK;
	return fail(ERR_CORRUPT, "%s is damaged: a row in the table of %s fails its checksum",
		    FILE_ENGINE, table_name(row->table));
}

static enum error step_rows(struct scrubber *scrubber)
{
	struct store *store = scrubber->store;
	store_batch_clear(&scrubber->rows);
	buffer_clear(&scrubber->next);
	enum error damage = store_scan(store, scrubber->table, buffer_bytes(&scrubber->from),
				       FORWARD, copy_row, scrubber);
	TRY(damage == ERR_CORRUPT ? OK : damage);
	TRY(batch_status(&scrubber->rows));
	TRY(buffer_status(&scrubber->next));
	const uint64_t end = scrubber->bytes + STEP_CHUNK_BYTES;
	struct bytes next = buffer_bytes(&scrubber->next);
	struct bytes encoded = buffer_bytes(&scrubber->rows.encoded);
	for (struct row_change row; batch_next(&encoded, &row);) {
		if (scrubber->bytes >= end) {
			next = row.key;
			break;
		}
		const enum error error = store_report(store, verify_row(scrubber, &row));
		/* A sector that cannot be read any more is damage like any other. */
		if (error == ERR_IO)
			(void)health_raise(&store->health, ALARM_CORRUPT, error);
		TRY(error == ERR_CORRUPT || error == ERR_IO ? OK : error);
		damage = error != OK ? error : damage;
	}
	TRY(buffer_set(&scrubber->from, next));
	return damage;
}

enum error scrubber_step(struct scrubber *scrubber)
{
	scrubber->finished = false;
	const enum error error = scrubber->pages_done ? step_rows(scrubber) : step_pages(scrubber);
	if (scrubber->from.size > 0 || error == ERR_NO_MEMORY)
		return store_report(scrubber->store, error);
	/* The engine's own table has no rows that the store shows. */
	scrubber->pages_done = !scrubber->pages_done && scrubber->table != TABLE_STATE;
	if (!scrubber->pages_done) {
		scrubber->finished = scrubber->table == TABLE_STATE;
		scrubber->table = scrubber->finished ? TABLE_META : scrubber->table + 1;
	}
	return store_report(scrubber->store, error);
}

void scrubber_free(struct scrubber *scrubber)
{
	buffer_free(&scrubber->from);
	buffer_free(&scrubber->next);
	store_batch_free(&scrubber->rows);
}

enum error store_verify(struct store *store)
{
	struct scrubber scrubber = {.store = store};
	enum error error = OK;
	while (error == OK && !scrubber.finished)
		error = scrubber_step(&scrubber);
	scrubber_free(&scrubber);
	return error;
}

struct scrub_pass {
	struct packer_pass pass;
	struct scrubber scrubber;
};

static enum error step_pass(struct packer_pass *pass, struct packer_step *step)
{
	struct scrubber *scrubber = &CONTAINER_OF(pass, struct scrub_pass, pass)->scrubber;
	/* The alarm keeps its first reason, and disarming it verifies everything. */
	if (health_has(&scrubber->store->health, ALARM_CORRUPT)) {
		step->rest_ms = FIRST_AFTER_MS;
		return OK;
	}
	const uint64_t before = scrubber->bytes;
	const enum error error = scrubber_step(scrubber);
	step->rest_ms = scrubber->finished ? AGAIN_AFTER_MS
					   : (int64_t)((scrubber->bytes - before) / BYTES_A_MS);
	return error;
}

static void free_pass(struct packer_pass *pass)
{
	struct scrub_pass *scrub = CONTAINER_OF(pass, struct scrub_pass, pass);
	scrubber_free(&scrub->scrubber);
	free(scrub);
}

enum error store_add_scrub_pass(struct store *store)
{
	if (store_is_in_memory(store))
		return OK;
	struct scrub_pass *scrub = malloc(sizeof *scrub);
	if (scrub == NULL)
		return ERR_NO_MEMORY;
	*scrub = (struct scrub_pass){{.step = step_pass, .free = free_pass, .continuous = true},
				     {.store = store}};
	store_add_pass(store, &scrub->pass);
	scrub->pass.due_ms = clock_steady_ms() + FIRST_AFTER_MS;
	return OK;
}

enum error store_start_scrubber(struct store *store)
{
	TRY(store_add_scrub_pass(store));
	return store_is_in_memory(store) ? OK : store_start_continuous_passes(store);
}
