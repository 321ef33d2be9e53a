/* Staging the rows of a stream, with their values and labels. */
#include <inttypes.h>

#include "mvcc/copy/receiver.h"
#include "mvcc/history.h"
#include "mvcc/links.h"
#include "mvcc/succession.h"
#include "mvcc/unversioned_row.h"
#include "store/base/byte_list.h"
#include "store/record_table.h"

#define EDITS_A_SEAL 4096 /* sealing frees the memory of a content's edits */
#define LABELS_A_BATCH 4096

static bool note_previous(void *previous, const struct record *record)
{
	*(struct record *)previous = (struct record){
		.at = record->at, .time_ms = record->time_ms, .action = record->action};
	return false;
}

enum error rows_begin(struct receiver *receiver)
{
	receiver->row.record.at = end_of_revision(receiver->header.since);
	return history_scan_stored(receiver->mvcc, end_of_revision(receiver->held), 0, BACKWARD,
				   note_previous, &receiver->previous);
}

static enum error write_staged(struct mvcc *mvcc)
{
	store_throttle(mvcc->store);
	TRY(store_admit(mvcc->store, mvcc->batch.encoded.size));
	return keyspace_write(mvcc, &mvcc->head);
}

/* The sender forgets when its clock was set once that is compacted. */
static enum error check_time(struct receiver *receiver, const struct record *record)
{
	const int64_t previous = receiver->previous.at.main;
	const int64_t revision = record->at.main;
	if (record->time_ms >= receiver->previous.time_ms ||
	    time_may_fall(&receiver->mvcc->gaps, &receiver->eras, receiver->head.scheduled,
			  previous, revision))
		return OK;
	if (previous == revision || previous >= receiver->header.compacted)
		return frame_fail(&receiver->reader,
				  "a time is before that of an earlier revision");
	return state_add_gap(receiver, (struct gap){revision, revision});
}

/* If the sender has dropped versions and left no marker here, a gap of one revision says so. */
static enum error check_succession(struct receiver *receiver, const struct record *record)
{
	const struct key_version version = key_version_of(record);
	const int64_t revision = record->at.main;
	struct index_entry before;
	const enum error error =
		index_find(receiver->mvcc->index, record->key, record->at, &before);
	if (error != OK)
		return error == ERR_NOT_FOUND ? OK : error;
	if (key_version_follows(&before.version, &version) ||
	    !history_is_whole(&receiver->mvcc->gaps, receiver->head.scheduled,
			      before.version.at.main, revision))
		return OK;
	if (before.version.at.main == revision)
		return frame_fail(&receiver->reader,
				  "a version does not follow from the one before");
	return state_add_gap(receiver, (struct gap){revision, revision});
}

static enum error stage(struct receiver *receiver, const struct record *record)
{
	TRY(check_time(receiver, record));
	TRY(check_succession(receiver, record));
	TRY(stage_row(receiver->mvcc, record));
	if (record->linked_since != 0)
		TRY(links_list(receiver->mvcc, record));
	(void)note_previous(&receiver->previous, record);
	return write_staged(receiver->mvcc);
}

/* The markers follow the stream's own rows of the first new revision. */
static enum error mark_vanished(struct receiver *receiver)
{
	const struct record *previous = &receiver->previous;
	const int64_t revision = receiver->held + 1;
	struct bytes rest = buffer_bytes(&receiver->lineage.vanished);
	if (receiver->marked)
		return OK;
	receiver->marked = true;
	for (struct bytes key; byte_list_next(&rest, &key);) {
		struct index_entry newest;
		TRY(index_find(receiver->mvcc->index, key, end_of_revision(revision), &newest));
		const bool joins = previous->at.main == revision;
		const struct record marker = {.key = key,
					      .at = {revision, joins ? previous->at.sub + 1 : 0},
					      .time_ms = previous->time_ms,
					      .action = joins ? previous->action : 0,
					      .author = AUTHOR_UNKNOWN,
					      .tombstone = true,
					      .dropped = true};
		if (newest.version.at.main < revision)
			TRY(stage(receiver, &marker));
	}
	return OK;
}

/* Stages the row whose bytes have been arriving, if there is one. */
static enum error end_value(struct receiver *receiver)
{
	struct record *record = &receiver->row.record;
	receiver->has_value = false;
	if (receiver->content == NULL)
		return OK;
	TRY(content_seal(receiver->content, &record->value));
	TRY(stage(receiver, record));
	content_close(receiver->content);
	receiver->content = NULL;
	return OK;
}

struct base_search {
	struct receiver *receiver;
	struct revision at;
	enum error error;
};

static bool open_base(void *context, const struct record *record)
{
	struct base_search *search = context;
	struct receiver *receiver = search->receiver;
	if (!record->tombstone && revision_compare(record->at, search->at) == 0)
		search->error =
			content_open(receiver->mvcc->store, &record->value, &receiver->content);
	return false;
}

static enum error begin_value(struct receiver *receiver, struct revision base)
{
	struct store *store = receiver->mvcc->store;
	struct base_search search = {receiver, base, OK};
	if (base.main == 0)
		TRY(content_open(store, &(struct value){0}, &receiver->content));
	else
		TRY(record_table_scan(store, base, base.main, FORWARD, open_base, &search));
	TRY(search.error);
	if (receiver->content == NULL)
		return fail(ERR_CONFLICT,
			    "the stream builds on a version of revision %" PRId64
			    " that %s has dropped; send without --since once the sender has "
			    "dropped it too, or receive into a new store",
			    base.main, receiver->path);
	receiver->edits = 0;
	return content_resize(receiver->content, receiver->row.record.value.size);
}

enum error take_row(struct receiver *receiver, struct bytes payload)
{
	const struct record *record = &receiver->row.record;
	const struct revision before = record->at;
	struct revision base;
	TRY(end_value(receiver));
	const enum error error = row_decode(payload, &receiver->row, &base);
	TRY(error == ERR_CORRUPT ? frame_fail(&receiver->reader, "a record cannot be") : error);
	if (revision_compare(record->at, before) <= 0 || record->at.main > receiver->header.until)
		return frame_fail(&receiver->reader, "a record is out of order");
	receiver->has_value = record->value.blob != 0;
	receiver->value_offset = 0;
	if (record->at.main <= receiver->held)
		return lineage_compare(receiver, record);
	TRY(lineage_settle(receiver));
	if (record->at.main > receiver->held + 1)
		TRY(mark_vanished(receiver));
	return receiver->has_value ? begin_value(receiver, base) : stage(receiver, record);
}

/* The stretches of a value come in order, and lie within its size. */
static enum error take_stretch(struct receiver *receiver, int64_t offset, int64_t size)
{
	const int64_t end = (int64_t)receiver->row.record.value.size;
	if (!receiver->has_value || offset < (int64_t)receiver->value_offset || size <= 0 ||
	    size > end - offset)
		return frame_fail(&receiver->reader, "some bytes lie outside their file");
	receiver->value_offset = (uint64_t)(offset + size);
	store_throttle(receiver->mvcc->store);
	if (receiver->content == NULL || ++receiver->edits % EDITS_A_SEAL != 0)
		return OK;
	return content_seal(receiver->content, &(struct value){0});
}

enum error take_data(struct receiver *receiver, struct bytes payload)
{
	int64_t offset;
	if (!frame_take_numbers(&payload, &offset, 1))
		return frame_fail(&receiver->reader, "a frame of data is too short");
	TRY(take_stretch(receiver, offset, (int64_t)payload.size));
	return receiver->content != NULL
		       ? content_write(receiver->content, (uint64_t)offset, payload)
		       : OK;
}

enum error take_hole(struct receiver *receiver, struct bytes payload)
{
	int64_t hole[2];
	if (!frame_take_numbers(&payload, hole, COUNT_OF(hole)) || payload.size > 0)
		return frame_fail(&receiver->reader, "a hole cannot be");
	TRY(take_stretch(receiver, hole[0], hole[1]));
	return receiver->content != NULL
		       ? content_punch(receiver->content, (uint64_t)hole[0], (uint64_t)hole[1])
		       : OK;
}

/* Nothing leads to the label of a new action before the commit, so it need not wait for that. */
enum error take_label(struct receiver *receiver, struct bytes payload)
{
	struct action_label label;
	struct action_extent extent;
	struct action *action;
	TRY(end_value(receiver));
	if (!label_decode(payload, &label, &extent) || extent.last > receiver->header.until)
		return frame_fail(&receiver->reader, "the label of an action cannot be");
	if (extent.last <= receiver->held)
		return OK;
	const bool is_new = extent.first > receiver->held;
	TRY(action_new(&label, &action));
	action_put(action, extent, is_new ? &receiver->mvcc->batch : &receiver->commit,
		   &receiver->scratch);
	action_release(action);
	return is_new ? write_staged(receiver->mvcc) : OK;
}

enum error rows_finish(struct receiver *receiver)
{
	TRY(end_value(receiver));
	TRY(lineage_settle(receiver));
	return mark_vanished(receiver);
}

void rows_free(struct receiver *receiver)
{
	content_close(receiver->content);
	row_free(&receiver->row);
	buffer_free(&receiver->scratch);
}

static bool delete_label(void *context, struct bytes key, struct bytes stored)
{
	struct store_batch *batch = context;
	(void)stored;
	if (key.data[0] != UNVERSIONED_ACTION)
		return false;
	store_batch_delete(batch, TABLE_UNVERSIONED, key);
	return batch->count < LABELS_A_BATCH;
}

enum error labels_delete_staged(struct mvcc *mvcc)
{
	struct unversioned_key key;
	uint8_t name[8];
	be64_store(name, (uint64_t)mvcc->head.revision + 1);
	const struct bytes first =
		unversioned_key(&key, UNVERSIONED_ACTION, bytes_of(name, sizeof name));
	for (;;) {
		TRY(store_scan(mvcc->store, TABLE_UNVERSIONED, first, FORWARD, delete_label,
			       &mvcc->batch));
		if (mvcc->batch.count == 0)
			return buffer_status(&mvcc->batch.encoded);
		TRY(keyspace_write(mvcc, &mvcc->head));
		store_throttle(mvcc->store);
	}
}
