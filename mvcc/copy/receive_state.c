/* Gathering all of a stream that is not a row into one write, which also publishes the rows. */
#include "mvcc/copy/followed_prefix.h"
#include "mvcc/copy/notes.h"
#include "mvcc/copy/receiver.h"
#include "mvcc/exclusion.h"
#include "mvcc/unversioned_row.h"
#include "store/base/numbers.h"
#include "store/checked_row.h"

#define FIRST_FILE_ID 2

static bool is_new(const struct receiver *receiver)
{
	return receiver->held == 1;
}

struct clearing {
	struct store_batch *batch;
	enum table table;
	struct bytes prefix;
};

static bool delete_row(void *context, struct bytes key, struct bytes stored)
{
	const struct clearing *clearing = context;
	(void)stored;
	if (!bytes_has_prefix(key, clearing->prefix))
		return false;
	store_batch_delete(clearing->batch, clearing->table, key);
	return true;
}

static enum error clear(struct receiver *receiver, enum table table, struct bytes prefix)
{
	return store_scan(receiver->mvcc->store, table, prefix, FORWARD, delete_row,
			  &(struct clearing){&receiver->commit, table, prefix});
}

static bool note_any(void *found, struct bytes name, struct bytes value)
{
	(void)name, (void)value;
	*(bool *)found = true;
	return false;
}

static enum error refuse_replica(const struct receiver *receiver)
{
	bool is_replica = false;
	TRY(unversioned_each(receiver->mvcc, UNVERSIONED_CLUSTER, note_any, &is_replica));
	return is_replica ? fail(ERR_CONFLICT, "%s follows an etcd cluster, so it cannot receive",
				 receiver->path)
			  : OK;
}

/* The store's own eras stand for the revisions that it has. */
static enum error keep_own_eras(struct receiver *receiver)
{
	size_t count;
	const struct era *own = eras_of(&receiver->mvcc->eras.list, &count);
	for (size_t i = 0; i < count && !is_new(receiver) && own[i].base < receiver->held; i++)
		buffer_append(&receiver->eras.list, bytes_of(&own[i], sizeof own[i]));
	return buffer_status(&receiver->eras.list);
}

enum error state_begin(struct receiver *receiver)
{
	const struct stream_header *header = &receiver->header;
	struct head *head = &receiver->head;
	struct unversioned_key key;
	TRY(refuse_replica(receiver));
	head->revision = header->until;
	head->time_ms = header->time_ms;
	head->known_since_ms = header->known_since_ms;
	head->tags = head->leases = 0;
	if (is_new(receiver))
		head->scheduled = head->finished = header->compacted;
	receiver->gaps_end = header->since;

	TRY(keep_own_eras(receiver));
	TRY(clear(receiver, TABLE_META, ERA_PREFIX));
	TRY(clear(receiver, TABLE_TAGS, BYTES("")));
	TRY(clear(receiver, TABLE_LEASES, BYTES("")));
	for (uint8_t kind = 1; kind < UINT8_MAX; kind++)
		if (note_travel(kind) == NOTE_MIRRORED)
			TRY(clear(receiver, TABLE_UNVERSIONED, bytes_of(&kind, 1)));
	store_batch_delete(&receiver->commit, TABLE_UNVERSIONED,
			   unversioned_key(&key, UNVERSIONED_EXCLUSIONS, EXCLUSION_PATTERNS_NAME));
	return OK;
}

enum error take_era(struct receiver *receiver, struct bytes payload)
{
	struct era era;
	size_t count;
	struct era *eras = eras_of(&receiver->eras.list, &count);
	struct era *last = count > 0 ? &eras[count - 1] : NULL;
	if (!era_decode(payload, &era) || era.base > receiver->header.until)
		return frame_fail(&receiver->reader, "a note on the clock cannot be");
	if (last != NULL && !is_new(receiver) && era.base < receiver->held) {
		if (era.base == last->base && era.since_ms == last->since_ms) {
			era.number = last->number;
			*last = era;
		}
		return OK;
	}
	if (last != NULL && era.base < last->base)
		return frame_fail(&receiver->reader, "a note on the clock is out of order");
	era.number = last != NULL ? last->number + 1 : 0;
	buffer_append(&receiver->eras.list, bytes_of(&era, sizeof era));
	return buffer_status(&receiver->eras.list);
}

enum error state_add_gap(struct receiver *receiver, struct gap gap)
{
	TRY(gaps_add(&receiver->mvcc->gaps, gap));
	gap_put_row(&receiver->commit, gap);
	receiver->head.gaps++;
	return OK;
}

/* Below the compact revision of a new store, its tags and points say what is readable. */
enum error take_gap(struct receiver *receiver, struct bytes payload)
{
	int64_t ends[2];
	if (!frame_take_numbers(&payload, ends, COUNT_OF(ends)) || payload.size > 0 ||
	    ends[0] <= receiver->gaps_end || ends[1] < ends[0] || ends[1] > receiver->header.until)
		return frame_fail(&receiver->reader, "a gap cannot be");
	receiver->gaps_end = ends[1];
	if (ends[1] <= later_of(receiver->held, receiver->head.scheduled))
		return OK;
	return state_add_gap(receiver,
			     (struct gap){later_of(ends[0], receiver->held + 1), ends[1]});
}

/* Tags, leases and notes each come in the order of their keys, so none is counted twice. */
static enum error check_order(struct receiver *receiver, enum frame_type type, struct bytes key)
{
	if (type == receiver->listed_type &&
	    bytes_compare(key, buffer_bytes(&receiver->listed_key)) <= 0)
		return frame_fail(&receiver->reader, "a name is out of order");
	receiver->listed_type = type;
	return buffer_set(&receiver->listed_key, key);
}

static bool is_file_name(struct bytes name)
{
	return name.size > 0 && name.size <= UNVERSIONED_NAME_MAX &&
	       bytes_find(name, '/') == name.size && bytes_find(name, '\0') == name.size &&
	       !bytes_equal(name, BYTES(".")) && !bytes_equal(name, BYTES(".."));
}

static bool can_pin(const struct receiver *receiver, int64_t revision)
{
	if (is_new(receiver) && revision < receiver->head.scheduled)
		return true;
	return revision <= receiver->held ? keyspace_check_revision(receiver->mvcc, revision) == OK
					  : gaps_covering(&receiver->mvcc->gaps, revision) == NULL;
}

enum error take_tag(struct receiver *receiver, struct bytes payload)
{
	int64_t revision;
	if (!frame_take_numbers(&payload, &revision, 1) || revision < 1 ||
	    revision > receiver->header.until || !is_file_name(payload))
		return frame_fail(&receiver->reader, "a tag cannot be");
	TRY(check_order(receiver, FRAME_TAG, payload));
	if (!can_pin(receiver, revision)) {
		receiver->receipt.tags_left_out++;
		return OK;
	}
	checked_row_put_numbers(&receiver->commit, TABLE_TAGS, payload, &revision, 1);
	receiver->head.tags++;
	return OK;
}

enum error take_lease(struct receiver *receiver, struct bytes payload)
{
	int64_t seconds;
	if (!frame_take_numbers(&payload, &seconds, 1) || seconds < 0 ||
	    seconds > LEASE_SECONDS_MAX || payload.size != sizeof(int64_t) ||
	    be64_load(payload.data) == 0)
		return frame_fail(&receiver->reader, "a lease cannot be");
	TRY(check_order(receiver, FRAME_LEASE, payload));
	seconds = later_of(seconds, LEASE_SECONDS_MIN);
	checked_row_put_numbers(&receiver->commit, TABLE_LEASES, payload, &seconds, 1);
	receiver->head.leases++;
	return OK;
}

/* -1 unless it is a number of eight bytes. */
static int64_t number_of(struct bytes bytes)
{
	return bytes.size == sizeof(int64_t) ? (int64_t)be64_load(bytes.data) : -1;
}

static bool note_can_be(const struct unversioned *note)
{
	const int64_t number = number_of(note->value);
	if (note->kind == UNVERSIONED_CLUSTER)
		return bytes_equal(note->name, COPIED_PREFIX_NAME);
	if (note->name.size > UNVERSIONED_NAME_MAX || note_travel(note->kind) == NOTE_STAYS)
		return false;
	switch (note->kind) {
	case UNVERSIONED_INLINE:
	case UNVERSIONED_COUNTER:
		return is_file_name(note->name);
	case UNVERSIONED_FILE_IDS:
		return number >= FIRST_FILE_ID && number <= INT64_MAX / 4;
	case UNVERSIONED_BUMP:
		return number >= 0 && number <= REVISION_MAX;
	case UNVERSIONED_POINT:
		return number_of(note->name) >= 1;
	case UNVERSIONED_EXCLUSIONS:
		return bytes_equal(note->name, EXCLUSION_PATTERNS_NAME)
			       ? note->value.size <= EXCLUSION_BYTES_MAX
			       : bytes_equal(note->name, EXCLUSION_PURGE_NAME) && number >= 0;
	default:
		return true;
	}
}

/* Above the store's compact revision a point is not needed, and later it would be wrong. */
static bool note_is_wanted(const struct receiver *receiver, const struct unversioned *note)
{
	if (note->kind == UNVERSIONED_EXCLUSIONS && bytes_equal(note->name, EXCLUSION_PURGE_NAME))
		return number_of(note->value) > mvcc_last_purge(receiver->mvcc);
	if (note->kind != UNVERSIONED_POINT)
		return true;
	const int64_t revision = number_of(note->name);
	const struct point *own = points_find(receiver->mvcc, revision);
	return revision <= receiver->head.scheduled && can_pin(receiver, revision) &&
	       (own == NULL || !own->kept);
}

static enum error compare_patterns(struct receiver *receiver, struct bytes patterns)
{
	struct buffer own = {0};
	const enum error error = unversioned_get(receiver->mvcc, UNVERSIONED_EXCLUSIONS,
						 EXCLUSION_PATTERNS_NAME, &own);
	receiver->same_patterns = error == OK && bytes_equal(buffer_bytes(&own), patterns);
	buffer_free(&own);
	return error == ERR_NOT_FOUND ? OK : error;
}

enum error take_note(struct receiver *receiver, struct bytes payload)
{
	int64_t size;
	if (!frame_take_numbers(&payload, &size, 1) || size < 1 || (uint64_t)size > payload.size)
		return frame_fail(&receiver->reader, "a value without history is too short");
	const struct bytes key = bytes_of(payload.data, (size_t)size);
	const struct unversioned note = {key.data[0], bytes_after(key, 1),
					 bytes_after(payload, key.size), false};
	if (!note_can_be(&note))
		return frame_fail(&receiver->reader, "a value without history cannot be");
	TRY(check_order(receiver, FRAME_NOTE, key));
	if (note.kind == UNVERSIONED_EXCLUSIONS &&
	    bytes_equal(note.name, EXCLUSION_PATTERNS_NAME)) {
		receiver->has_patterns = true;
		TRY(compare_patterns(receiver, note.value));
	}
	if (note_is_wanted(receiver, &note))
		unversioned_put_all(&receiver->commit, &note, 1);
	return OK;
}

enum error state_commit(struct receiver *receiver)
{
	struct mvcc *mvcc = receiver->mvcc;
	if (receiver->eras.list.size == 0)
		return frame_fail(&receiver->reader, "it has no note on the clock");
	/* The store's own patterns have said which of its files the sender would have listed. */
	if (receiver->header.kept == KEPT_EXCLUDED && !receiver->same_patterns)
		return fail(
			ERR_CONFLICT,
			"%s has gone its own way: it excludes other files than the sender does; "
			"send without --since",
			receiver->path);
	(void)eras_put(&receiver->eras, &receiver->commit, NEVER);
	receiver->head.rows += (int64_t)stage_position(mvcc).count;
	TRY(store_admit(mvcc->store, receiver->commit.encoded.size));
	store_batch_free(&mvcc->batch);
	mvcc->batch = receiver->commit;
	receiver->commit = (struct store_batch){0};
	TRY(keyspace_write(mvcc, &receiver->head));
	receiver->receipt.revision = receiver->head.revision;
	return store_wait(mvcc->store, EVERY_TICKET);
}

void state_free(struct receiver *receiver)
{
	store_batch_free(&receiver->commit);
	eras_free(&receiver->eras);
	buffer_free(&receiver->listed_key);
}
