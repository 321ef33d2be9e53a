/* Rebuilding a keyspace's memory from its store. */
#include "mvcc/load.h"

#include <inttypes.h>

#include "store/base/clock.h"
#include "store/checked_row.h"
#include "store/record_table.h"
#include "store/refcount_repair.h"

#define WAY_OUT "; run revfs check on the store, and restore it from a backup"

struct load {
	struct mvcc *mvcc;
	enum error (*take)(struct load *load, struct bytes key, struct bytes stored);
	enum error error;
	int64_t count; /* of the table's rows so far */
	struct revision last;
	int64_t damaged_revision;
	bool damaged_unversioned;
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

static enum error take_record(struct load *load, enum record_health health, struct record record)
{
	struct mvcc *mvcc = load->mvcc;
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
		record_table_delete(&mvcc->batch, record.at, record.tombstone);
		return OK;
	}
	if (health == RECORD_DAMAGED) {
		load->damaged_revision = record.at.main;
		infer_numbers(mvcc, &record);
	}
	load->count++;
	return stage_loaded_row(mvcc, &record);
}

static bool visit_record(void *context, enum record_health health, const struct record *record)
{
	struct load *load = context;
	load->error = take_record(load, health, *record);
	return load->error == OK;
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
	return health == RECORD_LOST ? fail_damaged("the name of a value that has no history") : OK;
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
	TRY(record_table_peek(load->mvcc->store, NULL, visit_record, load));
	TRY(finish_table(load, "records", head->rows));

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

enum error keyspace_load(struct mvcc *mvcc, bool inspect)
{
	struct load load = {.mvcc = mvcc};
	bool is_new;
	TRY(load_head(mvcc, &is_new));
	TRY(load_tables(&load));
	TRY(eras_open(&mvcc->eras, mvcc->head.revision, mvcc->head.time_ms,
		      mvcc->head.known_since_ms));
	if (is_new)
		eras_restart(&mvcc->eras, mvcc->head.revision);
	if (is_new && load.unpublished)
		return fail(ERR_CORRUPT, "the record of the current revision is missing" WAY_OUT);
	if (load.damaged_unversioned)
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
	/* The pins of the views that were open when the store was last used are gone. */
	if (mvcc->head.scheduled > 0)
		compaction_request_sweep(mvcc);
	return OK;
}
