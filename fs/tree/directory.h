/* What a directory's entries say about it: its listing, its link count and its times. */
#pragma once

#include "fs/tree/inode.h"

enum error directory_list(struct node *node, const struct caller *caller, struct listing *listing);

/* ERR_NOT_EMPTY if it has an entry, saved or not. */
enum error directory_check_empty(struct inode *directory);

/* Works out its link count and times, which takes a walk over its entries, unless they are known.
 */
enum error directory_summarize(struct inode *directory);

/* An entry has come or gone; `subdirectories` is how their number changed. */
void directory_touch(struct inode *directory, struct timespec now, int subdirectories);

/*
 * A directory's times move with no new version of its key. The index gives them to the millisecond
 * until compaction drops a revision, so the live tree also notes them beside the keyspace.
 */
struct time_note {
	uint8_t name[8];
	uint8_t value[24];
};

/* A note of a directory's times. It borrows from `memory`, and has yet to be given its revision. */
struct unversioned directory_note(const struct inode *directory, struct timespec mtime,
				  struct timespec ctime, struct time_note *memory);
void directory_note_set_revision(const struct unversioned *note, int64_t revision);
