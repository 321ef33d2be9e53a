/* The keyspace behind a mount, and the directories made for it, which a failed mount removes. */
#pragma once

#include "fs/cli/mount/mount_plan.h"

/* Set `beneath` to -1, and zero the rest. */
struct source {
	struct mvcc *mvcc;
	struct cluster *cluster;
	int beneath; /* the directory that the mount covers; `eject` reaches it through /proc */
	int64_t revision;     /* of --rev, or 0 */
	bool store_is_new;    /* this process made it */
	size_t store_made_at; /* length of the path of the first directory made, or 0 */
	size_t mountpoint_made_at;
};

/*
 * Opens the keyspace, waiting if a daemon that is shutting down still holds the store. Then it
 * prepares the mountpoint, by clearing a dead mount or making the directory. It starts threads.
 * Close the source after a failure too.
 */
enum error source_open(const struct mount_plan *plan, struct source *source);

/* Flushes everything to disk, and closes the keyspace. */
enum error source_close(struct source *source);

/* Closes it and removes what source_open made. */
void source_abandon(const struct mount_plan *plan, struct source *source);
