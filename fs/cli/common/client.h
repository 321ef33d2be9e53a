/* A command's connection to a mount: finding it, naming paths in it, and calling its verbs. */
#pragma once

#include "store/base/buffer.h"
#include "store/base/progress.h"

/* One call at a time. Open several for calls that overlap. The descriptor closes on exec. */
struct client {
	int descriptor;
	char *mountpoint; /* absolute */
	char *bound;	  /* the directory that shows there: "/", unless it is a bind mount */
	/* Set it to be told how far a call is, a few times a second. */
	const struct progress *progress;
};

/*
 * Connects to the mount that holds `path`, which need not exist; for NULL, to the one that holds
 * the working directory. client_close is safe after a failure too.
 */
enum error client_open(struct client *client, const char *path);
void client_close(struct client *client);

/*
 * Replaces `from_root` with the path from the mount's root that `path` names from the working
 * directory: no slash at either end, and empty for the root. A last symlink is not followed. A
 * leading @rev/N, @txn/NAME, @history or @meta is dropped. Fails if it lies outside this mount.
 */
enum error client_path(const struct client *client, const char *path, struct buffer *from_root);

/* Whether `path` lies in @txn, where a change to the live tree is not what its user means. */
enum error client_path_in_transaction(const struct client *client, const char *path, bool *inside);

struct request {
	const char *verb;
	const struct bytes *arguments;
	size_t argument_count;
	struct bytes payload;
};

/* Runs a verb, and ends the reply of the one before. A failure has the daemon's code and sentence.
 */
enum error client_start(struct client *client, const struct request *request);

/*
 * Waits for more of the reply and appends it, cut at any byte. At the end it appends nothing and
 * sets `*ended`. ERR_INTERRUPTED if a signal handler ran: nothing is lost, and it can be called
 * again.
 */
enum error client_read(struct client *client, struct buffer *out, bool *ended);

/* client_start, then appends all of the reply. */
enum error client_call(struct client *client, const struct request *request, struct buffer *reply);
