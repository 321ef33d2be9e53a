/*
 * How rows join the keyspace, whether a change or a replica made them. They are first staged: added
 * to the index above the current revision, where no reader sees them, so that every step that can
 * fail does so unseen. Then they are written, and either published or undone.
 * Each call needs the keyspace's lock.
 */
#pragma once

#include "mvcc/action_row.h"
#include "mvcc/head.h"
#include "store/record.h"

struct mvcc;

/* How far staging has got. stage_undo goes back to one of these. */
struct stage_position {
	size_t count;	      /* of staged rows */
	struct revision last; /* of the last staged row, if there is one */
	int64_t time_ms;      /* of that row; 0 if there is none, or it has no time */
	size_t deletes;	      /* how many of the rows are tombstones */
	int64_t added_keys;   /* how many more keys exist with the rows than without */
};

#define STAGE_EMPTY ((struct stage_position){0})

/* Private to stage.c, except for `abandoned`. A zeroed one is empty. */
struct stage {
	struct stage_position position;
	struct buffer scratch;
	struct action *action; /* held; of the revision `extent.last`, or NULL */
	struct action_extent extent;
	bool abandoned; /* the rows are of a staged change that failed, and could not be deleted */
};

void stage_free(struct stage *stage);
struct stage_position stage_position(const struct mvcc *mvcc);
/* The time for a revision made now. It is earlier than the last one if the clock was set back. */
int64_t stage_now_ms(const struct mvcc *mvcc);

/*
 * Makes `revision`, the last that will be staged, part of `action` once it is published. Returns
 * the `action` of its records. `action` may be NULL.
 */
int64_t stage_label(struct mvcc *mvcc, struct action *action, int64_t revision);

/* Adds a row, which must lie above all others, to the index and the batch. Undo a failure. */
enum error stage_row(struct mvcc *mvcc, const struct record *record);

/* Writes the batch with `head`, which has the new revision, and makes the staged rows visible. */
enum error stage_publish(struct mvcc *mvcc, struct head head);
/* Removes the rows of the batch from the index, and empties it. `position` is where it began. */
void stage_undo(struct mvcc *mvcc, struct stage_position position);
/* For staged rows that were written already: deletes them from the store and from the index. */
enum error stage_discard(struct mvcc *mvcc);
