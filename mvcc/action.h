/*
 * Actions: labels on revisions that say which command made them.
 *
 * 1. An action is known by its first revision, and each of its records holds that number.
 * 2. Its label and its extent are one unversioned value, written again with each of its revisions.
 * 3. The revisions of actions that run at the same time interleave.
 * 4. A revision with no action, or whose label is lost, counts as an action by itself.
 */
#pragma once

#include "mvcc/mvcc.h"

#define ACTION_PROGRAM_MAX 64
#define ACTION_HOST_MAX 64
#define ACTION_MESSAGE_MAX 1000

/* The numbers are part of the format. */
enum action_kind {
	ACTION_UNLABELLED = 0,
	ACTION_PROGRAM = 1, /* found by watching processes */
	ACTION_RUN = 2,
	ACTION_ATOMIC = 3,
	ACTION_RESTORE = 4,
	ACTION_UNDO = 5,
	ACTION_ADOPT = 6,
};

/* What an undo reversed: the revisions from `first` to `last`, or those of one action in them. */
struct undo_target {
	int64_t first;
	int64_t last;
	bool is_action;	 /* only the action that starts at `first` */
	bool is_partial; /* only in some paths */
};

/* It borrows its texts, which are untrusted. An empty one is unknown. */
struct action_label {
	enum action_kind kind;
	uint32_t uid;	    /* either may be AUTHOR_UNKNOWN */
	uint32_t login_uid; /* the user who logged in, whatever sudo or su did later */
	struct bytes program;
	struct bytes message;
	struct bytes host;	  /* if it came through another mount of the cluster */
	struct undo_target undid; /* for ACTION_UNDO; zero while a batched one is unfinished */
	uint64_t entries;	  /* for ACTION_ADOPT: how many it took in */
};

/* An action that may get more revisions. It is counted by references, and any thread may use it. */
struct action;

/* Who makes a change. It borrows the action, which may be NULL. */
struct author {
	uint32_t uid;
	struct action *action;
};

#define AUTHOR_NOBODY ((struct author){.uid = AUTHOR_UNKNOWN})

/* ERR_INVALID if it is too long. */
enum error action_check_message(struct bytes message);

/*
 * Copies the label, and cuts its texts to the limits above. Nothing is stored until a change is
 * made with it. action_hold and action_release take NULL too.
 */
enum error action_new(const struct action_label *label, struct action **action);
struct action *action_hold(struct action *action);
void action_release(struct action *action);

/* These three take effect with the action's next revision. */
void action_set_program(struct action *action, struct bytes program);
void action_set_entries(struct action *action, uint64_t entries);
void action_set_undid(struct action *action, struct undo_target undid);

/* Its first revision; 0 if it has none yet. */
int64_t action_first(struct action *action);

/* Its next revision starts a new action with the same label. */
void action_restart(struct action *action);

/*
 * Copies its label, with the program's name in `program`. Returns a number that no other action of
 * this process has, and that changes when it restarts.
 */
uint64_t action_describe(struct action *action, struct action_label *label,
			 uint8_t program[ACTION_PROGRAM_MAX]);

/* A stored action. Zero it first; it can be filled many times. */
struct action_row {
	int64_t first;
	int64_t last;
	int64_t revisions; /* how many of those from `first` to `last` are its own */
	struct action_label label;
	struct buffer memory;
};

/* Fills `row` with the action of a record. It uses the record's `at`, `action` and `author`. */
enum error action_of_record(struct mvcc *mvcc, const struct record *record, struct action_row *row);
void action_row_free(struct action_row *row);

static inline bool action_has_record(const struct action_row *row, const struct record *record)
{
	return row->label.kind == ACTION_UNLABELLED ? record->at.main == row->first
						    : record->action == row->first;
}
