/*
 * Whether a stream continues a store's history, and which of the store's files it has lost.
 *
 * 1. The stream is refused if it has a row that differs from the store's in the same place.
 * 2. Otherwise it is taken if both have a row of the store's last revision, or if the store's note
 *    says that it got that revision from the same sender. The row may have been dropped.
 * 3. A put that is live in the store and that the sender has dropped may have lost its successors
 *    too. It is known by being neither among the kept keys nor among the rows that are sent again.
 */
#include <inttypes.h>

#include "mvcc/copy/receiver.h"
#include "mvcc/exclusion.h"
#include "mvcc/history.h"
#include "mvcc/receipt_row.h"
#include "mvcc/unversioned_row.h"
#include "store/base/byte_list.h"

static enum error refuse(const struct receiver *receiver)
{
	const struct lineage *lineage = &receiver->lineage;
	if (lineage->same_source && lineage->untouched)
		return fail(ERR_CONFLICT,
			    "the sender has gone its own way: its revision %" PRId64
			    " is not the one that %s got; receive into a new store",
			    receiver->held, receiver->path);
	if (lineage->same_source)
		return fail(ERR_CONFLICT,
			    "%s has gone its own way: it has revisions that are not the sender's; "
			    "receive into a new store",
			    receiver->path);
	if (lineage->untouched)
		return fail(ERR_CONFLICT,
			    "the stream is foreign: %s is a copy of another store than its sender",
			    receiver->path);
	return fail(
		ERR_CONFLICT,
		"the stream is foreign to %s, or that store has gone its own way; receive into a "
		"new store",
		receiver->path);
}

static enum error read_receipt(struct receiver *receiver)
{
	struct lineage *lineage = &receiver->lineage;
	struct buffer note = {0};
	const enum error error =
		unversioned_get(receiver->mvcc, UNVERSIONED_RECEIPT, RECEIPT_NAME, &note);
	if (error == OK && note.size == RECEIPT_SIZE) {
		lineage->same_source = be64_load(note.data) == receiver->header.source;
		lineage->untouched =
			be64_load(note.data + RECEIPT_REVISION_OFFSET) == (uint64_t)receiver->held;
	}
	buffer_free(&note);
	return error == ERR_NOT_FOUND ? OK : error;
}

void lineage_record(struct receiver *receiver)
{
	uint8_t value[RECEIPT_SIZE];
	be64_store(value, receiver->header.source);
	be64_store(value + RECEIPT_REVISION_OFFSET, (uint64_t)receiver->header.until);
	const struct unversioned note = {UNVERSIONED_RECEIPT, RECEIPT_NAME,
					 bytes_of(value, sizeof value), false};
	unversioned_put_all(&receiver->commit, &note, 1);
}

/* A pass over the store's rows up to one that the sender has, or to the end. */
struct comparison {
	struct receiver *receiver;
	struct revision at;
	const uint64_t *digest; /* of the sender's row there; NULL if that is a marker */
	enum error error;
};

static enum error vanish_if_live(struct receiver *receiver, const struct record *record)
{
	struct index_entry entry;
	if (record->tombstone)
		return OK;
	TRY(index_find(receiver->mvcc->index, record->key, end_of_revision(receiver->held),
		       &entry));
	if (revision_compare(entry.version.at, record->at) == 0)
		byte_list_add(&receiver->lineage.vanished, record->key);
	return buffer_status(&receiver->lineage.vanished);
}

static enum error compare(const struct comparison *comparison, const struct record *own)
{
	struct receiver *receiver = comparison->receiver;
	uint64_t digest;
	if (comparison->digest == NULL || own->dropped ||
	    revision_compare(own->at, comparison->at) != 0)
		return vanish_if_live(receiver, own);
	TRY(record_digest(own, &digest));
	if (digest != *comparison->digest)
		return refuse(receiver);
	receiver->lineage.proven |= own->at.main == receiver->held;
	return OK;
}

static bool visit_own_row(void *context, const struct record *own)
{
	struct comparison *comparison = context;
	if (revision_compare(own->at, comparison->at) > 0)
		return false;
	comparison->error = compare(comparison, own);
	return comparison->error == OK && revision_compare(own->at, comparison->at) < 0;
}

static enum error compare_up_to(struct receiver *receiver, struct revision from, struct revision at,
				const uint64_t *digest)
{
	struct comparison comparison = {receiver, at, digest, OK};
	TRY(history_scan_stored(receiver->mvcc, from, at.main, FORWARD, visit_own_row,
				&comparison));
	return comparison.error;
}

static enum error move_live(struct lineage *lineage, enum error error)
{
	lineage->has_live = error == OK;
	return error == ERR_NOT_FOUND ? OK : error;
}

enum error lineage_begin(struct receiver *receiver)
{
	const struct stream_header *header = &receiver->header;
	struct lineage *lineage = &receiver->lineage;
	TRY(read_receipt(receiver));
	lineage->proven = receiver->held == 1 || (lineage->same_source && lineage->untouched);
	TRY(compare_up_to(receiver, header->witness, header->witness, &header->witness_digest));
	if (header->since > receiver->held)
		return fail(ERR_CONFLICT,
			    "the stream leaves a gap: it starts after revision %" PRId64
			    ", and %s ends at %" PRId64 "; send with --since %" PRId64,
			    header->since, receiver->path, receiver->held, receiver->held);
	if (header->until < receiver->held && !lineage->proven)
		return refuse(receiver);
	if (header->until < receiver->held)
		return fail(ERR_CONFLICT,
			    "the stream is out of date: it ends at revision %" PRId64
			    ", and %s has %" PRId64 " already",
			    header->until, receiver->path, receiver->held);
	lineage->compared = (struct revision){header->since + 1, 0};
	lineage->live = (struct index_cursor){
		.index = receiver->mvcc->index, .scope = INDEX_LIVE, .revision = receiver->held};
	return header->kept == KEPT_NONE
		       ? OK
		       : move_live(lineage, index_seek(&lineage->live, BYTES("")));
}

/* Passes the store's live keys up to `key`, which the sender has kept; or all, if it is empty. */
static enum error pass_live_keys(struct receiver *receiver, struct bytes key)
{
	struct lineage *lineage = &receiver->lineage;
	while (lineage->has_live) {
		const struct bytes own = buffer_bytes(&lineage->live.key);
		const int order = key.size > 0 ? bytes_compare(own, key) : -1;
		if (order > 0)
			break;
		if (order < 0 && lineage->live.entry.version.at.main <= receiver->header.since &&
		    (receiver->header.kept == KEPT_ALL || mvcc_is_excluded(receiver->mvcc, own)))
			byte_list_add(&lineage->vanished, own);
		TRY(move_live(lineage, index_next(&lineage->live)));
	}
	return buffer_status(&lineage->vanished);
}

enum error lineage_keep(struct receiver *receiver, struct bytes key)
{
	if (key.size == 0 || receiver->header.kept == KEPT_NONE)
		return frame_fail(&receiver->reader, "a kept key cannot be");
	return pass_live_keys(receiver, key);
}

enum error lineage_compare(struct receiver *receiver, const struct record *record)
{
	const struct revision from = receiver->lineage.compared;
	uint64_t digest;
	TRY(record_digest(record, &digest));
	receiver->lineage.compared = (struct revision){record->at.main, record->at.sub + 1};
	return compare_up_to(receiver, from, record->at, record->dropped ? NULL : &digest);
}

enum error lineage_settle(struct receiver *receiver)
{
	struct lineage *lineage = &receiver->lineage;
	if (lineage->settled)
		return OK;
	lineage->settled = true;
	if (!lineage->proven)
		return refuse(receiver);
	TRY(pass_live_keys(receiver, BYTES("")));
	TRY(compare_up_to(receiver, lineage->compared, end_of_revision(receiver->held), NULL));
	/* No version is dropped while it is current. */
	return lineage->vanished.size > 0 && receiver->header.until == receiver->held
		       ? refuse(receiver)
		       : OK;
}

void lineage_free(struct lineage *lineage)
{
	index_cursor_free(&lineage->live);
	buffer_free(&lineage->vanished);
}
