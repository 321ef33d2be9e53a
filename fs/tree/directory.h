/* What a directory's entries say about it: its listing, its link count and its times. */
#pragma once

#include "fs/tree/inode.h"

enum error directory_list(struct node *node, const struct caller *caller, struct listing *listing);

/* Whether a file that has never been saved lies anywhere below it. */
bool directory_holds_unsaved_file(const struct inode *directory);

/*
 * Counts the subdirectories that have no keys left, and exist only because they hold a file that
 * was never saved. It also lists them, unless `listing` is NULL.
 */
enum error directory_find_keyless(const struct inode *directory, struct listing *listing,
				  uint32_t *count);

/* ERR_NOT_EMPTY if it has an entry, saved or not. */
enum error directory_check_empty(struct inode *directory);

/* Computes its link count and times by a walk over its entries, unless they are known already. */
enum error directory_summarize(struct inode *directory);

/* The same within an edit, which lets reads run if the directory is large. */
enum error directory_summarize_for(struct edit *edit, struct inode *directory);

/* An entry has come or gone; `subdirectories` is how their number changed. */
void directory_touch(struct inode *directory, struct timespec now, int subdirectories);

/*
 * A directory's times change without a new version of its key. The index can give them to the
 * millisecond, but only until compaction drops the revision. So the live tree also stores them in
 * an unversioned value, and this is the memory for one.
 */
struct stored_times {
	uint8_t name[8];
	uint8_t value[32];
};

/* Encodes a directory's times in `memory`, which the result points into. Set its revision next. */
struct unversioned directory_times_encode(const struct inode *directory, struct timespec mtime,
					  struct timespec ctime, struct stored_times *memory);
void directory_times_set_revision(const struct unversioned *value, int64_t revision);
