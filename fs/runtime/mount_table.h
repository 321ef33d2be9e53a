/*
 * The kernel's mounts, identified by mount ID and device. A path does not identify one: a mount can
 * be detached, covered or moved, a directory above it can be renamed, and another mount can take
 * its place.
 */
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "store/base/error.h"

/* The kernel reuses both numbers once the mount is gone and no descriptor refers to it. */
struct mount_identity {
	uint64_t id;  /* 0 if it comes from mount_identify before Linux 5.8 */
	dev_t device; /* shared with its bind mounts, and its copies in other namespaces */
};

struct mount_entry {
	char store[PATH_MAX]; /* absolute, or ":memory:" */
	char mountpoint[PATH_MAX];
	struct mount_identity identity;
	uint64_t parent_id;    /* of the mount that its mountpoint lies in */
	uint32_t peer_group;   /* of the mounts that share what is mounted in it, or 0 */
	uint32_t master_group; /* of those that it only receives mounts from, or 0 */
	bool is_revfs;
	uid_t uid; /* of whoever mounted a revfs */
	gid_t gid;
};

bool mount_is_same(struct mount_identity a, struct mount_identity b);

/* Visits this namespace's mounts in the order of the table, until `visit` returns false. */
enum error mounts_each(bool (*visit)(void *context, const struct mount_entry *entry),
		       void *context);

/* Where that mount is now. ERR_NOT_FOUND if it is in the table no more. */
enum error mount_locate(struct mount_identity identity, struct mount_entry *entry);

/*
 * Identifies the mount that contains `path`, which is relative to `directory` and may be empty. It
 * sends no request to a daemon, so it works on a mount that is dead or another user's. Returns
 * false, with errno set, on failure.
 */
bool mount_identify(int directory, const char *path, struct mount_identity *identity);

/* Whether its mountpoint leads to it, and not to a mount that covers it. */
bool mount_is_reachable(const struct mount_entry *entry);

/* An O_PATH descriptor of its root, which keeps it busy. Fails if the path leads elsewhere. */
enum error mount_hold(const struct mount_entry *entry, int *root);

/* Unmounts it and no other. ERR_BUSY if it is in use. */
enum error mount_remove(const struct mount_entry *entry);

/*
 * Detaches a mount whose `root` came from mount_hold, even if it is in use. Programs that use it
 * keep it, but no path leads to it any more.
 */
enum error mount_remove_held(const struct mount_entry *entry, int root);
