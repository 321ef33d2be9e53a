/*
 * The net effect of an action, or of a range of revisions: each key as it was before the first
 * change to it and after the last, with the renames paired. It is held in memory. Needs no lock.
 */
#pragma once

#include "fs/history/compare_versions.h"
#include "fs/history/renames.h"
#include "mvcc/action.h"
#include "store/base/hash_table.h"

/* The revisions from `first` to `last`: all of them, or those of the action `only`. */
struct extent {
	int64_t first;
	int64_t last;
	int64_t only; /* or 0 */
};

static inline struct extent extent_of_action(const struct action_row *action)
{
	const bool unbroken = action->revisions == action->last - action->first + 1;
	return (struct extent){action->first, action->last, unbroken ? 0 : action->first};
}

static inline bool extent_holds(struct extent extent, const struct record *record)
{
	return extent.first <= record->at.main && record->at.main <= extent.last &&
	       (extent.only == 0 || record->action == extent.only);
}

struct net_change {
	struct hash_entry entry;
	struct net_change *source; /* the deleted key that was renamed to this one, or NULL */
	struct net_change *target; /* the reverse */
	int64_t before;		   /* the key is read at these two revisions */
	int64_t after;
	enum change_status status; /* of this key alone, whatever was renamed */
	bool existed;
	bool exists;
	bool before_dropped; /* it exists, and what it was before was purged or excluded */
	bool replaced;	     /* it existed and exists, and is another file now */
	bool in_scope;	     /* else it is only here as the other end of a rename */
	bool carried;	     /* it has a source, and was renamed along with a directory above it */
	/* These are the caller's to set. */
	bool shown;
	bool left_out; /* of an undo */
	bool optional; /* an undo leaves it out if it conflicts */
	uint32_t key_size;
	uint8_t key[];
};

static inline struct bytes net_change_key(const struct net_change *change)
{
	return bytes_of(change->key, change->key_size);
}

/* Set the first two, and zero the rest. It can be computed many times. */
struct effect {
	const struct fs *fs;
	struct renames *renames;

	struct extent extent;
	struct net_change **changes; /* in the order of their keys */
	size_t count;

	struct hash_table by_key;
	struct buffer list;
	struct row rows[2];
};

/*
 * Finds the changes within any of the scopes. A change can have CHANGE_NONE, as when a file was
 * replaced by an equal one. ERR_COMPACTED if the revision before the extent is not kept.
 */
enum error effect_compute(struct effect *effect, struct extent extent,
			  const struct scope *const *scopes, size_t scope_count);
void effect_free(struct effect *effect);

struct net_change *effect_find(const struct effect *effect, struct bytes key);

/* The file's two versions, across its rename if it has one. They last until the next call. */
enum error effect_read(struct effect *effect, const struct net_change *change,
		       struct version_pair *pair);

/* As version_compare by bytes, except that a directory's modification time makes no difference. */
enum error effect_compare(const struct fs *fs, struct version_pair pair,
			  enum change_status *status);

/* For effect_renames.c, which pairs the renames once the scopes' changes are in the effect. */
enum error effect_add_outsider(struct effect *effect, struct bytes key, struct net_change **change);
enum error effect_pair_renames(struct effect *effect, bool whole_tree);
