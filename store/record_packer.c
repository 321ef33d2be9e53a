/*
 * Packing records. A step copies some rows, plans their replacement with no lock held, and writes
 * it as one batch unless a record among them was deleted meanwhile.
 *
 * It repacks each *run* of loose records and part-filled blocks. A full block or a damaged row ends
 * a run and stays as it is. A step begins with the last row of the step before, to fill that up.
 */
#include "store/record_packer.h"

#include <stdlib.h>

#include "store/base/byte_list.h"
#include "store/record_row.h"
#include "store/store_internal.h"

#define FULL_BLOCK (BLOCK_SIZE_GOAL * 3 / 4)
#define PACKED_VALUE_MAX 256 /* a larger one is worth the rows that a blob needs */
#define STEP_ROWS_MIN 2
#define STEP_ROWS_MAX 512
#define CONFLICTS_MAX 8 /* in a row, before the rest is left to another round */

/* Where the batch stood when a run began, and what the run has replaced since. */
struct run {
	size_t encoded_size;
	size_t change_count;
	size_t old_blocks;
	size_t new_blocks;
	bool has_loose;
};

struct record_pass {
	struct packer_pass pass;
	struct store *store;
	revision_source *current;
	void *context;

	/* Of the round: */
	int64_t first;
	int64_t until;
	struct revision next;
	bool placed;	  /* `next` is set */
	int64_t unpacked; /* the oldest revision that has lost a record behind the pass */
	unsigned conflicts;

	/* Of the step: */
	struct buffer rows; /* a byte list of keys and values */
	size_t row_count;
	size_t rows_size; /* of those that may be repacked */
	struct revision last;
	bool more;
	struct store_batch batch;
	struct buffer held; /* a struct content * for each new blob, until the batch retains it */
	struct run run;
	struct block_writer writer;
	struct row_visit visit;
	int64_t oldest; /* the revision of the first record that it replaces; 0 if there is none */
	enum error error;
};

static struct record_pass *record_pass_of(struct packer_pass *pass)
{
	return CONTAINER_OF(pass, struct record_pass, pass);
}

/* A full block is noted without its value. */
static bool copy_row(void *context, struct bytes key, struct bytes stored)
{
	struct record_pass *pass = context;
	struct revision at;
	bool packed;
	const bool placed =
		record_row_place(key, &at, &packed) && revision_compare(at, pass->last) >= 0;
	if (placed && at.main > pass->until)
		return false;
	if (!placed || (packed && stored.size >= FULL_BLOCK))
		stored = BYTES("");
	byte_list_add(&pass->rows, key);
	byte_list_add(&pass->rows, stored);
	pass->rows_size += stored.size;
	if (placed)
		pass->last = at;
	pass->more = ++pass->row_count >= STEP_ROWS_MIN &&
		     (pass->row_count >= STEP_ROWS_MAX || pass->rows_size >= PACKER_STEP_BYTES) &&
		     revision_compare(pass->last, pass->next) > 0;
	return !pass->more;
}

static enum error copy_rows(struct record_pass *pass)
{
	const struct row_key from = row_key_of(pass->next, false);
	buffer_clear(&pass->rows);
	pass->row_count = pass->rows_size = 0;
	pass->last = pass->next;
	pass->more = false;
	TRY(store_scan(pass->store, TABLE_REVISIONS, row_key_bytes(&from), FORWARD, copy_row,
		       pass));
	return buffer_status(&pass->rows);
}

static enum error put_block(struct record_pass *pass)
{
	pass->run.new_blocks += pass->writer.count > 0;
	return record_block_put(&pass->batch, &pass->writer);
}

/* Blocks alone are replaced only by fewer of them, so that packing comes to an end. */
static enum error end_run(struct record_pass *pass)
{
	TRY(put_block(pass));
	struct store_batch *batch = &pass->batch;
	if (!pass->run.has_loose && pass->run.new_blocks >= pass->run.old_blocks) {
		batch->encoded.size = pass->run.encoded_size;
		batch->count = pass->run.change_count;
	}
	pass->run = (struct run){batch->encoded.size, batch->count, 0, 0, false};
	return OK;
}

static enum error move_value(struct record_pass *pass, struct value *value)
{
	struct content *content;
	TRY(store_intern(pass->store, bytes_of(value->data, value->size), &content));
	buffer_append(&pass->held, bytes_of(&content, sizeof(struct content *)));
	if (pass->held.failed) {
		content_close(content);
		return ERR_NO_MEMORY;
	}
	TRY(content_seal(content, value));
	store_batch_retain(&pass->batch, value->blob);
	pass->run.has_loose = true;
	return OK;
}

static enum error add_record(struct record_pass *pass, struct record record)
{
	if (pass->oldest == 0)
		pass->oldest = record.at.main;
	if (record.value.blob == 0 && record.value.size > PACKED_VALUE_MAX &&
	    record.value.size <= VALUE_INLINE_MAX)
		TRY(move_value(pass, &record.value));
	if (block_writer_add(&pass->writer, &record, true, BLOCK_SIZE_GOAL))
		return OK;
	TRY(put_block(pass));
	(void)block_writer_add(&pass->writer, &record, true, BLOCK_SIZE_GOAL);
	return OK;
}

static bool visit_to_add(void *context, enum record_health health, const struct record *record)
{
	struct record_pass *pass = context;
	(void)health;
	pass->error = add_record(pass, *record);
	return pass->error == OK;
}

static enum error plan_row(struct record_pass *pass, struct bytes key, struct bytes stored)
{
	if (stored.size == 0)
		return end_run(pass);
	const enum error error = store_report(pass->store, record_row_verify(key, stored));
	if (error != OK)
		return error == ERR_CORRUPT ? end_run(pass) : error;
	struct revision last;
	const bool packed = block_key_parse(key, &last);
	pass->run.old_blocks += packed;
	pass->run.has_loose |= !packed;
	store_batch_delete(&pass->batch, TABLE_REVISIONS, key);
	pass->visit.error = pass->error = OK;
	(void)record_row_visit(&pass->visit, key, stored);
	return pass->error != OK ? pass->error : pass->visit.error;
}

static enum error plan_rows(struct record_pass *pass)
{
	pass->run = (struct run){0};
	pass->oldest = 0;
	struct bytes rest = buffer_bytes(&pass->rows);
	for (struct bytes key, stored;
	     byte_list_next(&rest, &key) && byte_list_next(&rest, &stored);)
		TRY(plan_row(pass, key, stored));
	return end_run(pass);
}

/* Needs the lock of the rewrites. Returns what was deleted since the last call. */
static struct revision_span take_deleted(struct record_pass *pass)
{
	const struct revision_span deleted = pass->store->rewrites.deleted;
	pass->store->rewrites.deleted = (struct revision_span){0};
	if (deleted.last != 0 && deleted.first <= pass->last.main)
		pass->unpacked = earlier_of(pass->unpacked, deleted.first);
	return deleted;
}

/* Needs the lock of the rewrites. ERR_CONFLICT if the plan is out of date. */
static enum error write_plan(struct record_pass *pass)
{
	const struct revision_span deleted = take_deleted(pass);
	if (pass->oldest != 0 && deleted.last >= pass->oldest && deleted.first <= pass->last.main)
		return ERR_CONFLICT;
	int64_t noted;
	TRY(packed_revision_read(pass->store, &noted));
	const int64_t packed = earlier_of(pass->last.main, pass->unpacked);
	if (packed != noted && (pass->batch.count > 0 || !pass->more))
		packed_revision_put(&pass->batch, packed);
	pass->batch.rewrites_history = true;
	return pass->batch.count > 0 || pass->batch.encoded.failed
		       ? store_write(pass->store, &pass->batch, NULL)
		       : OK;
}

static void end_step(struct record_pass *pass)
{
	struct content **held = (void *)pass->held.data;
	for (size_t i = 0; i < pass->held.size / sizeof(struct content *); i++)
		content_close(held[i]);
	buffer_clear(&pass->held);
	store_batch_clear(&pass->batch);
}

static enum error pack_rows(struct record_pass *pass)
{
	pthread_mutex_t *lock = &pass->store->rewrites.lock;
	pthread_mutex_lock(lock);
	(void)take_deleted(pass);
	pthread_mutex_unlock(lock);
	TRY(copy_rows(pass));
	TRY(plan_rows(pass));
	pthread_mutex_lock(lock);
	const enum error error = write_plan(pass);
	pthread_mutex_unlock(lock);
	return error;
}

static bool take_place(void *context, struct bytes key, struct bytes stored)
{
	struct record_pass *pass = context;
	bool packed;
	(void)stored;
	return !record_row_place(key, &pass->next, &packed);
}

/* Starts one row early, since a block that has shrunk may now fit into the one before it. */
static enum error find_start(struct record_pass *pass, bool thorough)
{
	int64_t packed = 0;
	if (!thorough)
		TRY(packed_revision_read(pass->store, &packed));
	const struct row_key before = row_key_of((struct revision){packed, 0}, false);
	pass->next = (struct revision){0};
	TRY(store_scan(pass->store, TABLE_REVISIONS, row_key_bytes(&before), BACKWARD, take_place,
		       pass));
	pass->first = pass->next.main;
	pass->placed = true;
	return OK;
}

static enum error begin(struct packer_pass *base)
{
	struct record_pass *pass = record_pass_of(base);
	pass->until = pass->current(pass->context);
	pass->placed = false;
	pass->last = (struct revision){0};
	pass->unpacked = INT64_MAX;
	pass->conflicts = 0;
	return OK;
}

static enum error step(struct packer_pass *base, struct packer_step *step)
{
	struct record_pass *pass = record_pass_of(base);
	if (!pass->placed)
		TRY(find_start(pass, step->thorough));
	const enum error error = pack_rows(pass);
	end_step(pass);
	if (error == ERR_CONFLICT) {
		step->finished = step->wants_round = ++pass->conflicts >= CONFLICTS_MAX;
		return OK;
	}
	TRY(error);
	pass->conflicts = 0;
	pass->next = pass->last;
	step->finished = !pass->more;
	step->done = (uint64_t)later_of(pass->next.main - pass->first, 0);
	step->total = (uint64_t)later_of(pass->until - pass->first, 0);
	return OK;
}

static void end(struct packer_pass *base)
{
	struct record_pass *pass = record_pass_of(base);
	buffer_free(&pass->rows);
	buffer_free(&pass->held);
	store_batch_free(&pass->batch);
	block_writer_free(&pass->writer);
	row_visit_free(&pass->visit);
}

static void free_pass(struct packer_pass *base)
{
	free(record_pass_of(base));
}

enum error store_add_record_pass(struct store *store, revision_source *current, void *context)
{
	struct record_pass *pass = malloc(sizeof *pass);
	if (pass == NULL)
		return ERR_NO_MEMORY;
	*pass = (struct record_pass){
		.pass = {.begin = begin, .step = step, .end = end, .free = free_pass},
		.store = store,
		.current = current,
		.context = context,
		.visit = {.visit = visit_to_add, .context = pass}};
	store_add_pass(store, &pass->pass);
	return OK;
}
