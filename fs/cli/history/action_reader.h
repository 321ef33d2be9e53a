/* Reading actions and their changes from the daemon, one report at a time. */
#pragma once

#include "fs/cli/common/client.h"
#include "fs/history/action_report.h"

/* The arguments of the verb `history`; see action_report.h. */
struct history_request {
	struct bytes since;
	struct bytes until;
	int64_t limit;
	bool all;
	bool deleted;
	bool brief;
	struct bytes paths; /* a byte list of paths from the root; an empty one is the root */
};

/* Zero it first; it can be started many times. */
struct action_reader {
	struct client *client; /* it is busy until the last report has been read */
	struct buffer arrived;
	size_t taken;
	uint64_t changes_left; /* of the latest action */
};

enum error action_reader_start(struct action_reader *reader, struct client *client,
			       const struct history_request *query);

/* For any other verb that replies with such reports. */
enum error action_reader_call(struct action_reader *reader, struct client *client,
			      const struct request *request);

/*
 * Reads a REPORT_ACTION or a REPORT_COMPACTED, and passes over the unread changes before it. The
 * report is valid until the next read.
 */
enum error action_reader_next(struct action_reader *reader, struct action_report *report,
			      bool *ended);

/* Reads a change of the latest action. Call it only while `changes_left` is not 0. */
enum error action_reader_change(struct action_reader *reader, struct action_report *change);

void action_reader_free(struct action_reader *reader);

/*
 * Appends the path from the root to the byte list `paths`. ERR_NOT_FOUND if `path` neither exists
 * nor is in any kept revision.
 */
enum error action_paths_add(struct client *client, const char *path, struct buffer *paths);

/*
 * An edit through a symlink is no change of the link, so this says on stderr what to name
 * for that.
 */
void action_path_note_symlink(const char *path);
