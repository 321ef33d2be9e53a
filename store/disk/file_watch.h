/*
 * Whether the files that a store has open are still those that the next mount would open. Writing
 * to a deleted file succeeds, and so does flushing it. The directory may be renamed, so long as no
 * other store takes its place. `reserve` and `holder` hold no data, and are not watched.
 */
#pragma once

#include "store/base/buffer.h"
#include "store/disk/directory.h"
#include "store/disk/health.h"

#define WATCHED_FILES 5

struct file_identity {
	uint64_t device;
	uint64_t inode;
	uint64_t size;
};

struct file_watch {
	struct health *health;

	pthread_mutex_t lock; /* guards the rest; held across a rename; comes before `health` */
	int directory;	      /* -1 until it is watched */
	struct buffer format_path;
	struct file_identity files[WATCHED_FILES];
	struct timespec changed; /* the directory's ctime before the last check of every name */
	int64_t changed_seen_ms; /* when that ctime was first seen */
	int64_t checked_ms;	 /* when that check began */
};

void file_watch_init(struct file_watch *watch, struct health *health);
void file_watch_close(struct file_watch *watch);

/* Records the identity of each file. They must all exist. */
enum error file_watch_start(struct file_watch *watch, const struct directory *directory);

/* Fails, and raises ALARM_IO, if a file is missing, or another has its name. */
enum error file_watch_check(struct file_watch *watch);

/* Renames a file over the engine's, and watches that from then on. */
enum error file_watch_install_engine(struct file_watch *watch, const char *name);
