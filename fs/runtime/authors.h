/*
 * Deciding which action a change belongs to. Everything here needs the file system's lock.
 *
 * 1. All that descends from a `revfs run` belongs to its action. Of nested ones, the outer wins.
 * 2. Other changes are grouped by process group, until the group pauses for ACTION_PAUSE_MS.
 * Callers that cannot be seen, as from another PID namespace, are grouped by user.
 * 3. A group that never pauses starts a new action every ACTION_LENGTH_MS.
 * 4. An action is named for the program that makes its first revision. If other programs join it,
 *    it is named for the nearest process of the group from which they all descend.
 * 5. A command that is an action of its own, such as a restore, ends that of its group.
 */
#pragma once

#include "fs/runtime/node.h"

#define ACTION_PAUSE_MS 2000
#define ACTION_LENGTH_MS 3600000

enum error authors_create(struct fs *fs);
void authors_free(struct fs *fs);

/*
 * Sets `caller->action` for a request that changes something, and may block. The action lasts until
 * the request ends; hold it to keep it longer. If memory is short it is NULL, since a change is
 * worth more than its label. `writes_bytes` is set for a WRITE.
 */
void authors_identify(struct fs *fs, struct caller *caller, bool writes_bytes);

/*
 * The same for a command that is an action of its own. It fills in the label's users. Only an undo
 * stays apart from a `revfs run` around it.
 */
enum error authors_identify_command(struct fs *fs, struct caller *caller,
				    struct action_label label);

/*
 * For a write through a memory map, which has no caller and goes to the action that the file was
 * last changed in. If that has ended, it begins again. `action` may be NULL.
 */
void authors_resume(struct fs *fs, struct action *action);

/* Call it after each request. */
void authors_end_request(struct fs *fs);

/* Ends the actions that start in these revisions, so that no later revision joins them. */
void authors_end_actions(struct fs *fs, int64_t first, int64_t last);

/* A `revfs run` that is in progress. */
struct run;

/* ERR_UNSUPPORTED if the caller's process cannot be seen. */
enum error run_begin(struct fs *fs, const struct caller *caller, struct action_label label,
		     struct run **run);
void run_end(struct run *run);
