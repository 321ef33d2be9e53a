/*
 * Sending the rows of a history.
 *
 * 1. What is sent must not depend on how far compaction and exclusion have got meanwhile. So a put
 *    that compaction is about to delete is left out, and one that exclusion will drop is a marker.
 * 2. A value's base is a put that the receiver has: one sent before, or one visible at `since`.
 *    It was current until the value's revision, since a receiver may drop any other.
 */
#include <stdlib.h>

#include "mvcc/copy/sender.h"
#include "mvcc/exclusion.h"
#include "mvcc/history.h"
#include "mvcc/keyspace.h"
#include "store/base/cancel.h"
#include "store/base/numbers.h"

#define NO_BASE ((struct revision){0})
#define KNOWN_ROWS_A_KEY 4
#define KNOWN_ROWS_MIN ((size_t)1 << 12)
#define KNOWN_ROWS_MAX ((size_t)1 << 21)
#define BASELESS_SIZE_MAX 64 /* a value this small costs less than finding a base */

/* A possible base, remembered by its inode number or its blob. A later one may take its slot. */
struct known_row {
	uint64_t name;
	struct revision at;
};

enum put_fate {
	PUT_SENT,
	PUT_MARKER,
	PUT_LEFT_OUT,
};

struct scan {
	struct sender *sender;
	size_t steps;
	bool paused;
	enum error error;
};

static uint64_t name_of_file(const struct record *record)
{
	return record->attrs.file_id << 1;
}

static uint64_t name_of_blob(const struct record *record)
{
	return record->value.blob != 0 ? record->value.blob << 1 | 1 : 0;
}

static void remember(struct sender *sender, const struct record *put)
{
	const uint64_t names[] = {name_of_file(put), name_of_blob(put)};
	for (size_t i = 0; i < COUNT_OF(names); i++)
		if (names[i] != 0 && put->value.size > BASELESS_SIZE_MAX)
			sender->known[names[i] % sender->known_count] =
				(struct known_row){names[i], put->at};
}

/* The key's newest row at or before `at`. Its place is zero if there is none. */
static enum error find_row(struct mvcc *mvcc, struct bytes key, struct revision at,
			   struct index_entry *entry)
{
	keyspace_lock(mvcc);
	const enum error error = index_find(mvcc->index, key, at, entry);
	keyspace_unlock(mvcc);
	if (error == ERR_NOT_FOUND)
		*entry = (struct index_entry){.version.tombstone = true};
	return error == ERR_NOT_FOUND ? OK : error;
}

static enum error fate_of_put(const struct sender *sender, struct bytes key, struct revision at,
			      enum put_fate *fate)
{
	const bool excluded = mvcc_is_excluded(sender->mvcc, key);
	struct index_entry entry;
	*fate = PUT_SENT;
	if (at.main <= sender->header.since || (!excluded && at.main >= sender->header.compacted))
		return OK;
	TRY(find_row(sender->mvcc, key, at, &entry));
	const bool exists = !entry.version.tombstone && revision_compare(entry.version.at, at) == 0;
	if (excluded)
		*fate = exists && entry.until > sender->header.until ? PUT_SENT : PUT_MARKER;
	else if (!exists || (entry.until <= sender->header.compacted &&
			     outline_first_readable(&sender->outline, at.main) >= entry.until))
		*fate = PUT_LEFT_OUT;
	return OK;
}

/* The place of the key's row before this one if that can be a base, else zero. */
static enum error find_previous(struct sender *sender, const struct record *record,
				struct revision *at)
{
	struct index_entry entry;
	enum put_fate fate = PUT_LEFT_OUT;
	TRY(find_row(sender->mvcc, record->key, just_before(record->at), &entry));
	if (!entry.version.tombstone)
		TRY(fate_of_put(sender, record->key, entry.version.at, &fate));
	*at = fate == PUT_SENT ? entry.version.at : NO_BASE;
	return OK;
}

static bool copy_base(void *context, const struct record *record)
{
	struct scan *scan = context;
	if (!record->tombstone)
		scan->error = row_set(&scan->sender->base, record);
	return false;
}

/* Makes `sender->base` the put at `at`. Its place is zero if that is, or the put has gone. */
static enum error load_base(struct sender *sender, struct revision at)
{
	struct scan scan = {.sender = sender};
	sender->base.record = (struct record){0};
	if (at.main != 0)
		TRY(history_scan_stored(sender->mvcc, at, at.main, FORWARD, copy_base, &scan));
	if (revision_compare(sender->base.record.at, at) != 0)
		sender->base.record = (struct record){0};
	return scan.error;
}

/* A rename deletes its old names, and a link puts them again. */
static bool remember_replaced(void *context, const struct record *record)
{
	struct scan *scan = context;
	struct sender *sender = scan->sender;
	struct revision at = {0};
	scan->error = cancel_check();
	if (scan->error == OK)
		scan->error = find_previous(sender, record, &at);
	if (scan->error == OK && at.main < record->at.main)
		scan->error = load_base(sender, at);
	if (scan->error == OK && at.main < record->at.main)
		remember(sender, &sender->base.record);
	return scan->error == OK;
}

/* Loads the put that is known by `name`, if it was current until `revision`. */
static enum error recall(struct sender *sender, uint64_t name, int64_t revision)
{
	const struct known_row *known = &sender->known[name % sender->known_count];
	const struct record *base = &sender->base.record;
	struct index_entry entry;
	if (name == 0 || known->name != name || base->at.main != 0)
		return OK;
	TRY(load_base(sender, known->at));
	if (base->at.main == 0)
		return OK;
	TRY(find_row(sender->mvcc, base->key, base->at, &entry));
	return entry.until >= revision ? OK : load_base(sender, NO_BASE);
}

static enum error choose_base(struct sender *sender, const struct record *record)
{
	const int64_t revision = record->at.main;
	const struct record *base = &sender->base.record;
	struct revision previous;
	TRY(recall(sender, name_of_blob(record), revision));
	TRY(recall(sender, name_of_file(record), revision));
	if (base->at.main == 0 && sender->searched != revision) {
		struct scan scan = {.sender = sender};
		sender->searched = revision;
		TRY(history_scan_stored(sender->mvcc, (struct revision){revision, 0}, revision,
					FORWARD, remember_replaced, &scan));
		TRY(scan.error);
		TRY(load_base(sender, NO_BASE));
		TRY(recall(sender, name_of_blob(record), revision));
		TRY(recall(sender, name_of_file(record), revision));
	}
	if (base->at.main != 0)
		return OK;
	TRY(find_previous(sender, record, &previous));
	return load_base(sender, previous);
}

static enum error send_put(struct sender *sender, const struct record *record)
{
	const struct record *base = &sender->base.record;
	struct record sent = *record;
	TRY(load_base(sender, NO_BASE));
	if (record->value.size > BASELESS_SIZE_MAX)
		TRY(choose_base(sender, record));
	remember(sender, record);
	if (record->value.blob != 0 || base->at.main != 0) {
		TRY(value_sender_begin(&sender->value, mvcc_store(sender->mvcc), &record->value,
				       &base->value));
		sent.value = value_to_follow(record->value.size);
	}
	row_write(&sender->writer, &sent, base->at);
	return OK;
}

struct clipping {
	struct action_extent extent;
	int64_t revision;
};

static bool subtract_revision(void *context, const struct record *record)
{
	struct clipping *clipping = context;
	if (record->action == clipping->extent.first && record->at.main != clipping->revision)
		clipping->extent.revisions--;
	clipping->revision = record->at.main;
	return true;
}

static bool find_last(void *context, const struct record *record)
{
	struct action_extent *extent = context;
	extent->last = record->at.main;
	return record->action != extent->first;
}

/* Takes the revisions that the action has made since the stream's end out of its extent. */
static enum error clip(struct sender *sender, int64_t own_revision, struct action_extent *extent)
{
	const int64_t until = sender->header.until;
	struct clipping clipping = {*extent, 0};
	TRY(history_scan_stored(sender->mvcc, (struct revision){until + 1, 0}, extent->last,
				FORWARD, subtract_revision, &clipping));
	extent->last = own_revision;
	TRY(history_scan_stored(sender->mvcc, end_of_revision(until), own_revision, BACKWARD,
				find_last, extent));
	extent->revisions = later_of(
		1, earlier_of(clipping.extent.revisions, extent->last - extent->first + 1));
	return OK;
}

static enum error send_label(struct sender *sender, const struct record *record)
{
	int64_t *sent = &sender->labels[record->action % LABELS_REMEMBERED];
	const struct action_row *action = &sender->action;
	if (record->action == 0 || *sent == record->action)
		return OK;
	*sent = record->action;
	TRY(action_of_record(sender->mvcc, record, &sender->action));
	if (action->label.kind == ACTION_UNLABELLED)
		return OK;
	struct action_extent extent = {action->first, action->last, action->revisions};
	if (extent.last > sender->header.until)
		TRY(clip(sender, record->at.main, &extent));
	label_write(&sender->writer, &action->label, extent);
	return OK;
}

static enum error send_row(struct sender *sender, const struct record *record)
{
	enum put_fate fate = PUT_SENT;
	TRY(outline_check_ahead(&sender->outline, sender->next.main));
	sender->next = (struct revision){record->at.main, record->at.sub + 1};
	if (!record->tombstone)
		TRY(fate_of_put(sender, record->key, record->at, &fate));
	if (fate == PUT_LEFT_OUT)
		return OK;
	TRY(send_label(sender, record));
	if (!record->tombstone && fate == PUT_SENT)
		return send_put(sender, record);
	struct record tombstone = *record;
	tombstone.tombstone = true;
	tombstone.dropped |= fate == PUT_MARKER;
	row_write(&sender->writer, &tombstone, NO_BASE);
	return OK;
}

static bool has_room(struct scan *scan)
{
	return scan->error == OK && ++scan->steps < PIECE_STEPS &&
	       scan->sender->writer.out->size < PIECE_SIZE;
}

/* Sends what fits of the value that is under way, and says whether another row may follow. */
static bool send_bytes(struct scan *scan)
{
	struct sender *sender = scan->sender;
	while (sender->value.content != NULL && has_room(scan))
		scan->error = value_sender_step(&sender->value, &sender->writer);
	scan->paused = !has_room(scan);
	return !scan->paused;
}

static bool visit_row(void *context, const struct record *record)
{
	struct scan *scan = context;
	scan->error = send_row(scan->sender, record);
	return send_bytes(scan);
}

static enum error make_known_rows(struct sender *sender)
{
	struct mvcc_status status;
	mvcc_status(sender->mvcc, &status);
	sender->known_count =
		smaller(KNOWN_ROWS_MIN + KNOWN_ROWS_A_KEY * status.keys, KNOWN_ROWS_MAX);
	sender->known = calloc(sender->known_count, sizeof *sender->known);
	return sender->known != NULL ? OK : ERR_NO_MEMORY;
}

enum error send_rows(struct sender *sender, bool *done)
{
	struct scan scan = {.sender = sender};
	if (sender->known == NULL)
		TRY(make_known_rows(sender));
	if (send_bytes(&scan))
		TRY(history_scan_stored(sender->mvcc, sender->next, sender->header.until, FORWARD,
					visit_row, &scan));
	TRY(scan.error);
	*done = !scan.paused;
	return outline_check_ahead(&sender->outline, sender->next.main);
}

void send_rows_free(struct sender *sender)
{
	value_sender_free(&sender->value);
	free(sender->known);
	action_row_free(&sender->action);
	row_free(&sender->base);
}
