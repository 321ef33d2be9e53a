/* Mounting a keyspace and serving it: all that the command line needs of the file system. */
#pragma once

#include "fs/runtime/guardian.h"
#include "mvcc/mvcc.h"

struct fs_config {
	const char *source;	    /* the store, as the mount table shows it */
	const char *mountpoint;	    /* absolute */
	struct bytes prefix;	    /* empty, or ending in a slash */
	int64_t revision;	    /* if not 0, the snapshot that is the root; implies read_only */
	const char *kernel_options; /* such as "noatime,nosuid"; or NULL */
	bool read_only;
	bool sync;
	bool allow_other;
	bool show_special;
	bool xattr;
	struct guardian *guardian; /* started; fs_serve stops it as it ends the connection */
	/* Called once, from any thread, when the mount answers. */
	void (*ready)(void *context);
	void *ready_context;
};

/*
 * Returns once the mount has ended, by an unmount, SIGTERM, SIGINT or SIGHUP, and every open file
 * is saved; it fails if one cannot be. The caller blocks those signals before it starts any thread,
 * as mvcc_open does. Trouble on the way is reported with syslog(3).
 */
enum error fs_serve(struct mvcc *mvcc, const struct fs_config *config);
