/*
 * Pages come in the order of keys and the replica takes rows in the order of revisions, so what
 * differs from the replica is spooled and sorted.
 */
#include <inttypes.h>

#include "mvcc/etcd/client/paged_range.h"
#include "mvcc/etcd/replica/ingest.h"
#include "mvcc/etcd/replica/row_spool.h"
#include "mvcc/replica.h"
#include "store/base/clock.h"

#define ROWS_PER_APPEND 256
#define BYTES_PER_APPEND ((uint64_t)4 << 20)
#define CHANGES_HELD_MAX 1024

struct diff {
	struct ingest *ingest;
	int64_t held; /* the replica's revision */
	int64_t revision;
	int64_t now_ms;
	bool has_sides;
	struct row_list sides;	  /* of the page */
	struct row_list changes;  /* found under the keyspace's lock, and not spooled yet */
	struct buffer resume_key; /* where the walk of the replica's keys paused; else empty */
	struct row_spool spool;
	/* The page being merged with the replica's keys, and the next of its pairs. */
	const Etcd__RangeResponse *page;
	size_t next;
	enum error error;
	int64_t conflicting; /* a revision on which the replica and the cluster disagree */
};

static enum error add_put(struct diff *diff, const Etcd__KeyValue *pair)
{
	struct record record = record_of_pair(pair);
	if (!ingest_admit(diff->ingest, &record))
		return OK;
	if (record.at.main <= diff->held) {
		diff->conflicting = record.at.main;
		return ERR_CONFLICT;
	}
	if (record.at.main > diff->revision)
		return fail(ERR_IO, "etcd sent a key from after revision %" PRId64, diff->revision);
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
	if (diff->changes.count >= CHANGES_HELD_MAX) {
		diff->error = buffer_set(&diff->resume_key, ours->key);
		return WALK_STOP;
	}
	diff->error = merge_key(diff, ours);
	return diff->error == OK ? WALK_NEXT : WALK_STOP;
}

static enum error spool_changes(struct diff *diff)
{
	for (size_t i = 0; i < diff->changes.count; i++) {
		struct record record = row_list_rows(&diff->changes)[i].record;
		if (!record.tombstone)
			pages_apply_side(&diff->sides, &record, diff->now_ms);
		TRY(row_spool_add(&diff->spool, &record));
	}
	row_list_free(&diff->changes);
	return OK;
}

static enum error walk_our_keys(struct diff *diff, struct key_range range)
{
	struct buffer start = {0};
	enum error error;
	do {
		diff->resume_key = (struct buffer){0};
		error = view_walk(diff->ingest->live, range, WALK_LIVE_KEYS, visit_our_key, diff);
		if (error == OK)
			error = diff->error != OK ? diff->error : spool_changes(diff);
		buffer_free(&start);
		start = diff->resume_key;
		range.key = buffer_bytes(&start);
	} while (error == OK && start.size > 0);
	buffer_free(&start);
	return error;
}

static bool has_new_keys(const struct diff *diff, const Etcd__RangeResponse *page)
{
	for (size_t i = 0; i < page->n_kvs; i++)
		if (page->kvs[i]->mod_revision > diff->held)
			return true;
	return false;
}

static enum error merge_page(void *context, struct key_range covered,
			     const Etcd__RangeResponse *page)
{
	struct diff *diff = context;
	diff->page = page;
	diff->next = 0;
	row_list_free(&diff->sides);
	if (diff->has_sides && has_new_keys(diff, page))
		TRY(pages_read_sides(diff->ingest->client, covered, diff->revision, &diff->sides));
	TRY(walk_our_keys(diff, covered));
	while (diff->next < page->n_kvs)
		TRY(add_put(diff, page->kvs[diff->next++]));
	return spool_changes(diff);
}

static enum error append_changes(struct diff *diff, size_t count)
{
	struct mvcc *mvcc = diff->ingest->origin->mvcc;
	struct row rows[ROWS_PER_APPEND] = {0};
	struct record records[ROWS_PER_APPEND];
	struct revision at = {0};
	enum error error = OK;
	for (size_t next = 0; next < count && error == OK;) {
		size_t taken = 0;
		for (uint64_t size = 0; error == OK && next < count && taken < ROWS_PER_APPEND &&
					size < BYTES_PER_APPEND;
		     taken++) {
			error = row_spool_get(&diff->spool, next++, &rows[taken]);
			struct record *record = &records[taken];
			*record = rows[taken].record;
			record->at.sub = record->at.main == at.main ? at.sub + 1 : 0;
			record->time_ms = diff->ingest->first_fill ? 0 : diff->now_ms;
			at = record->at;
			size += rows[taken].memory.size;
		}
		if (error == OK)
			error = replica_append(mvcc, records, taken);
		for (size_t i = 0; i < taken; i++)
			row_free(&rows[i]);
	}
	return error;
}

/* Most clusters have none, and then a page needs no second read. */
static enum error look_for_sides(struct diff *diff)
{
	struct buffer memory = {0};
	struct key_range range = {0};
	enum error error = side_key_range(diff->ingest->origin->range, &memory, &range);
	Etcd__RangeRequest request = range_request_of(range);
	request.revision = diff->revision;
	request.count_only = true;
	Etcd__RangeResponse *reply = NULL;
	if (error == OK)
		error = rpc_range(diff->ingest->client, &request, 0, &reply);
	diff->has_sides = error == OK && reply->count > 0;
	rpc_free(reply);
	buffer_free(&memory);
	return error == ERR_DENIED ? OK : error;
}

static enum error take_snapshot(struct diff *diff, bool known_quiet)
{
	struct ingest *ingest = diff->ingest;
	struct origin *origin = ingest->origin;
	TRY(row_spool_open(&diff->spool, ingest->spool_directory));
	TRY(look_for_sides(diff));
	Etcd__RangeRequest request = range_request_of(origin->range);
	request.revision = diff->revision;
	const enum error error = pages_read(ingest->client, request, merge_page, diff);
	if (diff->conflicting != 0)
		return origin_refuse_history(origin, diff->conflicting);
	TRY(error);
	size_t count = 0;
	TRY(row_spool_sort(&diff->spool, &count));
	TRY(append_changes(diff, count));
	const bool missed_nothing = diff->revision == diff->held + 1 || (known_quiet && count == 0);
	return replica_advance(origin->mvcc, diff->revision,
			       missed_nothing ? REPLICA_COMPLETE : REPLICA_GAP, NULL);
}

enum error ingest_snapshot(struct ingest *ingest, int64_t revision, bool known_quiet)
{
	struct diff diff = {
		.ingest = ingest,
		.held = mvcc_revision(ingest->origin->mvcc),
		.revision = revision,
		.now_ms = clock_wall_ms(),
	};
	if (revision <= diff.held)
		return fail(ERR_UNAVAILABLE, "etcd ended the watch at revision %" PRId64, revision);
	const enum error error = take_snapshot(&diff, known_quiet);
	row_spool_close(&diff.spool);
	row_list_free(&diff.sides);
	row_list_free(&diff.changes);
	return error;
}
