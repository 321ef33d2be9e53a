/* A command's connection to a mount: finding it, naming paths in it, and calling its verbs. */
#pragma once

#include "store/base/buffer.h"
#include "store/base/progress.h"

/*
 * A client makes one call at a time, so open several for calls that overlap. Calls are ioctls on
 * `descriptor`, which is the mount's root and is closed on exec.
 */
struct client {
	int descriptor;
	char *mountpoint; /* absolute */
	char *bound; /* the mount's directory that is shown there: "/", except in a bind mount */
	/* Optional. It is told the progress of a running call, a few times a second. */
	const struct progress *progress;
};

/*
 * Connects to the mount that holds `path`, which need not exist; for NULL, to the one that holds
 * the working directory. client_close is safe after a failure too.
 */
enum error client_open(struct client *client, const char *path);
void client_close(struct client *client);

/*
 * Converts `path`, which is absolute or relative to the working directory, into a path from the
 * mount's root, and stores that in `from_root`. It has no slash at either end, and is empty for the
 * root. A symlink in the last component is not followed. A leading view, such as @rev/N, @txn/NAME,
 * @history or @meta, is dropped. Fails if the path lies outside this mount.
 */
enum error client_path(const struct client *client, const char *path, struct buffer *from_root);

/*
 * As client_path, for a path from path_resolve that names a file in the live tree or a version of
 * it under @rev or @history. It stores the revision in `revision`, which is empty for the live
 * tree.
 */
enum error client_path_at(const struct client *client, const char *path, struct buffer *from_root,
			  struct buffer *revision);

/* Whether `path` lies under @txn. A user who works there does not mean to change the live tree. */
enum error client_path_in_transaction(const struct client *client, const char *path, bool *inside);

/* Whether `path` lies under any of the views that client_path drops. */
enum error client_path_in_view(const struct client *client, const char *path, bool *inside);

struct request {
	const char *verb;
	const struct bytes *arguments;
	size_t argument_count;
	struct bytes payload;
};

/*
 * Runs a verb in the daemon, and discards any unread reply to the previous one. If the verb fails,
 * this returns the daemon's error code and error message.
 */
enum error client_start(struct client *client, const struct request *request);

/*
 * Waits for more of the reply and appends it; the pieces may be split at any byte. At the end of
 * the reply it appends nothing and sets `*ended`. Returns ERR_INTERRUPTED if a signal handler ran;
 * nothing is lost then, and it can be called again.
 */
enum error client_read(struct client *client, struct buffer *out, bool *ended);

/* client_start, then appends all of the reply. */
enum error client_call(struct client *client, const struct request *request, struct buffer *reply);
