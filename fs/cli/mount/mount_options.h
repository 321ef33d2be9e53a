/* What a `revfs mount` line asks for, whether typed, or written in fstab and passed by mount(8). */
#pragma once

#include "fs/cli/common/command.h"
#include "fs/runtime/config.h"
#include "mvcc/etcd/replica/cluster.h"

/* Zero it first. Its strings point into the command line and into its own buffers. */
struct mount_options {
	const char *store; /* as typed */
	const char *mountpoint;
	const char *revision; /* a REV, or NULL */
	bool foreground;
	bool check_only;	       /* mount -f: do all but the mounting */
	struct fs_config fs;	       /* except the paths, revision and callback */
	struct mvcc_config mvcc;       /* the quota and what to keep */
	struct cluster_config cluster; /* `endpoints` is NULL for a local store */
	struct buffer prefix;
	struct buffer endpoints;
	struct buffer kernel_options;
};

/*
 * Returns an exit status, as cli_parse does. With `for_mount_8`, the options -f, -n, -s, -t and -v
 * mean what they mean to mount(8).
 */
int mount_options_parse(struct arguments *arguments, bool for_mount_8,
			struct mount_options *options);
void mount_options_free(struct mount_options *options);
