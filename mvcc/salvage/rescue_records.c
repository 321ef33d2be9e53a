/*
 * Copies the records in order, and works out what the missing ones mean. Each loss becomes a gap in
 * the new history, so that a watcher is told, and a revision that is lost whole cannot be read.
 */
#include <stdlib.h>

#include "mvcc/salvage/last_versions.h"
#include "mvcc/salvage/rescue.h"
#include "store/base/numbers.h"
#include "store/record_table.h"
#include "store/salvage/blob_copy.h"

#define RECORDS_A_REPORT 1024
#define ORDERED_FILE_ID_END (UINT64_C(1) << 61)

/* Records may be missing from `first` to `last`. The revisions between those two have none left. */
struct hole {
	int64_t first;
	int64_t last;
	struct gap gap;
};

struct copy {
	struct rescue *rescue;
	struct blob_copier blobs;
	struct hash_table keys;
	struct record_doubts doubts;
	size_t doubts_passed;
	struct buffer holes; /* of struct hole */
	int64_t holes_end;   /* the last revision of any */
	bool in_hole;	     /* since the record before */
	struct revision previous;
	int64_t counted; /* the records that were saved or are known by name */
	struct buffer scratch;
	enum error error;
};

static enum error add_hole(struct copy *copy, struct hole hole)
{
	buffer_append(&copy->holes, bytes_of(&hole, sizeof hole));
	copy->holes_end = later_of(copy->holes_end, hole.last);
	return buffer_status(&copy->holes);
}

/* Adds a hole between the record before and the place `next`. */
static enum error close_hole(struct copy *copy, struct revision next, int64_t resumed)
{
	const int64_t before = later_of(copy->previous.main, 1);
	const int64_t last = next.sub > 0 ? next.main : next.main - 1;
	copy->in_hole = false;
	return add_hole(copy, (struct hole){later_of(before, 2),
					    later_of(last, before),
					    {earlier_of(before + 1, resumed), resumed}});
}

static enum error pass_doubts(struct copy *copy, struct revision at)
{
	const struct revision *places = (const void *)copy->doubts.holes.data;
	const size_t count = copy->doubts.holes.size / sizeof *places;
	for (; copy->doubts_passed < count && revision_compare(places[copy->doubts_passed], at) < 0;
	     copy->doubts_passed++)
		copy->in_hole = true;
	/* Without the head, a revision that was compacted cannot be told from one that is lost. */
	copy->in_hole |= (!copy->rescue->has_head || copy->doubts.anywhere) &&
			 at.main > later_of(copy->previous.main, 1) + 1;
	return copy->in_hole ? close_hole(copy, at, at.main) : OK;
}

/* Whether it is known already that the key may lack records since its last one. */
static bool is_explained(const struct copy *copy, const struct last_version *last, int64_t revision)
{
	const struct gap *gaps = (const void *)copy->rescue->gaps.data;
	if (last->superseded || last->revision <= copy->rescue->head.scheduled ||
	    last->revision < copy->holes_end)
		return true;
	for (size_t i = 0; i < copy->rescue->old_gap_count; i++)
		if (gaps[i].resumed > last->revision && gaps[i].first <= revision)
			return true;
	return false;
}

static enum error note_time(struct rescue *rescue, const struct record *record,
			    bool first_of_revision)
{
	const bool after_timed = rescue->head.time_ms > 0;
	if (record->time_ms <= 0)
		return OK;
	rescue->head.time_ms = record->time_ms;
	if (!rescue->infers_eras || !first_of_revision)
		return OK;
	return eras_record(&rescue->eras, record->at.main - 1, record->time_ms, after_timed);
}

static enum error save(struct copy *copy, struct last_version *last, const struct record *record)
{
	struct rescue *rescue = copy->rescue;
	const int64_t revision = record->at.main;
	if (!last_version_precedes(last, record) && !is_explained(copy, last, revision)) {
		copy->doubts.uncounted = true;
		TRY(add_hole(copy, (struct hole){last->revision, revision, {revision, revision}}));
	}
	TRY(note_time(rescue, record, revision > rescue->head.revision));
	last->revision = revision;
	last->create_revision = record->create_revision;
	last->version = record->version;
	last->live = !record->tombstone;
	last->dropped = record->dropped;
	last->superseded = false;
	if (record->attrs.file_id < ORDERED_FILE_ID_END)
		rescue->highest_file_id = larger(rescue->highest_file_id, record->attrs.file_id);
	rescue->head.revision = revision;
	rescue->head.rows++;
	record_table_put(&rescue->batch, record, &copy->scratch);
	return rescue_write(rescue, false);
}

static enum error take(struct copy *copy, enum record_health health, const struct record *record)
{
	struct rescue *rescue = copy->rescue;
	const int64_t revision = record->at.main;
	/* A block can repeat loose records that were deleted, and staged ones never counted. */
	if (revision_compare(record->at, copy->previous) <= 0 ||
	    (rescue->has_head && revision > rescue->old_head.revision)) {
		copy->in_hole |= health == RECORD_LOST;
		return OK;
	}
	if (health == RECORD_LOST) {
		copy->in_hole = true;
		return OK;
	}
	if (++copy->counted % RECORDS_A_REPORT == 0) {
		progress_report(rescue->job->progress, (uint64_t)copy->counted,
				(uint64_t)later_of(copy->counted, rescue->old_head.rows));
		TRY(progress_check(rescue->job->progress));
	}
	TRY(pass_doubts(copy, record->at));
	copy->previous = record->at;
	struct last_version *last = last_version_of(&copy->keys, record->key);
	if (last == NULL)
		return ERR_NO_MEMORY;
	bool lost = health != RECORD_SOUND;
	if (!lost && !record->tombstone && record->value.blob != 0)
		TRY(blob_copy(&copy->blobs, record->value.blob, &lost));
	if (!lost)
		return save(copy, last, record);
	last->superseded = true;
	rescue_report(rescue,
		      (struct salvage_loss){LOST_VERSION, record->key, revision, revision, NULL});
	return rescue_add_gap(rescue, (struct gap){revision, revision});
}

static bool visit(void *context, enum record_health health, const struct record *record)
{
	struct copy *copy = context;
	copy->error = take(copy, health, record);
	return copy->error == OK;
}

/* The head's count of records tells whether the holes held any, and whether there are others. */
static enum error settle_holes(struct copy *copy)
{
	struct rescue *rescue = copy->rescue;
	const int64_t revision = rescue->head.revision;
	const bool all_counted = rescue->has_head && copy->counted == rescue->old_head.rows;
	if (copy->in_hole ||
	    copy->doubts_passed < copy->doubts.holes.size / sizeof(struct revision)) {
		TRY(close_hole(copy, (struct revision){revision, 1}, revision));
		copy->doubts.at_end |= copy->doubts.in_log;
	}
	if (all_counted && !copy->doubts.uncounted) {
		buffer_clear(&copy->holes);
		copy->holes_end = 0;
	} else if (copy->doubts.anywhere || (rescue->has_head && copy->holes.size == 0)) {
		TRY(add_hole(copy, (struct hole){2, revision, {revision, revision}}));
	}
	return OK;
}

static int compare_holes(const void *a, const void *b)
{
	const int64_t first = ((const struct hole *)a)->first;
	const int64_t second = ((const struct hole *)b)->first;
	return (first > second) - (first < second);
}

static enum error report_holes(struct copy *copy)
{
	struct hole *holes = (void *)copy->holes.data;
	const size_t count = copy->holes.size / sizeof *holes;
	if (count > 1)
		qsort(holes, count, sizeof *holes, compare_holes);
	for (size_t i = 0; i < count;) {
		struct salvage_loss loss = {.kind = LOST_CHANGES, .first = holes[i].first};
		for (loss.last = loss.first; i < count && holes[i].first <= loss.last + 1; i++) {
			loss.last = later_of(loss.last, holes[i].last);
			TRY(rescue_add_gap(copy->rescue, holes[i].gap));
		}
		rescue_report(copy->rescue, loss);
	}
	if (copy->doubts.at_end)
		rescue_report(copy->rescue,
			      (struct salvage_loss){.kind = LOST_END,
						    .last = copy->rescue->head.revision});
	return OK;
}

static enum error report_outdated(struct copy *copy)
{
	struct buffer list = {0};
	const enum error error = last_versions_sort(&copy->keys, &list);
	const struct last_version *const *sorted = (const void *)list.data;
	for (size_t i = 0; error == OK && i < copy->keys.count; i++) {
		const struct last_version *last = sorted[i];
		if (last->live &&
		    (last->superseded || last->revision < copy->holes_end || copy->doubts.at_end))
			rescue_report(copy->rescue,
				      (struct salvage_loss){.kind = MAYBE_OUTDATED,
							    .key = last_version_key(last),
							    .first = last->revision});
	}
	buffer_free(&list);
	return error;
}

static enum error run(struct copy *copy)
{
	struct rescue *rescue = copy->rescue;
	TRY(hash_table_init(&copy->keys));
	TRY(wreck_record_doubts(rescue->wreck, &copy->doubts));
	TRY(record_table_inspect(wreck_store(rescue->wreck), visit, copy));
	TRY(copy->error);
	TRY(blob_copier_finish(&copy->blobs));
	rescue->head.revision = later_of(rescue->old_head.revision, copy->previous.main);
	rescue->head.time_ms = rescue->has_head ? rescue->old_head.time_ms : rescue->head.time_ms;
	TRY(settle_holes(copy));
	TRY(report_holes(copy));
	return report_outdated(copy);
}

enum error rescue_records(struct rescue *rescue)
{
	struct copy copy = {.rescue = rescue,
			    .blobs = {.source = wreck_store(rescue->wreck),
				      .target = rescue->target,
				      .progress = rescue->job->progress}};
	const enum error error = run(&copy);
	blob_copier_free(&copy.blobs);
	last_versions_free(&copy.keys);
	buffer_free(&copy.doubts.holes);
	buffer_free(&copy.holes);
	buffer_free(&copy.scratch);
	return error;
}
