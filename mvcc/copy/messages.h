/*
 * The frames of a stream that hold more than a few numbers. Each decoder trusts nothing: it fails
 * unless the payload holds what a store could have, and its result borrows from the payload.
 */
#pragma once

#include "mvcc/action_row.h"
#include "mvcc/clock/eras.h"
#include "mvcc/copy/frames.h"

/* Which of the keys that were live at `since` the stream lists. The numbers are in the format. */
enum kept_scope {
	KEPT_NONE = 0, /* the sender has dropped no version of any */
	KEPT_EXCLUDED = 1,
	KEPT_ALL = 2,
};

struct stream_header {
	uint64_t source; /* the sender's store_id */
	int64_t since;	 /* the rows come after this revision, which is 1 for a whole history */
	int64_t until;
	int64_t compacted;
	int64_t time_ms; /* these two are those of the sender's head */
	int64_t known_since_ms;
	enum kept_scope kept;
	/* One of the sender's last rows up to `since`, for the receiver to compare; or zero. */
	struct revision witness;
	uint64_t witness_digest;
};

void header_write(struct frame_writer *writer, const struct stream_header *header);
bool header_decode(struct bytes payload, struct stream_header *header);

void era_write(struct frame_writer *writer, const struct era *era);
/* It leaves `number` 0. */
bool era_decode(struct bytes payload, struct era *era);

void label_write(struct frame_writer *writer, const struct action_label *label,
		 struct action_extent extent);
bool label_decode(struct bytes payload, struct action_label *label, struct action_extent *extent);

/* The value of a record whose bytes follow in frames of their own. */
static inline struct value value_to_follow(uint64_t size)
{
	return (struct value){.size = size, .blob = 1};
}

/*
 * Bytes that follow are changes to the value of the row at `base`, or to nothing if that is
 * zero.
 */
void row_write(struct frame_writer *writer, const struct record *record, struct revision base);
/* ERR_CORRUPT, with no message that is worth showing. */
enum error row_decode(struct bytes payload, struct row *row, struct revision *base);

/* A hash of all in a record but its value's bytes. It is the same in every store. */
enum error record_digest(const struct record *record, uint64_t *digest);
