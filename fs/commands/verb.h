/* What the daemon does for a line written to @ctl, or for a call from the command line. */
#pragma once

#include "fs/runtime/node.h"
#include "fs/virtual/stream.h"

/* One call of a verb, by the mount's owner or root. Its pointers are valid until `run` returns. */
struct call {
	struct fs *fs;
	struct caller caller;
	const struct bytes *arguments; /* after the verb; any bytes, each with a NUL after it */
	size_t argument_count;
	bool from_ctl;			 /* verb_run sets it */
	struct bytes payload;		 /* empty from @ctl */
	const struct progress *progress; /* may be NULL; any thread may report to it */

	struct buffer reply; /* whoever runs the verb checks it for a failed allocation */
	/*
	 * The rest of the reply, if that is long or has to wait. A verb that is `in_ctl` must not
	 * set it. The channel takes it over, and closes it when the client makes another call,
	 * closes the channel or dies.
	 */
	struct stream *stream;
};

struct verb {
	const char *name;  /* in lower case; NULL ends an array of verbs */
	const char *usage; /* the arguments, such as "NAME [REV]", for a wrong number of them */
	size_t arguments_min;
	size_t arguments_max;
	/*
	 * The verb changes the store. It is refused on a read-only mount, and first waits for any
	 * backlog. If it succeeds, its caller then waits for the invalidations and for the disk.
	 */
	bool writes;
	bool in_ctl;	 /* @ctl takes it too; else it is for the command line alone */
	bool repeatable; /* running it twice does no harm, so a signal may end it with EINTR */
	/*
	 * Runs under the file system's lock, and blocks as runtime/fs_lock.h describes for anything
	 * slow. It sets an error message when it fails, and makes a revision durable before
	 * replying with its number.
	 */
	enum error (*run)(struct call *call);
};

/* Finds the verb, in any letter case, checks the call against it, and runs it. */
enum error verb_run(struct bytes verb, bool from_ctl, struct call *call);

/* ERR_READ_ONLY on a read-only mount. verb_run checks this for a verb that `writes`. */
enum error command_check_writable(const struct call *call);

/*
 * Makes the call an action of its own, which is then `call->caller.action`. The program is revfs
 * unless the label names another. ERR_INVALID if the message is too long. It may block.
 */
enum error command_begin_action(struct call *call, struct action_label label);
