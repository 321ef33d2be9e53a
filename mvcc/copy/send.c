/* The parts of a stream in their order, and all of them but the rows. */
#include <stdlib.h>

#include "mvcc/copy/followed_prefix.h"
#include "mvcc/copy/notes.h"
#include "mvcc/copy/sender.h"
#include "mvcc/exclusion.h"
#include "mvcc/history.h"
#include "mvcc/unversioned_row.h"
#include "store/base/byte_list.h"
#include "store/base/numbers.h"
#include "store/checked_row.h"
#include "store/store_id.h"

struct witness_search {
	struct stream_header *header;
	enum error error;
};

static bool take_witness(void *context, const struct record *record)
{
	struct witness_search *search = context;
	if (record->dropped)
		return true;
	search->header->witness = record->at;
	search->error = record_digest(record, &search->header->witness_digest);
	return false;
}

/* It is the first row of its revision, since another history has a row in that place too. */
static enum error find_witness(struct mvcc *mvcc, struct stream_header *header)
{
	struct witness_search search = {header, OK};
	TRY(history_scan_stored(mvcc, end_of_revision(header->since), 0, BACKWARD, take_witness,
				&search));
	const int64_t revision = header->witness.main;
	TRY(history_scan_stored(mvcc, (struct revision){revision, 0}, revision, FORWARD,
				take_witness, &search));
	return search.error;
}

/* A whole history carries its compact revision instead of the gaps below that. */
static void send_gaps(struct sender *sender)
{
	const struct stream_header *header = &sender->header;
	size_t count;
	const struct span *spans = outline_spans(&sender->outline, &count);
	int64_t last = header->since;
	for (size_t i = 0; i < count; i++) {
		const int64_t gap[] = {last + 1, spans[i].first};
		if (gap[0] < gap[1] || (gap[0] == gap[1] && gap[1] > header->compacted))
			frame_write(&sender->writer, FRAME_GAP, gap, COUNT_OF(gap), BYTES(""));
		last = later_of(last, spans[i].last);
	}
}

static enum error send_opening(struct sender *sender, bool *done)
{
	size_t count;
	const struct era *eras = eras_of(&sender->outline.eras, &count);
	TRY(find_witness(sender->mvcc, &sender->header));
	header_write(&sender->writer, &sender->header);
	for (size_t i = 0; i < count; i++)
		if (i + 1 == count || sender->header.since == 1 ||
		    eras[i + 1].base >= sender->header.since)
			era_write(&sender->writer, &eras[i]);
	send_gaps(sender);
	*done = true;
	return OK;
}

struct key_batch {
	struct buffer keys; /* a byte list */
	struct buffer *resume;
};

static size_t collect_key(void *context, const struct key_state *state)
{
	struct key_batch *batch = context;
	if (batch->keys.size >= PIECE_SIZE) {
		buffer_append(batch->resume, state->key);
		return WALK_STOP;
	}
	byte_list_add(&batch->keys, state->key);
	return WALK_NEXT;
}

static enum error send_kept_keys(struct sender *sender, bool *done)
{
	const enum kept_scope scope = sender->header.kept;
	*done = scope == KEPT_NONE;
	if (*done)
		return OK;
	struct buffer from = sender->resume;
	struct key_batch batch = {.resume = &sender->resume};
	sender->resume = (struct buffer){0};
	const struct key_range range = {from.size > 0 ? buffer_bytes(&from) : BYTES("\0"),
					BYTES("\0")};
	enum error error =
		view_walk(sender->first_view, range, WALK_LIVE_KEYS, collect_key, &batch);
	if (error == OK && (batch.keys.failed || sender->resume.failed))
		error = ERR_NO_MEMORY;
	struct bytes rest = buffer_bytes(&batch.keys);
	for (struct bytes key; error == OK && byte_list_next(&rest, &key);)
		if (scope == KEPT_ALL || mvcc_is_excluded(sender->mvcc, key))
			frame_write(&sender->writer, FRAME_KEPT, NULL, 0, key);
	buffer_free(&batch.keys);
	buffer_free(&from);
	*done = sender->resume.size == 0;
	return error;
}

static void send_list(struct sender *sender, enum frame_type type, const struct buffer *list)
{
	struct bytes rest = buffer_bytes(list);
	for (struct bytes key, stored;
	     byte_list_next(&rest, &key) && byte_list_next(&rest, &stored);) {
		int64_t number;
		memcpy(&number, stored.data, sizeof number);
		frame_write(&sender->writer, type, &number, 1, key);
	}
}

static enum error send_tags_and_leases(struct sender *sender, bool *done)
{
	send_list(sender, FRAME_TAG, &sender->outline.tags);
	send_list(sender, FRAME_LEASE, &sender->outline.leases);
	*done = true;
	return OK;
}

struct note_scan {
	struct sender *sender;
	struct buffer prefix; /* that the store is limited to */
	size_t steps;
	bool damaged;
};

/* The times of a directory start with the revision at which they were stored. */
static bool is_wanted(const struct stream_header *header, uint8_t kind, struct bytes value)
{
	if (kind != UNVERSIONED_DIRECTORY_TIMES || value.size < sizeof(int64_t))
		return true;
	const int64_t revision = (int64_t)be64_load(value.data);
	return header->since <= revision && revision <= header->until;
}

static void write_note(struct sender *sender, struct bytes key, struct bytes value)
{
	frame_begin(&sender->writer, FRAME_NOTE);
	frame_put_numbers(&sender->writer, &(int64_t){(int64_t)key.size}, 1);
	buffer_append(sender->writer.out, key);
	buffer_append(sender->writer.out, value);
	frame_end(&sender->writer);
}

static bool send_note(void *context, struct bytes key, struct bytes stored)
{
	struct note_scan *scan = context;
	struct sender *sender = scan->sender;
	struct bytes value;
	scan->damaged = checked_row_verify(TABLE_UNVERSIONED, key, stored, &value) != RECORD_SOUND;
	if (scan->damaged)
		return false;
	if (note_travel(key.data[0]) == NOTE_STAYS) {
		struct unversioned_key memory;
		if (key.data[0] == UNVERSIONED_CLUSTER && scan->prefix.size > 0)
			write_note(
				sender,
				unversioned_key(&memory, UNVERSIONED_CLUSTER, COPIED_PREFIX_NAME),
				buffer_bytes(&scan->prefix));
		buffer_append_byte(&sender->resume, (uint8_t)(key.data[0] + 1));
		return false;
	}
	if (++scan->steps > PIECE_STEPS || sender->writer.out->size >= PIECE_SIZE) {
		buffer_append(&sender->resume, key);
		return false;
	}
	if (is_wanted(&sender->header, key.data[0], value))
		write_note(sender, key, value);
	return true;
}

static enum error send_notes(struct sender *sender, bool *done)
{
	struct store *store = mvcc_store(sender->mvcc);
	struct note_scan scan = {.sender = sender};
	struct buffer from = sender->resume;
	sender->resume = (struct buffer){0};
	bool is_replica;
	enum error error = followed_prefix_find(sender->mvcc, &is_replica, &scan.prefix);
	if (error == OK)
		error = store_scan(store, TABLE_UNVERSIONED, buffer_bytes(&from), FORWARD,
				   send_note, &scan);
	buffer_free(&scan.prefix);
	buffer_free(&from);
	TRY(error);
	if (scan.damaged)
		return store_report(store,
				    fail(ERR_CORRUPT, "a value that has no history is damaged; "
						      "run revfs check on the store"));
	*done = sender->resume.size == 0;
	return buffer_status(&sender->resume);
}

static enum error send_end(struct sender *sender, bool *done)
{
	TRY(outline_check_ahead(&sender->outline, NEVER));
	frame_write(&sender->writer, FRAME_END, NULL, 0, BYTES(""));
	*done = true;
	return OK;
}

enum error sender_produce(struct sender *sender, struct buffer *out, bool *ended)
{
	static enum error (*const parts[])(struct sender *, bool *) = {
		send_opening,	      send_kept_keys, send_rows,
		send_tags_and_leases, send_notes,     send_end};
	bool done = false;
	sender->writer.out = out;
	TRY(parts[sender->part](sender, &done));
	sender->part += done;
	*ended = sender->part == COUNT_OF(parts);
	return buffer_status(out);
}

static enum error begin(struct sender *sender, int64_t since)
{
	struct mvcc *mvcc = sender->mvcc;
	const struct head *head = &sender->outline.head;
	if (since != 1)
		TRY(view_open(mvcc, VIEW_PINNED, since, &sender->first_view));
	TRY(outline_take(mvcc, &sender->outline));
	sender->header = (struct stream_header){.source = store_id(mvcc_store(mvcc)),
						.since = since,
						.until = head->revision,
						.compacted = sender->outline.compacted,
						.time_ms = head->time_ms,
						.known_since_ms = head->known_since_ms};
	if (since != 1 && sender->outline.last_purge >= since)
		sender->header.kept = KEPT_ALL;
	else if (since != 1 && mvcc_has_exclusions(mvcc))
		sender->header.kept = KEPT_EXCLUDED;
	sender->next = (struct revision){since + 1, 0};
	return OK;
}

enum error sender_open(struct mvcc *mvcc, int64_t since, struct sender **opened)
{
	struct sender *sender = calloc(1, sizeof *sender);
	if (sender == NULL)
		return ERR_NO_MEMORY;
	sender->mvcc = mvcc;
	const enum error error = begin(sender, since);
	if (error == OK)
		*opened = sender;
	else
		sender_close(sender);
	return error;
}

void sender_close(struct sender *sender)
{
	send_rows_free(sender);
	if (sender->first_view != NULL)
		view_close(sender->first_view);
	outline_free(&sender->outline);
	buffer_free(&sender->resume);
	free(sender);
}

int64_t sender_revision(const struct sender *sender)
{
	return sender->header.until;
}
