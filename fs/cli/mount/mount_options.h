/* What a `revfs mount` line asks for, whether typed, or written in fstab and passed by mount(8). */
#pragma once

#include "fs/cli/common/command.h"
#include "fs/runtime/config.h"
#include "mvcc/etcd/replica/cluster.h"

/* Zero it first. Its strings lie in the command line and in its own buffers. */
struct mount_options {
	const char *store; /* as typed */
	const char *mountpoint;
	const char *revision; /* a REV, or NULL */
	bool foreground;
	bool check_only;	       /* mount -f: do all but the mounting */
	struct fs_config fs;	       /* less the paths, the revision and the callback */
	struct mvcc_config mvcc;       /* the quota and what to keep */
	struct cluster_config cluster; /* `endpoints` is NULL for a local store */
	struct buffer prefix;
	struct buffer endpoints;
	struct buffer kernel_options;
};

/* Yields what cli_parse does. `for_mount_8` gives -f, -n, -s, -t and -v mount(8)'s meanings. */
int mount_options_parse(struct arguments *arguments, bool for_mount_8,
			struct mount_options *options);
void mount_options_free(struct mount_options *options);
