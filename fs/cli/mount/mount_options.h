/* What a `revfs mount` line asks for, whether typed, or written in fstab and passed by mount(8). */
#pragma once

#include <limits.h>

#include "fs/cli/common/command.h"
#include "fs/runtime/config.h"
#include "mvcc/etcd/replica/cluster.h"

/* Zero it first. Its strings point into the command line and into its own buffers. */
struct mount_options {
	const char *store; /* as typed */
	const char *mountpoint;
	const char *revision; /* a REV, or NULL */
	const char *message;  /* of adopt, or NULL */
	bool foreground;
	bool check_only;	       /* mount -f: do all but the mounting */
	struct fs_config fs;	       /* except the paths, revision and callback */
	struct mvcc_config mvcc;       /* the quota and what to keep */
	struct cluster_config cluster; /* `endpoints` is NULL for a local store */
	char directory[PATH_MAX];      /* the working one */
	struct buffer prefix;
	struct buffer endpoints;
	struct buffer kernel_options;
	struct buffer list; /* the options as -o takes them, for a line of fstab */
};

enum mount_syntax {
	SYNTAX_MOUNT,
	SYNTAX_MOUNT_8, /* -f, -n, -s, -t and -v mean what they mean to mount(8) */
	SYNTAX_ADOPT,	/* DIR [--store STORE] [-m MESSAGE]; `store` may stay NULL */
};

/* Returns an exit status, as cli_parse does. */
int mount_options_parse(struct arguments *arguments, enum mount_syntax syntax,
			struct mount_options *options);

/* Adds an option such as "suid" for the kernel, unless it or its opposite was given. */
enum error mount_options_default_to(struct mount_options *options, const char *name);

/* Adds an item to `list` alone. */
enum error mount_options_list(struct mount_options *options, const char *item);

void mount_options_free(struct mount_options *options);
