/* The options of a mount, as the command line hands them to the daemon. */
#pragma once

#include "fs/runtime/guardian.h"
#include "fs/text/textconv.h"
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
	bool share_history; /* only with `allow_other` and `acl` */
	bool inotify;
	bool show_special;
	bool xattr;
	bool acl;		   /* only with `xattr` */
	struct textconv textconv;  /* only with `read_only` */
	struct guardian *guardian; /* already started; fs_serve stops it */
	/* Called once, from any thread, when the mount starts to answer requests. */
	void (*ready)(void *context);
	/*
	 * Optional. Called once the mountpoint is covered, while requests wait in the kernel. It
	 * may change the keyspace, but must not use a path in the mount.
	 */
	enum error (*covered)(void *context);
	void *ready_context; /* for both */
};
