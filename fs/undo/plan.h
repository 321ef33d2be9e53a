/*
 * The plan of an undo: a three-way merge of trees, between what an extent left, what it found, and
 * what there is now. It is a set of items, one for each name that the undo concerns. They refer to
 * stored versions, so a plan holds no file's bytes unless it merged them. Needs no lock.
 */
#pragma once

#include "fs/history/effect.h"

/* A key as it was at a revision. It borrows the key. */
struct version_ref {
	struct bytes key;
	int64_t revision;
};

/* What a file is to hold. */
struct file_state {
	struct version_ref record; /* gives all that the rest does not */
	struct version_ref value;  /* with the type, a symlink's target and a device's number */
	struct version_ref xattrs;
	struct buffer merged; /* in place of the value's bytes, if `is_merged` */
	uint32_t permissions;
	uint32_t uid;
	uint32_t gid;
	struct timespec mtime; /* if `has_mtime` */
	bool is_merged;
	bool has_mtime;
	bool new_value; /* these two say how it differs from `record` */
	bool new_attrs;
};

struct item {
	struct hash_entry by_now;
	struct hash_entry by_final;
	struct bytes now;   /* its key at the plan's base; empty if it is brought back */
	struct bytes final; /* its key afterwards; empty if it is deleted */
	struct buffer keys; /* the memory of `final`, if that is a new key */
	struct file_state state;
	const struct net_change *change; /* that it reverses; NULL for a bystander */
	struct linked_file *file;	 /* if it is to be put with other names */
	struct item *next_name;
	bool is_placed;	     /* `by_final` is in its table */
	bool is_dropped;     /* it was to be brought back, and is not needed */
	bool moves_children; /* it is a directory that takes all that is in it along */
	bool is_carried;     /* it moves only because a directory above it does */
	bool has_links;	     /* the file of its `state.record` has several names */
};

/* The names of one file, which are put together. */
struct linked_file {
	struct hash_entry by_id;
	struct item *names; /* a list through `next_name` */
	struct item *model; /* whose state they all get */
	struct linked_file
		*survivor; /* of an old file: the present one that its names join, or NULL */
	uint32_t count;
	bool is_new; /* else it keeps the inode number that it has now */
	bool is_put;
};

/* Why a path cannot be reversed. */
enum conflict {
	CONFLICT_TEXT,
	CONFLICT_BINARY,
	CONFLICT_ATTRIBUTES,
	CONFLICT_PRIVILEGE,
	CONFLICT_CHANGED, /* it would be deleted or replaced */
	CONFLICT_GONE,
	CONFLICT_RENAMED,
	CONFLICT_OCCUPIED,
	CONFLICT_DROPPED,
};

/* Set the first three, and zero the rest. */
struct undo_plan {
	const struct fs *fs;
	struct effect *effect;
	int64_t base; /* the revision that it starts from */

	struct buffer items; /* pointers */
	struct key_list conflicts;
	struct buffer reasons; /* an enum conflict, as a byte, for each of them */
	uint64_t expired;      /* left out, since their lease has ended */
	bool was_begun;	       /* an interrupted undo had applied some of it */

	struct hash_table by_now;
	struct hash_table by_final;
	struct hash_table linked_files;
	struct row rows[3]; /* working memory for a single step */
};

/*
 * Conflicts do not fail it. On a cluster it may wait for the network. Free it even after a
 * failure.
 */
enum error undo_plan_make(struct undo_plan *plan);
void undo_plan_free(struct undo_plan *plan);

static inline size_t plan_count(const struct undo_plan *plan)
{
	return plan->items.size / sizeof(struct item *);
}

static inline struct item *plan_item(const struct undo_plan *plan, size_t index)
{
	return ((struct item *const *)(const void *)plan->items.data)[index];
}

static inline bool item_moves(const struct item *item)
{
	return !item->is_dropped && !bytes_equal(item->now, item->final);
}

/* Whether the undo does anything to this name that a user would see. */
static inline bool item_is_active(const struct item *item)
{
	return item_moves(item) ||
	       (item->final.size > 0 && (item->state.new_value || item->state.new_attrs));
}

/* These are NULL if there is none. */
struct item *plan_find_now(const struct undo_plan *plan, struct bytes key);
struct item *plan_find_final(const struct undo_plan *plan, struct bytes key);

/* The rest is for the steps of planning. */

/*
 * These add an item that holds a version as it is: that of a key which exists now, or an old one.
 * The keys are copied. They use the last of the plan's rows.
 */
enum error plan_add_present(struct undo_plan *plan, struct bytes now, struct bytes final,
			    struct item **added);
enum error plan_add_old(struct undo_plan *plan, struct version_ref version, struct bytes final,
			struct item **added);
enum error plan_set_final(struct item *item, struct bytes final);
void plan_place(struct undo_plan *plan, struct item *item);

/* `change` may be NULL. Nothing is recorded for one that is optional. */
enum error plan_conflict(struct undo_plan *plan, const struct net_change *change, struct bytes key,
			 enum conflict reason);

/* These point into `row`. A key that is missing gives NULL. */
enum error plan_read(const struct undo_plan *plan, struct version_ref version, struct row *row,
		     const struct record **record);
enum error plan_read_now(const struct undo_plan *plan, struct bytes key, struct row *row,
			 const struct record **record);

/* The steps, in order: reverse.c, layout.c and links.c. */
enum error plan_reverse_changes(struct undo_plan *plan);
enum error plan_lay_out(struct undo_plan *plan);
enum error plan_link_names(struct undo_plan *plan);

/* Sets `out` to where the moves of directories take a key that exists now. */
enum error plan_carry(const struct undo_plan *plan, struct bytes key, struct buffer *out);
