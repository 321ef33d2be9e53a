/* The state of one salvage, for the files of this directory alone. */
#pragma once

#include "mvcc/clock/eras.h"
#include "mvcc/gaps.h"
#include "mvcc/head.h"
#include "mvcc/salvage/salvage.h"
#include "store/salvage/wreck.h"

struct rescue {
	const struct salvage_job *job;
	uint64_t loss_count;
	struct wreck *wreck;
	struct store *target;
	struct store_batch batch; /* for the target */

	bool has_head;
	struct head old_head;
	struct head head;   /* of the target, with the counts so far */
	struct buffer gaps; /* of struct gap, in no order: the old store's, and one for each loss */
	size_t old_gap_count; /* the old ones come first */
	bool infers_eras;     /* from the records' times, since some eras may be lost */
	struct eras eras;
	uint64_t highest_file_id; /* of those that were handed out in order */
};

static inline void rescue_report(struct rescue *rescue, struct salvage_loss loss)
{
	rescue->loss_count++;
	rescue->job->report(rescue->job->context, &loss);
}

static inline enum error rescue_add_gap(struct rescue *rescue, struct gap gap)
{
	buffer_append(&rescue->gaps, bytes_of(&gap, sizeof gap));
	return buffer_status(&rescue->gaps);
}

/* rescue_rows.c. Writes the batch if it is large, or with `all` in any case. */
enum error rescue_write(struct rescue *rescue, bool all);

/* Reads the head and the gaps. */
enum error rescue_begin(struct rescue *rescue);

/* After the records: copies the other tables, and writes the head. */
enum error rescue_finish(struct rescue *rescue);

/* rescue_records.c. Copies the records and their blobs, and sets the target's revision. */
enum error rescue_records(struct rescue *rescue);
