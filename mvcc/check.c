/* Verifies a store from its rows up to the index, and says which versions any damage affects. */
#include "mvcc/check.h"

#include <inttypes.h>
#include <stdlib.h>

#include "mvcc/keyspace.h"
#include "mvcc/succession.h"
#include "mvcc/tag.h"
#include "store/inspect.h"
#include "store/record_table.h"

#define READ_SIZE 65536
#define ROWS_A_REPORT 4096

/* A sound record whose value is a blob. */
struct blob_user {
	struct revision at;
	uint64_t blob;
};

struct check {
	const struct check_job *job;
	struct check_summary *summary;
	struct store *store;
	struct mvcc *mvcc; /* NULL if the keyspace does not open */
	struct buffer blob_users;
	uint64_t rows;
	bool has_index; /* it could be read or rebuilt */
	bool has_damaged_records;
	uint64_t records; /* the sound ones that were published */
	int64_t revision; /* these two are of the record before */
	int64_t time_ms;
};

static void report(struct check *check, struct bytes key, int64_t revision, const char *message)
{
	check->summary->finding_count++;
	check->job->report(check->job->context, &(struct check_finding){key, revision, message});
}

static void report_record(struct check *check, const struct record *record, const char *message)
{
	report(check, record->key, record->at.main, message);
}

static void report_finding(void *check, const char *message)
{
	report(check, BYTES(""), 0, message);
}

/* Damage that stops one part of the check is a finding, and the other parts go on. */
static enum error report_if_damage(struct check *check, enum error error)
{
	if (error != ERR_CORRUPT)
		return error;
	report_finding(check, error_message(error));
	return OK;
}

/* What is wrong with the place of a sound record in the index, or NULL. Each row may be NULL. */
static const char *index_fault(const struct mvcc *mvcc, const struct record *record,
			       const struct key_version *entry, const struct key_version *before)
{
	const struct key_version wanted = key_version_of(record);
	if (entry == NULL || revision_compare(entry->at, record->at) != 0 ||
	    entry->tombstone != record->tombstone)
		return "the index lacks it";
	if (!key_version_equal(entry, &wanted))
		return "the index has other numbers for it";
	if (!record->tombstone &&
	    (record->version < 1 || record->create_revision > record->at.main))
		return "its version or its create revision cannot be";
	if (before != NULL &&
	    history_is_whole(&mvcc->gaps, mvcc->head.scheduled, before->at.main, entry->at.main) &&
	    !key_version_follows(before, entry))
		return "it does not follow from the version before it";
	return NULL;
}

static enum error check_in_index(struct check *check, const struct record *record)
{
	const struct revision places[] = {record->at, just_before(record->at)};
	struct index_entry entries[COUNT_OF(places)];
	const struct key_version *found[COUNT_OF(places)] = {NULL};
	for (size_t i = 0; i < COUNT_OF(places); i++) {
		const enum error error =
			index_find(check->mvcc->index, record->key, places[i], &entries[i]);
		if (error == OK)
			found[i] = &entries[i].version;
		else if (error != ERR_NOT_FOUND)
			return error;
	}
	const char *fault = index_fault(check->mvcc, record, found[0], found[1]);
	if (fault != NULL)
		report_record(check, record, fault);
	return OK;
}

static enum error check_index_pages(struct check *check)
{
	TRY(index_verify(check->mvcc->index));
	check->has_index = true;
	if (index_status(check->mvcc->index).repairs > 0)
		report_finding(check, "the saved index is damaged or stale; revfs defrag rebuilds "
				      "it from the records");
	return OK;
}

/* If the index has every record, and as many rows as there are records, it has no other row. */
static enum error check_record_count(const struct check *check)
{
	if (!check->has_index || check->has_damaged_records)
		return OK;
	const uint64_t rows = index_status(check->mvcc->index).rows;
	return check->records == rows
		       ? OK
		       : fail(ERR_CORRUPT,
			      "the store has %" PRIu64 " records, and its index has %" PRIu64,
			      check->records, rows);
}

static enum error check_record(struct check *check, const struct record *record)
{
	const struct mvcc *mvcc = check->mvcc;
	/* Rows that a replica never published are dropped at the next mount. */
	if (mvcc != NULL && record->at.main <= mvcc->head.revision) {
		check->records++;
		if (check->has_index)
			TRY(check_in_index(check, record));
		if (record->time_ms < check->time_ms &&
		    !time_may_fall(&mvcc->gaps, &mvcc->eras, mvcc->head.scheduled, check->revision,
				   record->at.main))
			report_record(check, record,
				      "its time is before that of an earlier revision");
		check->revision = record->at.main;
		check->time_ms = record->time_ms;
	}
	if (record->value.blob != 0)
		buffer_append(&check->blob_users,
			      bytes_of(&(struct blob_user){record->at, record->value.blob},
				       sizeof(struct blob_user)));
	return buffer_status(&check->blob_users);
}

static enum error check_row(void *context, const struct stored_row *row)
{
	static const char *const damaged[TABLE_COUNT] = {
		[TABLE_META] = "the record of the current revision, a gap or an era is damaged",
		[TABLE_REVISIONS] = "its record is damaged",
		[TABLE_LEASES] = "a lease is damaged",
		[TABLE_TAGS] = "a tag is damaged",
		[TABLE_UNVERSIONED] = "a value that has no history is damaged",
		[TABLE_HASHES] =
			"a row of hashes is damaged; no data is lost, and a defrag replaces it",
		[TABLE_LINKS] = "a row of the list of hard links is damaged; no data is lost",
	};
	struct check *check = context;
	if (++check->rows % ROWS_A_REPORT == 0 && check->rows < check->summary->status.versions)
		progress_report(check->job->progress, check->rows, check->summary->status.versions);
	check->has_damaged_records |= row->table == TABLE_REVISIONS && row->health != RECORD_SOUND;
	if (row->health != RECORD_SOUND)
		report_record(check, &row->record, damaged[row->table]);
	else if (row->table == TABLE_REVISIONS)
		return check_record(check, &row->record);
	return OK;
}

static void check_tag(void *context, struct bytes name, int64_t revision)
{
	struct check *check = context;
	(void)name;
	if (revision < 1 || revision > check->summary->status.revision)
		report(check, BYTES(""), revision, "a tag names it, but it was never made");
}

static enum error check_totals(struct check *check)
{
	const struct mvcc *mvcc = check->mvcc;
	const struct head *head = &mvcc->head;
	const struct index_status index = index_status(mvcc->index);
	if (index.rows != check->summary->status.versions ||
	    index.live_keys != check->summary->status.keys)
		report_finding(check,
			       "the index does not have as many keys and versions as it counts");
	if (head->revision < 1 || head->scheduled > head->revision ||
	    head->finished > head->scheduled)
		report_finding(check, "the current and the compact revision contradict each other");
	return tag_each(check->mvcc, check_tag, check);
}

static enum error read_through(struct store *store, const struct value *value)
{
	uint8_t block[READ_SIZE];
	struct content *content;
	TRY(content_open(store, value, &content));
	enum error error = OK;
	size_t got = 0;
	for (uint64_t at = 0; error == OK && at < value->size; at += got) {
		error = content_seek(content, at, false, &at);
		if (error == OK)
			error = content_read(content, at, block, sizeof block, &got);
	}
	content_close(content);
	return error == ERR_PAST_END ? OK : error;
}

/* A chunk does not record its keys, so the versions that it affects are found by reading each. */
static enum error report_unreadable_versions(struct check *check,
					     const struct blob_user *blob_users, size_t count)
{
	struct row row = {0};
	enum error error = OK;
	for (size_t i = 0; error == OK && i < count; i++) {
		progress_report(check->job->progress, i, count);
		error = record_table_get(check->store, blob_users[i].at, false, &row);
		if (error != OK)
			break;
		error = read_through(check->store, &row.record.value);
		if (error == ERR_CORRUPT || error == ERR_COMPACTED || error == ERR_IO) {
			report_record(check, &row.record, "some of its bytes cannot be read");
			error = OK;
		}
	}
	row_free(&row);
	return error;
}

static int compare_blobs(const void *a, const void *b)
{
	const uint64_t *first = a;
	const uint64_t *second = b;
	return (*first > *second) - (*first < *second);
}

static enum error check_below_records(struct check *check)
{
	const struct blob_user *blob_users = (const void *)check->blob_users.data;
	const size_t count = check->blob_users.size / sizeof *blob_users;
	const uint64_t findings_before = check->summary->finding_count;
	uint64_t *blobs = calloc(count + 1, sizeof *blobs);
	if (blobs == NULL)
		return ERR_NO_MEMORY;
	for (size_t i = 0; i < count; i++)
		blobs[i] = blob_users[i].blob;
	qsort(blobs, count, sizeof *blobs, compare_blobs);
	const struct damage_reporter reporter = {report_finding, check,
						 &check->summary->repairable};
	const enum error error =
		store_check(check->store, blobs, count, &reporter, check->job->progress);
	free(blobs);
	TRY(report_if_damage(check, error));
	const bool damaged =
		check->summary->finding_count > findings_before + check->summary->repairable;
	return damaged ? report_unreadable_versions(check, blob_users, count) : OK;
}

static enum error check_open_store(struct check *check)
{
	static const enum table tables[] = {TABLE_REVISIONS, TABLE_META,	TABLE_LEASES,
					    TABLE_TAGS,	     TABLE_UNVERSIONED, TABLE_HASHES,
					    TABLE_LINKS};
	if (check->mvcc != NULL) {
		check->summary->opens = true;
		mvcc_status(check->mvcc, &check->summary->status);
		TRY(check_totals(check));
		TRY(report_if_damage(check, check_index_pages(check)));
	}
	for (size_t i = 0; i < COUNT_OF(tables); i++)
		TRY(report_if_damage(check,
				     check_each_row(check->store, tables[i], check_row, check)));
	TRY(report_if_damage(check, check_record_count(check)));
	return report_if_damage(check, check_below_records(check));
}

enum error mvcc_check(const char *path, const struct check_job *job, struct check_summary *summary)
{
	const struct mvcc_config config = {
		.store = {.path = path, .inspect = true, .wait_ms = CHECK_WAIT_MS}};
	struct check check = {.job = job, .summary = summary};
	*summary = (struct check_summary){0};
	enum error error = mvcc_open(&config, &check.mvcc);
	if (error == OK) {
		check.store = mvcc_store(check.mvcc);
	} else {
		TRY(report_if_damage(&check, error));
		error = store_open(&config.store, &check.store);
		if (error != OK)
			return error == ERR_CORRUPT ? OK : error;
	}
	error = check_open_store(&check);
	buffer_free(&check.blob_users);
	const enum error closing =
		check.mvcc != NULL ? mvcc_close(check.mvcc) : store_close(check.store);
	return error != OK ? error : closing;
}
