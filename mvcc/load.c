/* Rebuilding a keyspace's memory from its store. */
#include "mvcc/load.h"

#include <inttypes.h>

#include "mvcc/pin.h"
#include "mvcc/stage.h"
#include "store/base/clock.h"
#include "store/checked_row.h"
#include "store/refcount_repair.h"

#define WAY_OUT "; run revfs check on the store, and restore it from a backup"

struct load {
	struct mvcc *mvcc;
	enum error (*take)(struct load *load, struct bytes key, struct bytes stored);
	enum error error;
	int64_t count; /* of the table's rows so far */
	struct revision last;
	int64_t damaged_revision;
	bool damaged_note;
	bool unpublished;
};

static enum error fail_damaged(const char *what)
{
	return fail(ERR_CORRUPT, "%s is damaged" WAY_OUT, what);
}

/* The numbers of a damaged record follow from those of the key's row before it. */
static void infer_numbers(const struct mvcc *mvcc, struct record *record)
{
	const struct key_index *index = ordered_map_find(&mvcc->keys, record->key);
	struct key_version before;
	const bool continues = index != NULL && key_index_find(index, record->at.main, &before) &&
			       !before.tombstone;
	record->create_revision = continues ? before.create_revision : record->at.main;
	record->version = continues ? before.version + 1 : 1;
}

static enum error take_record(struct load *load, struct bytes key, struct bytes stored)
{
	struct mvcc *mvcc = load->mvcc;
	struct record record;
	const enum record_health health = record_peek(key, stored, &record);
	if (health == RECORD_LOST || revision_compare(record.at, load->last) <= 0 ||
	    !key_version_fits(&record))
		return fail(ERR_CORRUPT,
			    "the record that follows revision %" PRId64
			    " is damaged, and its key is unknown" WAY_OUT,
			    load->last.main);
	load->last = record.at;
	if (record.value.blob != 0)
		store_count_blob_reference(mvcc->store, record.value.blob);
	if (record.at.main > mvcc->head.revision) {
		load->unpublished = true;
		store_batch_delete(&mvcc->batch, TABLE_REVISIONS, key);
		if (record.value.blob != 0)
			store_batch_release(&mvcc->batch, record.value.blob);
		return OK;
	}
	if (health == RECORD_DAMAGED) {
		load->damaged_revision = record.at.main;
		infer_numbers(mvcc, &record);
	}
	load->count++;
	return stage_loaded_row(mvcc, &record);
}

static enum error take_era(struct load *load, struct bytes key, struct bytes stored)
{
	const enum error error = eras_load_row(load->mvcc, key, stored);
	return error == ERR_CORRUPT ? fail_damaged("the record of the clock's changes") : error;
}

static enum error take_gap(struct load *load, struct bytes key, struct bytes stored)
{
	int64_t numbers[2];
	struct number_key room;
	if (bytes_has_prefix(key, ERA_PREFIX))
		return take_era(load, key, stored);
	if (!bytes_has_prefix(key, GAP_PREFIX))
		return OK;
	if (!checked_row_read_numbers(TABLE_META, key, stored, numbers, COUNT_OF(numbers)))
		return fail_damaged("the list of missed revisions");
	struct gap *gap = ordered_map_add(&load->mvcc->gaps, number_key(&room, numbers[1]));
	if (gap == NULL)
		return ERR_NO_MEMORY;
	*gap = (struct gap){numbers[0], numbers[1]};
	load->count++;
	return OK;
}

static enum error take_tag(struct load *load, struct bytes key, struct bytes stored)
{
	int64_t *tagged = ordered_map_add(&load->mvcc->tags, key);
	if (tagged == NULL)
		return ERR_NO_MEMORY;
	if (!checked_row_read_numbers(TABLE_TAGS, key, stored, tagged, 1))
		return fail_damaged("a tag");
	load->count++;
	return pin_restore(load->mvcc, *tagged);
}

static enum error take_lease(struct load *load, struct bytes key, struct bytes stored)
{
	struct lease *lease = ordered_map_add(&load->mvcc->leases, key);
	if (lease == NULL)
		return ERR_NO_MEMORY;
	if (!checked_row_read_numbers(TABLE_LEASES, key, stored, &lease->seconds, 1))
		return fail_damaged("a lease");
	lease->deadline_ms = clock_steady_ms() + lease->seconds * 1000;
	load->count++;
	return OK;
}

static enum error take_note(struct load *load, struct bytes key, struct bytes stored)
{
	struct bytes value;
	const enum record_health health =
		checked_row_verify(TABLE_UNVERSIONED, key, stored, &value);
	load->damaged_note |= health == RECORD_DAMAGED;
	return health == RECORD_LOST ? fail_damaged("the name of a value that has no history") : OK;
}

static bool visit_row(void *context, struct bytes key, struct bytes stored)
{
	struct load *load = context;
	load->error = load->take(load, key, stored);
	return load->error == OK;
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
		{TABLE_REVISIONS, take_record, "records", head->rows},
		{TABLE_META, take_gap, "gaps", head->gaps},
		{TABLE_UNVERSIONED, take_note, "notes", 0},
		{TABLE_TAGS, take_tag, "tags", head->tags},
		{TABLE_LEASES, take_lease, "leases", head->leases},
	};
	for (size_t i = 0; i < COUNT_OF(tables); i++) {
		load->take = tables[i].take;
		load->count = 0;
		TRY(store_scan(load->mvcc->store, tables[i].table, BYTES(""), FORWARD, visit_row,
			       load));
		TRY(load->error);
		if (load->count != tables[i].expected)
			return fail(ERR_CORRUPT,
				    "the store is damaged: it has %" PRId64
				    " %s and should have %" PRId64 WAY_OUT,
				    load->count, tables[i].rows, tables[i].expected);
	}
	return OK;
}

static enum error load_head(struct mvcc *mvcc, bool *is_new)
{
	int64_t numbers[HEAD_NUMBERS];
	const enum error error = store_get(mvcc->store, TABLE_META, HEAD_KEY, &mvcc->scratch);
	*is_new = error == ERR_NOT_FOUND;
	if (*is_new) {
		mvcc->head = (struct head){.revision = 1, .known_since_ms = clock_wall_ms()};
		return OK;
	}
	TRY(error);
	if (!checked_row_read_numbers(TABLE_META, HEAD_KEY, buffer_bytes(&mvcc->scratch), numbers,
				      HEAD_NUMBERS))
		return fail_damaged("the record of the current revision");
	memcpy(&mvcc->head, numbers, sizeof numbers);
	return OK;
}

enum error keyspace_load(struct mvcc *mvcc, bool inspect)
{
	struct load load = {.mvcc = mvcc};
	bool is_new;
	TRY(load_head(mvcc, &is_new));
	TRY(load_tables(&load));
	TRY(eras_open(mvcc));
	if (is_new)
		eras_restart(mvcc);
	if (is_new && load.unpublished)
		return fail(ERR_CORRUPT, "the record of the current revision is missing" WAY_OUT);
	if (load.damaged_note)
		(void)store_report(mvcc->store, fail_damaged("a value that has no history"));
	if (load.damaged_revision != 0)
		(void)store_report(mvcc->store,
				   fail(ERR_CORRUPT, "a record of revision %" PRId64 " is damaged",
					load.damaged_revision));
	if (!inspect && !mvcc->read_only)
		TRY(store_repair_refcounts(mvcc->store));
	if (!inspect && (is_new || load.unpublished)) {
		TRY(keyspace_write(mvcc, &mvcc->head));
		TRY(store_wait(mvcc->store, mvcc->ticket));
	}
	store_batch_clear(&mvcc->batch);
	mvcc->revision = mvcc->durable = mvcc->head.revision;
	mvcc->compacted = mvcc->head.scheduled;
	/* The views that were open when it last ended have gone. */
	mvcc->sweep_wanted = mvcc->head.scheduled > 0;
	return OK;
}
