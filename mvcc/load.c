/* Rebuilding a keyspace's memory from its store. */
#include "mvcc/load.h"

#include <inttypes.h>
#include <stdio.h>

#include "mvcc/receipt_row.h"
#include "store/base/clock.h"
#include "store/checked_row.h"
#include "store/record_table.h"
#include "store/refcount_repair.h"

#define WAY_OUT "; run revfs check on the store, and salvage it or restore it from a backup"
#define CAUSE_SIZE 256
#define LEFTOVERS_PER_BATCH 4096

struct load {
	struct mvcc *mvcc;
	enum error (*take)(struct load *load, struct bytes key, struct bytes stored);
	enum error error;
	int64_t count; /* of the table's rows so far */
	bool damaged_unversioned;
};

static enum error fail_damaged(const char *what)
{
	return fail(ERR_CORRUPT, "%s is damaged" WAY_OUT, what);
}

/* Passes on what a part made of its row, and names the row if it is damaged. */
static enum error name_damage(enum error error, const char *what)
{
	return error == ERR_CORRUPT ? fail_damaged(what) : error;
}

static enum error take_meta(struct load *load, struct bytes key, struct bytes stored)
{
	if (bytes_has_prefix(key, ERA_PREFIX))
		return name_damage(eras_load_row(&load->mvcc->eras, key, stored),
				   "the record of the clock's changes");
	if (!bytes_has_prefix(key, GAP_PREFIX))
		return OK;
	load->count++;
	return name_damage(gaps_load_row(&load->mvcc->gaps, key, stored),
			   "the list of missed revisions");
}

static enum error take_tag(struct load *load, struct bytes key, struct bytes stored)
{
	load->count++;
	return name_damage(tag_load_row(load->mvcc, key, stored), "a tag");
}

static enum error take_lease(struct load *load, struct bytes key, struct bytes stored)
{
	load->count++;
	return name_damage(lease_load_row(load->mvcc, key, stored), "a lease");
}

static enum error take_unversioned(struct load *load, struct bytes key, struct bytes stored)
{
	struct bytes value;
	const enum record_health health =
		checked_row_verify(TABLE_UNVERSIONED, key, stored, &value);
	load->damaged_unversioned |= health == RECORD_DAMAGED;
	if (health == RECORD_LOST)
		return fail_damaged("the name of a value that has no history");
	if (health != RECORD_SOUND)
		value = BYTES("");
	if (key.size > 0 && key.data[0] == UNVERSIONED_POINT)
		return points_load_row(load->mvcc, bytes_after(key, 1), value);
	if (key.size > 0 && key.data[0] == UNVERSIONED_EXCLUSIONS)
		return exclusions_load_row(load->mvcc, bytes_after(key, 1), value);
	if (key.size > 0 && key.data[0] == UNVERSIONED_RECEIPT && value.size == RECEIPT_SIZE)
		lease_note_received(load->mvcc,
				    (int64_t)be64_load(value.data + RECEIPT_REVISION_OFFSET));
	return OK;
}

static bool visit_row(void *context, struct bytes key, struct bytes stored)
{
	struct load *load = context;
	load->error = load->take(load, key, stored);
	return load->error == OK;
}

/* After the scan of a table: fails if a row did, or if the head counts another number of rows. */
static enum error finish_table(const struct load *load, const char *rows, int64_t expected)
{
	TRY(load->error);
	if (load->count == expected)
		return OK;
	return fail(ERR_CORRUPT,
		    "the store is damaged: it has %" PRId64 " %s and should have %" PRId64 WAY_OUT,
		    load->count, rows, expected);
}

static enum error load_tables(struct load *load)
{
	const struct head *head = &load->mvcc->head;

	/* Leases come last, so that loading takes nothing off their time. */
	const struct {
		enum table table;
		enum error (*take)(struct load *, struct bytes, struct bytes);
		const char *rows;
		int64_t expected;
	} tables[] = {
		{TABLE_META, take_meta, "gaps", head->gaps},
		{TABLE_UNVERSIONED, take_unversioned, "notes", 0},
		{TABLE_TAGS, take_tag, "tags", head->tags},
		{TABLE_LEASES, take_lease, "leases", head->leases},
	};
	for (size_t i = 0; i < COUNT_OF(tables); i++) {
		load->take = tables[i].take;
		load->count = 0;
		TRY(store_scan(load->mvcc->store, tables[i].table, BYTES(""), FORWARD, visit_row,
			       load));
		TRY(finish_table(load, tables[i].rows, tables[i].expected));
	}
	return OK;
}

static enum error load_head(struct mvcc *mvcc, bool *is_new)
{
	bool sound;
	const enum error error = head_read(mvcc->store, &mvcc->head, &sound);
	*is_new = error == ERR_NOT_FOUND;
	if (*is_new) {
		mvcc->head = (struct head){.revision = 1, .known_since_ms = clock_wall_ms()};
		return OK;
	}
	TRY(error);
	return sound ? OK : fail_damaged("the record of the current revision");
}

static enum error load_index(struct mvcc *mvcc, const struct mvcc_config *config)
{
	const struct index_config index = {mvcc->store, config->index,
					   store_is_writable(mvcc->store), mvcc->head.revision,
					   mvcc->head.rows};
	const enum error error = index_open(&index, &mvcc->index);
	if (error == ERR_CORRUPT) {
		char cause[CAUSE_SIZE];
		(void)snprintf(cause, sizeof cause, "%s", error_message(error));
		return fail(error, "%s" WAY_OUT, cause);
	}
	TRY(error);
	TRY(attachments_load(&mvcc->attachments, mvcc->index));
	mvcc->counts.keys = index_status(mvcc->index).live_keys;
	return OK;
}

static bool count_blob(void *store, enum record_health health, const struct record *record)
{
	if (health != RECORD_LOST && record->value.blob != 0)
		store_count_blob_reference(store, record->value.blob);
	return true;
}

/* Earlier programs saved no index, so their stores come here, and few others do. */
static enum error repair_refcounts(struct mvcc *mvcc)
{
	if (index_status(mvcc->index).builds == 0)
		return OK;
	TRY(record_table_peek(mvcc->store, NULL, count_blob, mvcc->store));
	return store_repair_refcounts(mvcc->store);
}

/* The first of the records that were staged and never published. */
struct leftovers {
	struct store_batch *batch;
	struct revision next;
	size_t count;
};

/* Opening the index has read these records, and has failed if one was lost. */
static bool delete_leftover(void *context, enum record_health health, const struct record *record)
{
	struct leftovers *leftovers = context;
	if (health == RECORD_LOST)
		return false;
	record_table_delete(leftovers->batch, record->at, record->tombstone);
	leftovers->next = (struct revision){record->at.main, record->at.sub + 1};
	return ++leftovers->count < LEFTOVERS_PER_BATCH;
}

static enum error finish_opening(struct mvcc *mvcc, bool is_new)
{
	struct leftovers leftovers = {&mvcc->batch, {mvcc->head.revision + 1, 0}, 0};
	do {
		const struct revision from = leftovers.next;
		leftovers.count = 0;
		TRY(record_table_peek(mvcc->store, &from, delete_leftover, &leftovers));
		if (is_new && leftovers.count > 0)
			return fail(ERR_CORRUPT,
				    "the record of the current revision is missing" WAY_OUT);
		if (!store_is_writable(mvcc->store) || (!is_new && leftovers.count == 0))
			break;
		TRY(keyspace_write(mvcc, &mvcc->head));
		store_throttle(mvcc->store);
	} while (leftovers.count == LEFTOVERS_PER_BATCH);
	store_batch_clear(&mvcc->batch);
	return mvcc->ticket != 0 ? store_wait(mvcc->store, mvcc->ticket) : OK;
}

enum error keyspace_load(struct mvcc *mvcc, const struct mvcc_config *config)
{
	struct load load = {.mvcc = mvcc};
	bool is_new;
	TRY(load_head(mvcc, &is_new));
	TRY(load_index(mvcc, config));
	TRY(load_tables(&load));
	TRY(eras_open(&mvcc->eras, mvcc->head.revision, mvcc->head.time_ms,
		      mvcc->head.known_since_ms));
	if (is_new)
		eras_restart(&mvcc->eras, mvcc->head.revision);
	if (load.damaged_unversioned)
		(void)store_report(mvcc->store, fail_damaged("a value that has no history"));
	if (store_is_writable(mvcc->store) && !mvcc->read_only && !is_new)
		TRY(repair_refcounts(mvcc));
	TRY(finish_opening(mvcc, is_new));
	mvcc->revision = mvcc->durable = mvcc->head.revision;
	mvcc->compacted = mvcc->head.scheduled;
	/* The pins of the views that were open when the store was last used are gone. */
	if (mvcc->head.scheduled > 0)
		compaction_request_sweep(mvcc);
	compaction_restart_exclusion(mvcc);
	return OK;
}
