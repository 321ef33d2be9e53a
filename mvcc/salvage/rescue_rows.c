/* Copies the rows that are not records, and makes up for those that the new store cannot lack. */
#include <stdlib.h>

#include "mvcc/salvage/rescue.h"
#include "mvcc/unversioned_row.h"
#include "store/base/clock.h"
#include "store/base/numbers.h"
#include "store/checked_row.h"

#define BATCH_BYTES ((size_t)128 << 10)

enum error rescue_write(struct rescue *rescue, bool all)
{
	if (!all && rescue->batch.encoded.size < BATCH_BYTES)
		return OK;
	store_throttle(rescue->target);
	TRY(store_write(rescue->target, &rescue->batch, NULL));
	store_batch_clear(&rescue->batch);
	return OK;
}

static void report_other(struct rescue *rescue, const char *what)
{
	rescue_report(rescue, (struct salvage_loss){.kind = LOST_OTHER, .what = what});
}

struct table_copy {
	struct rescue *rescue;
	enum table table;
	int64_t count;
	bool lacks_rows;
	enum error error;
};

static bool take_gap(void *context, struct bytes key, struct bytes stored)
{
	struct table_copy *copy = context;
	int64_t numbers[2];
	if (bytes_has_prefix(key, GAP_PREFIX) &&
	    checked_row_read_numbers(TABLE_META, key, stored, numbers, COUNT_OF(numbers)))
		copy->error = rescue_add_gap(copy->rescue, (struct gap){numbers[0], numbers[1]});
	return copy->error == OK;
}

enum error rescue_begin(struct rescue *rescue)
{
	struct store *source = wreck_store(rescue->wreck);
	const enum error error = head_read(source, &rescue->old_head, &rescue->has_head);
	TRY(error == ERR_NOT_FOUND ? OK : error);
	if (!rescue->has_head)
		rescue->old_head = (struct head){.revision = 1, .known_since_ms = clock_wall_ms()};
	rescue->head = (struct head){.known_since_ms = rescue->old_head.known_since_ms,
				     .scheduled = rescue->old_head.scheduled,
				     .finished = rescue->old_head.finished};
	rescue->infers_eras = !wreck_table_is_whole(rescue->wreck, TABLE_META);
	if (rescue->infers_eras) {
		TRY(eras_open(&rescue->eras, 1, 0, rescue->head.known_since_ms));
		report_other(
			rescue,
			rescue->has_head
				? "the notes on changes of the clock may be incomplete"
				: "the current and the compact revision are lost, so a compacted "
				  "revision may lack files, and the newest may be incomplete");
	}
	struct table_copy copy = {.rescue = rescue};
	TRY(store_scan(source, TABLE_META, BYTES(""), FORWARD, take_gap, &copy));
	rescue->old_gap_count = rescue->gaps.size / sizeof(struct gap);
	return copy.error;
}

static bool is_kept(struct table_copy *copy, struct bytes key, struct bytes stored)
{
	struct bytes value;
	int64_t tagged;
	if (copy->table == TABLE_META)
		return !copy->rescue->infers_eras && !bytes_equal(key, HEAD_KEY) &&
		       !bytes_has_prefix(key, GAP_PREFIX);
	const bool kept =
		copy->table == TABLE_TAGS
			? checked_row_read_numbers(TABLE_TAGS, key, stored, &tagged, 1) &&
				  tagged <= copy->rescue->head.revision
			: checked_row_verify(copy->table, key, stored, &value) == RECORD_SOUND;
	copy->lacks_rows |= !kept;
	return kept;
}

/* The source is locked meanwhile, but the target is another store. */
static bool copy_row(void *context, struct bytes key, struct bytes stored)
{
	struct table_copy *copy = context;
	if (!is_kept(copy, key, stored))
		return true;
	copy->count++;
	store_batch_put(&copy->rescue->batch, copy->table, key, stored);
	copy->error = rescue_write(copy->rescue, false);
	return copy->error == OK;
}

/* `loss` is reported if rows are missing. It and `count` may be NULL. */
static enum error copy_table(struct rescue *rescue, enum table table, const char *loss,
			     int64_t *count)
{
	struct table_copy copy = {.rescue = rescue, .table = table};
	TRY(store_scan(wreck_store(rescue->wreck), table, BYTES(""), FORWARD, copy_row, &copy));
	TRY(copy.error);
	if (loss != NULL && (copy.lacks_rows || !wreck_table_is_whole(rescue->wreck, table)))
		report_other(rescue, loss);
	if (count != NULL)
		*count = copy.count;
	return OK;
}

/* Two files with one inode number would pass for hard links. */
static enum error raise_next_file_id(struct rescue *rescue)
{
	uint8_t next[sizeof rescue->highest_file_id];
	if (rescue->highest_file_id == 0 || wreck_table_is_whole(rescue->wreck, TABLE_UNVERSIONED))
		return OK;
	be64_store(next, rescue->highest_file_id + 1);
	unversioned_put_all(&rescue->batch,
			    &(struct unversioned){.kind = UNVERSIONED_FILE_IDS,
						  .name = NEXT_FILE_ID_NAME,
						  .value = bytes_of(next, sizeof next)},
			    1);
	return rescue_write(rescue, false);
}

static int compare_gaps(const void *a, const void *b)
{
	const int64_t first = ((const struct gap *)a)->first;
	const int64_t second = ((const struct gap *)b)->first;
	return (first > second) - (first < second);
}

/* Gaps may not overlap. Those that compaction has passed would only hide a tagged revision. */
static enum error put_gaps(struct rescue *rescue)
{
	struct gap *gaps = (void *)rescue->gaps.data;
	const size_t count = rescue->gaps.size / sizeof *gaps;
	for (size_t i = rescue->old_gap_count; i < count; i++)
		gaps[i].first = later_of(gaps[i].first, later_of(rescue->head.scheduled, 1) + 1);
	if (count > 1)
		qsort(gaps, count, sizeof *gaps, compare_gaps);
	for (size_t i = 0; i < count;) {
		struct gap merged = gaps[i++];
		if (merged.first > merged.resumed)
			continue;
		for (; i < count && gaps[i].first <= merged.resumed; i++)
			merged.resumed = later_of(merged.resumed, gaps[i].resumed);
		gap_put_row(&rescue->batch, merged);
		rescue->head.gaps++;
		TRY(rescue_write(rescue, false));
	}
	return OK;
}

/* The index is left out, since the records rebuild it. */
enum error rescue_finish(struct rescue *rescue)
{
	TRY(copy_table(rescue, TABLE_META, NULL, NULL));
	TRY(copy_table(rescue, TABLE_HASHES, NULL, NULL));
	/* Without this table, the names of a file are looked for in the history. */
	if (wreck_table_is_whole(rescue->wreck, TABLE_LINKS))
		TRY(copy_table(rescue, TABLE_LINKS, NULL, NULL));
	TRY(copy_table(rescue, TABLE_TAGS, "tags may be missing or out of date",
		       &rescue->head.tags));
	TRY(copy_table(rescue, TABLE_LEASES,
		       "leases may be missing, so that their files do not expire",
		       &rescue->head.leases));
	TRY(copy_table(
		rescue, TABLE_UNVERSIONED,
		"values without history (@inline, @counter, the times of directories) may be "
		"missing or out of date",
		NULL));
	TRY(raise_next_file_id(rescue));
	TRY(put_gaps(rescue));
	if (rescue->infers_eras)
		(void)eras_put(&rescue->eras, &rescue->batch, rescue->head.revision);
	head_put(&rescue->batch, &rescue->head);
	return rescue_write(rescue, true);
}
