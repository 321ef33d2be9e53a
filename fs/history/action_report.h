/*
 * Actions and their net changes, as the daemon hands them to the commands.
 *
 * The verb `history SINCE UNTIL LIMIT FLAGS PATH...` replies with these, newest action first, each
 * followed by its changes in the order of their keys. SINCE and UNTIL are REVs, or empty. An action
 * is listed if its last revision comes after SINCE, and its first one no later than UNTIL. LIMIT
 * counts actions. A PATH is from the root, and with none the whole tree is meant. FLAGS is any of
 * the letters below.
 *
 * The verb `versions PATH UNTIL` replies with the kept versions of one file, newest first, and does
 * not follow renames. Each is an action of that one revision, under the label of the action that
 * it belongs to, and one change: M with only its key and `after`, or D. If the history before a
 * version is compacted, its `before` says so and it is the last.
 */
#pragma once

#include "fs/history/change_report.h"
#include "mvcc/action.h"

#define HISTORY_ALL 'a'	    /* also scratch files, and actions with no change to show */
#define HISTORY_DELETED 'd' /* only the deletions of what is gone now */
#define HISTORY_BRIEF 'b'   /* an adoption comes without its changes, if there is no PATH */

#define CHANGE_RENAMED 'R'

enum report_kind {
	REPORT_ACTION,
	REPORT_CHANGE,
	REPORT_COMPACTED, /* the history ends here, since all before `action.first` is compacted */
};

/* Neither of these two has padding, since their bytes are sent as they are. */
struct action_facts {
	int64_t first;
	int64_t last;
	int64_t time_ms; /* of the last revision; 0 if unknown */
	uint32_t uid;	 /* either may be AUTHOR_UNKNOWN */
	uint32_t login_uid;
	uint64_t kind; /* an enum action_kind */
	int64_t undid_first;
	int64_t undid_last;
	uint64_t entries; /* that an adoption took in */
	uint64_t changes; /* how many follow */
};

struct net_change_facts {
	uint64_t status; /* an enum change_status, or CHANGE_RENAMED */
	/* The verb `version` gives their bytes: `before` under `from_key` if it is a rename. */
	struct reported_version before;
	struct reported_version after;
	uint32_t uids[2]; /* before and after */
	uint32_t gids[2];
};

/* Only the members of its kind are set. */
struct action_report {
	enum report_kind kind;

	struct action_facts action;
	struct bytes program; /* each is empty if it is unknown */
	struct bytes message;
	struct bytes host;

	struct net_change_facts change;
	struct bytes key;
	struct bytes path;     /* a directory's ends in a slash */
	struct bytes from_key; /* these two are empty unless it is a rename */
	struct bytes from_path;
};

void action_report_encode(const struct action_report *report, struct buffer *out);

/* Takes a report off the front of `*input`, and points into that. False until all has arrived. */
bool action_report_decode(struct bytes *input, struct action_report *report);
