/*
 * Pages come in the order of keys and the replica takes rows in the order of revisions, so what
 * differs from the replica is gathered in memory and sorted.
 */
#include <inttypes.h>
#include <stdlib.h>

#include "mvcc/etcd/client/pages.h"
#include "mvcc/etcd/replica/intake.h"
#include "mvcc/etcd/schema/side_key.h"
#include "mvcc/replica.h"
#include "store/base/clock.h"

#define ROWS_PER_APPEND 256

struct survey {
	struct intake *intake;
	int64_t held; /* the replica's revision */
	int64_t revision;
	int64_t now_ms;
	struct row_list sides;
	struct row_list changes;
	/* The page being merged with the replica's keys, and the next of its pairs. */
	const Etcd__RangeResponse *page;
	size_t next;
	enum error error;
	int64_t disputed; /* a revision that the replica has and the cluster tells differently */
};

static enum error note_put(struct survey *survey, const Etcd__KeyValue *pair)
{
	struct record record = record_of_pair(pair);
	if (key_is_hidden(record.key) || record.key.size > KEY_SIZE_MAX)
		return OK;
	if (record.at.main <= survey->held) {
		survey->disputed = record.at.main;
		return ERR_CONFLICT;
	}
	if (record.at.main > survey->revision)
		return fail(ERR_IO, "etcd sent a key from after revision %" PRId64,
			    survey->revision);
	pages_apply_side(&survey->sides, &record, survey->now_ms);
	return row_list_add(&survey->changes, &record);
}

static enum error merge_key(struct survey *survey, const struct key_state *ours)
{
	while (survey->next < survey->page->n_kvs) {
		const Etcd__KeyValue *theirs = survey->page->kvs[survey->next];
		const int order = bytes_compare(bytes_of_binary(theirs->key), ours->key);
		if (order > 0)
			break;
		survey->next++;
		if (order < 0 || theirs->mod_revision != ours->modified.main)
			TRY(note_put(survey, theirs));
		if (order == 0)
			return OK;
	}
	/* When it was deleted is lost. This is the first revision at which it is known to be gone.
	 */
	const struct record tombstone = {
		.key = ours->key,
		.at.main = survey->revision,
		.tombstone = true,
		.author = AUTHOR_UNKNOWN,
	};
	return row_list_add(&survey->changes, &tombstone);
}

static size_t visit_our_key(void *context, const struct key_state *ours)
{
	struct survey *survey = context;
	survey->error = merge_key(survey, ours);
	return survey->error == OK ? WALK_NEXT : WALK_STOP;
}

static enum error merge_page(void *context, struct key_range covered,
			     const Etcd__RangeResponse *page)
{
	struct survey *survey = context;
	survey->page = page;
	survey->next = 0;
	TRY(view_walk(survey->intake->live, covered, WALK_LIVE_KEYS, visit_our_key, survey));
	TRY(survey->error);
	while (survey->next < page->n_kvs)
		TRY(note_put(survey, page->kvs[survey->next++]));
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

static enum error append_changes(const struct survey *survey)
{
	struct row *rows = row_list_rows(&survey->changes);
	const size_t count = survey->changes.count;
	if (count > 0)
		qsort(rows, count, sizeof *rows, compare_rows);
	struct record records[ROWS_PER_APPEND];
	struct revision at = {0};
	for (size_t i = 0; i < count; i++) {
		struct record *record = &records[i % ROWS_PER_APPEND];
		*record = rows[i].record;
		record->at.sub = record->at.main == at.main ? at.sub + 1 : 0;
		record->time_ms = survey->intake->first_fill ? 0 : survey->now_ms;
		at = record->at;
		if (i + 1 == count || (i + 1) % ROWS_PER_APPEND == 0)
			TRY(replica_append(survey->intake->binding->mvcc, records,
					   i % ROWS_PER_APPEND + 1));
	}
	return OK;
}

static enum error take_snapshot(struct survey *survey)
{
	struct intake *intake = survey->intake;
	struct binding *binding = intake->binding;
	enum error error =
		pages_read_sides(intake->client, binding->range, survey->revision, &survey->sides);
	if (error != OK && error != ERR_DENIED)
		return error;
	error = pages_read(intake->client, binding->range, survey->revision, merge_page, survey);
	if (survey->disputed != 0)
		return binding_refuse_history(binding, survey->disputed);
	TRY(error);
	TRY(append_changes(survey));
	const bool is_next = survey->revision == survey->held + 1;
	return replica_advance(binding->mvcc, survey->revision,
			       is_next ? REPLICA_COMPLETE : REPLICA_GAP, NULL);
}

enum error intake_snapshot(struct intake *intake, int64_t revision)
{
	struct survey survey = {
		.intake = intake,
		.held = mvcc_revision(intake->binding->mvcc),
		.revision = revision,
		.now_ms = clock_wall_ms(),
	};
	if (revision <= survey.held)
		return fail(ERR_UNAVAILABLE, "etcd ended the watch at revision %" PRId64, revision);
	const enum error error = take_snapshot(&survey);
	row_list_free(&survey.sides);
	row_list_free(&survey.changes);
	return error;
}
