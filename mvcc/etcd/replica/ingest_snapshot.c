/*
 * Pages come in the order of keys and the replica takes rows in the order of revisions, so what
 * differs from the replica is gathered in memory and sorted.
 */
#include <inttypes.h>
#include <stdlib.h>

#include "mvcc/etcd/client/paged_range.h"
#include "mvcc/etcd/replica/ingest.h"
#include "mvcc/etcd/schema/side_key.h"
#include "mvcc/replica.h"
#include "store/base/clock.h"

#define ROWS_PER_APPEND 256

struct diff {
	struct ingest *ingest;
	int64_t held; /* the replica's revision */
	int64_t revision;
	int64_t now_ms;
	struct row_list sides;
	struct row_list changes;
	/* The page being merged with the replica's keys, and the next of its pairs. */
	const Etcd__RangeResponse *page;
	size_t next;
	enum error error;
	int64_t conflicting; /* a revision on which the replica and the cluster disagree */
};

static enum error add_put(struct diff *diff, const Etcd__KeyValue *pair)
{
	struct record record = record_of_pair(pair);
	if (key_is_hidden(record.key) || record.key.size > KEY_SIZE_MAX)
		return OK;
	if (record.at.main <= diff->held) {
		diff->conflicting = record.at.main;
		return ERR_CONFLICT;
	}
	if (record.at.main > diff->revision)
		return fail(ERR_IO, "etcd sent a key from after revision %" PRId64, diff->revision);
	pages_apply_side(&diff->sides, &record, diff->now_ms);
	return row_list_add(&diff->changes, &record);
}

static enum error merge_key(struct diff *diff, const struct key_state *ours)
{
	while (diff->next < diff->page->n_kvs) {
		const Etcd__KeyValue *theirs = diff->page->kvs[diff->next];
		const int order = bytes_compare(bytes_of_binary(theirs->key), ours->key);
		if (order > 0)
			break;
		diff->next++;
		if (order < 0 || theirs->mod_revision != ours->modified.main)
			TRY(add_put(diff, theirs));
		if (order == 0)
			return OK;
	}
	/*
	 * The revision of the delete is lost, so use the first at which the key is known to be
	 * gone.
	 */
	const struct record tombstone = {
		.key = ours->key,
		.at.main = diff->revision,
		.tombstone = true,
		.author = AUTHOR_UNKNOWN,
	};
	return row_list_add(&diff->changes, &tombstone);
}

static size_t visit_our_key(void *context, const struct key_state *ours)
{
	struct diff *diff = context;
	diff->error = merge_key(diff, ours);
	return diff->error == OK ? WALK_NEXT : WALK_STOP;
}

static enum error merge_page(void *context, struct key_range covered,
			     const Etcd__RangeResponse *page)
{
	struct diff *diff = context;
	diff->page = page;
	diff->next = 0;
	TRY(view_walk(diff->ingest->live, covered, WALK_LIVE_KEYS, visit_our_key, diff));
	TRY(diff->error);
	while (diff->next < page->n_kvs)
		TRY(add_put(diff, page->kvs[diff->next++]));
	return OK;
}

/* The names of a hard-linked file stay next to each other. */
static int compare_rows(const void *left, const void *right)
{
	const struct record *a = &((const struct row *)left)->record;
	const struct record *b = &((const struct row *)right)->record;
	if (a->at.main != b->at.main)
		return a->at.main < b->at.main ? -1 : 1;
	if (a->attrs.file_id != b->attrs.file_id)
		return a->attrs.file_id < b->attrs.file_id ? -1 : 1;
	return bytes_compare(a->key, b->key);
}

static enum error append_changes(const struct diff *diff)
{
	struct row *rows = row_list_rows(&diff->changes);
	const size_t count = diff->changes.count;
	if (count > 0)
		qsort(rows, count, sizeof *rows, compare_rows);
	struct record records[ROWS_PER_APPEND];
	struct revision at = {0};
	for (size_t i = 0; i < count; i++) {
		struct record *record = &records[i % ROWS_PER_APPEND];
		*record = rows[i].record;
		record->at.sub = record->at.main == at.main ? at.sub + 1 : 0;
		record->time_ms = diff->ingest->first_fill ? 0 : diff->now_ms;
		at = record->at;
		if (i + 1 == count || (i + 1) % ROWS_PER_APPEND == 0)
			TRY(replica_append(diff->ingest->origin->mvcc, records,
					   i % ROWS_PER_APPEND + 1));
	}
	return OK;
}

static enum error take_snapshot(struct diff *diff)
{
	struct ingest *ingest = diff->ingest;
	struct origin *origin = ingest->origin;
	enum error error =
		pages_read_sides(ingest->client, origin->range, diff->revision, &diff->sides);
	if (error != OK && error != ERR_DENIED)
		return error;
	error = pages_read(ingest->client, origin->range, diff->revision, merge_page, diff);
	if (diff->conflicting != 0)
		return origin_refuse_history(origin, diff->conflicting);
	TRY(error);
	TRY(append_changes(diff));
	const bool is_next = diff->revision == diff->held + 1;
	return replica_advance(origin->mvcc, diff->revision,
			       is_next ? REPLICA_COMPLETE : REPLICA_GAP, NULL);
}

enum error ingest_snapshot(struct ingest *ingest, int64_t revision)
{
	struct diff diff = {
		.ingest = ingest,
		.held = mvcc_revision(ingest->origin->mvcc),
		.revision = revision,
		.now_ms = clock_wall_ms(),
	};
	if (revision <= diff.held)
		return fail(ERR_UNAVAILABLE, "etcd ended the watch at revision %" PRId64, revision);
	const enum error error = take_snapshot(&diff);
	row_list_free(&diff.sides);
	row_list_free(&diff.changes);
	return error;
}
