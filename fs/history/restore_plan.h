/* The one change that makes a scope what it was at a revision. Needs no lock. */
#pragma once

#include "fs/history/compare_versions.h"
#include "fs/tree/tree.h"
#include "store/base/hash_table.h"

/* A run of operations that put the names of one file, which still needs an inode number. */
struct new_file {
	size_t first;
	size_t count;
	uint64_t file_id; /* its old number, if it can have that back; else 0 */
};

struct restore_plan {
	/*
	 * Set this first, or leave it NULL. A plan for a local store holds one batch of operations
	 * at most. When that is full, `large` is set and this takes it; without this, planning
	 * fails.
	 */
	enum error (*take_batch)(struct restore_plan *plan);
	/* Set this first too, or leave it NULL. It is told of each key that is counted below. */
	enum error (*note_change)(struct restore_plan *plan, enum change_status status,
				  struct bytes key);
	bool touch; /* as in restore_request; set it first */
	bool large;

	int64_t base;		  /* the revision that it starts from */
	struct buffer operations; /* struct operation */
	struct buffer compares;	  /* struct compare: each changed key is still as at `base` */
	struct buffer new_files;  /* struct new_file */
	uint64_t restored;
	uint64_t deleted;
	uint64_t expired; /* left out, since their lease has ended */

	/* Private to restore_plan.c. */
	const struct fs *fs;
	const struct scope *scope;
	struct timespec now;	       /* the ctime of all that it puts */
	struct difference *difference; /* its pins keep the blobs that the operations name */
	struct hash_table keys;	       /* those that have been dealt with, and may be met again */
	struct hash_table batch;       /* the records that the operations point into */
	struct hash_table split_files;
	size_t batch_bytes;
	bool in_parents;
	bool ids_known;		 /* `freed_ids` is complete and sorted */
	struct buffer freed_ids; /* the inode numbers of the files that it deletes */
};

/*
 * On a cluster it waits for the network. ERR_NOT_FOUND if the scope held nothing at `revision`.
 * Zero `plan` first, and free it even after a failure.
 */
enum error restore_plan_make(const struct fs *fs, const struct scope *scope, int64_t revision,
			     struct restore_plan *plan);
void restore_plan_free(struct restore_plan *plan);

/* Returns `error`. If a cluster refused the plan for its size, the message names the way out. */
enum error restore_plan_explain_limits(const struct restore_plan *plan, enum error error);

/* A file_filter for the open files that a restore of the `struct path_keys` would change. */
bool restore_affects(void *keys, const struct open_name *name);
