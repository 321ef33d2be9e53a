/* Opening the index, and bringing it up to date from the records. */
#include <inttypes.h>
#include <stdlib.h>

#include "mvcc/index/index_internal.h"
#include "store/base/byte_list.h"
#include "store/record_table.h"

#define DEFAULT_UNSAVED_PAGES 256
#define DEFAULT_UNSAVED_ROWS 2048
#define BUILD_PAGES_FACTOR 16
#define READ_BYTES ((size_t)1 << 16) /* copied out of the store at a time */

struct copied_row {
	struct key_version version;
	bool damaged;
};

struct replay {
	struct index *index;
	bool building;	  /* from the first record, into an empty tree */
	int64_t revision; /* later records do not belong in the index */
	struct revision next;
	struct buffer copies; /* a byte list: a key, then its struct copied_row */
	bool lost;
	bool dropped_staged;
	int64_t damaged_revision;
};

static bool copy_record(void *context, enum record_health health, const struct record *record)
{
	struct replay *replay = context;
	replay->lost = health == RECORD_LOST || revision_compare(record->at, replay->next) < 0 ||
		       !key_version_fits(record) || record->key.size == 0 || record->at.main < 1;
	if (replay->lost)
		return false;
	const struct copied_row row = {key_version_of(record), health == RECORD_DAMAGED};
	replay->next = (struct revision){record->at.main, record->at.sub + 1};
	byte_list_add(&replay->copies, record->key);
	byte_list_add(&replay->copies, bytes_of(&row, sizeof row));
	return replay->copies.size < READ_BYTES && !replay->copies.failed;
}

static enum error fail_stale(struct index *index)
{
	index->damaged = true;
	return fail(ERR_CORRUPT, "the saved index does not agree with the records");
}

static enum error replay_row(struct replay *replay, struct bytes key, struct copied_row row)
{
	struct index *index = replay->index;
	const struct revision at = row.version.at;
	struct index_path path;
	struct key_version before;
	index->status.records_read++;
	cache_trim(index, NULL);
	if (at.main > replay->revision) {
		const enum error error = tree_remove(index, key, at);
		replay->dropped_staged |= error == OK;
		return error == ERR_NOT_FOUND ? OK : error;
	}
	if (replay->building && !row.damaged)
		return tree_add(index, key, &row.version, &before);

	const enum error error = tree_find(index, key, at, &path);
	if (error != ERR_NOT_FOUND)
		TRY(error);
	const struct key_version *found = error == OK ? &path_entry(&path)->version : NULL;
	if (row.damaged)
		replay->damaged_revision = at.main;
	/* It was saved while it was staged. */
	if (found != NULL && revision_compare(found->at, at) == 0)
		return row.damaged || key_version_equal(found, &row.version) ? OK
									     : fail_stale(index);
	/* The numbers of a damaged record follow from those of the key's row before it. */
	if (row.damaged && !row.version.tombstone) {
		row.version = key_version_after(found, at);
		row.version.lease = 0;
	}
	return tree_add(index, key, &row.version, &before);
}

static enum error replay_copies(struct replay *replay)
{
	struct index *index = replay->index;
	struct bytes rest = buffer_bytes(&replay->copies);
	for (struct bytes key, copy; byte_list_next(&rest, &key) && byte_list_next(&rest, &copy);) {
		struct copied_row row;
		memcpy(&row, copy.data, sizeof row);
		TRY(replay_row(replay, key, row));
	}
	/* A build comes back to the same pages again and again, so it lets more of them wait. */
	if (replay->building && index->saves &&
	    index->unsaved_pages >= index->limits.unsaved_pages * BUILD_PAGES_FACTOR &&
	    index_spill(index) != OK)
		index->saves = false;
	return OK;
}

/* Takes in the records from `replay->next` on. */
static enum error replay_records(struct replay *replay)
{
	struct store *store = replay->index->store;
	enum error error = OK;
	for (bool more = true; more && error == OK;) {
		const struct revision from = replay->next;
		buffer_clear(&replay->copies);
		error = record_table_peek(store, from.main > 0 ? &from : NULL, copy_record, replay);
		more = replay->copies.size >= READ_BYTES;
		if (error == OK && replay->lost)
			error = fail(ERR_CORRUPT,
				     "the record that follows revision %" PRId64
				     " is damaged, and its key is unknown",
				     replay->next.main -
					     (replay->next.main > 0 && replay->next.sub == 0));
		if (error == OK)
			error = buffer_status(&replay->copies);
		if (error == OK)
			error = replay_copies(replay);
	}
	buffer_free(&replay->copies);
	if (error == OK && replay->damaged_revision != 0)
		(void)store_report(store,
				   fail(ERR_CORRUPT, "a record of revision %" PRId64 " is damaged",
					replay->damaged_revision));
	return error;
}

static enum error check_count(const struct index *index, int64_t expected)
{
	if (index->status.rows == (uint64_t)expected)
		return OK;
	return fail(ERR_CORRUPT,
		    "the store is damaged: it has %" PRIu64 " records and should have %" PRId64,
		    index->status.rows, expected);
}

/* Builds the tree from the records up to `revision`, of which there must be `rows`. */
static enum error build(struct index *index, int64_t revision, int64_t rows)
{
	page_slot_free(&index->root);
	index->epoch++;
	index->status.rows = 0;
	index->status.builds++;
	index->unsaved_pages = index->unsaved_rows = 0;
	index->damaged = false;
	index_delete_saved(index);
	enum error error = replay_records(
		&(struct replay){.index = index, .building = true, .revision = revision});
	if (error == OK)
		error = check_count(index, rows);
	index->damaged = error != OK;
	TRY(error);
	if (index_is_worth_saving(index))
		(void)index_save(index);
	else
		index_summarize(&index->root);
	return OK;
}

static enum error add_unwritten(struct index *index)
{
	struct bytes rest = buffer_bytes(&index->unwritten);
	for (struct bytes key, stored;
	     byte_list_next(&rest, &key) && byte_list_next(&rest, &stored);) {
		struct key_version version;
		struct key_version before;
		memcpy(&version, stored.data, sizeof version);
		TRY(tree_add(index, key, &version, &before));
	}
	return OK;
}

static enum error repair(struct index *index)
{
	index->status.repairs++;
	enum error error = build(index, REVISION_MAX, index->stored_rows);
	if (error == OK)
		error = add_unwritten(index);
	index->damaged = error != OK;
	/* Each further try would read all the records again, only to fail in the same way. */
	index->hopeless = error == ERR_CORRUPT;
	return error;
}

enum error index_begin(struct index *index)
{
	if (index->damaged && !index->hopeless) {
		const enum error error = repair(index);
		if (error != ERR_CORRUPT)
			return error;
	}
	if (index->hopeless)
		return store_report(index->store,
				    fail(ERR_CORRUPT,
					 "the saved index is damaged, and so are the records "
					 "that would rebuild it; run revfs check"));
	cache_trim(index, NULL);
	return OK;
}

/* ERR_NOT_FOUND if no index is saved. */
static enum error open_saved(struct index *index, const struct index_config *config)
{
	TRY(index_load_saved(index));
	if (index->revision > config->revision)
		return fail_stale(index);
	struct replay replay = {
		.index = index, .revision = config->revision, .next = {index->revision + 1, 0}};
	TRY(replay_records(&replay));
	if (index->damaged)
		return fail_stale(index);
	TRY(check_count(index, config->rows));
	index->revision = config->revision;
	/* The staged records are about to be deleted, and no journal will say so. */
	if (index->saves && replay.dropped_staged)
		(void)index_save(index);
	index->newly_dirty = 0;
	return OK;
}

static struct index_limits with_defaults(struct index_limits given)
{
	return (struct index_limits){
		given.cache_bytes,
		given.unsaved_pages != 0 ? given.unsaved_pages : DEFAULT_UNSAVED_PAGES,
		given.unsaved_rows != 0 ? given.unsaved_rows : DEFAULT_UNSAVED_ROWS,
		given.page_slots != 0 ? given.page_slots : PAGE_SLOTS_MAX,
	};
}

enum error index_open(const struct index_config *config, struct index **opened)
{
	struct index *index = malloc(sizeof *index);
	if (index == NULL)
		return ERR_NO_MEMORY;
	*index = (struct index){.store = config->store,
				.limits = with_defaults(config->limits),
				.saves = config->saves,
				.stored_rows = config->rows};
	enum error error = open_saved(index, config);
	if (error == ERR_NOT_FOUND || error == ERR_CORRUPT) {
		index->status.repairs += error == ERR_CORRUPT;
		index->revision = config->revision;
		error = build(index, config->revision, config->rows);
	}
	if (error == OK) {
		*opened = index;
		return OK;
	}
	index->saves = false;
	index_close(index);
	return error;
}

void index_close(struct index *index)
{
	if (index == NULL)
		return;
	/* If this fails, the next opening replays more. */
	if (index_is_worth_saving(index) && !index->damaged && index->unsaved_rows > 0)
		(void)index_save(index);
	page_slot_free(&index->root);
	buffer_free(&index->unwritten);
	buffer_free(&index->removals);
	buffer_free(&index->scratch);
	buffer_free(&index->unused);
	free(index);
}

struct index_status index_status(const struct index *index)
{
	struct index_status status = index->status;
	status.live_keys = (uint64_t)index->root.summary.living;
	return status;
}
