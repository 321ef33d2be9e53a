/* Storing and dropping the labels of actions. It is for mvcc/, and needs the keyspace's lock. */
#pragma once

#include "mvcc/action.h"

/* The extent that an action has once its next revision is published. */
struct action_extent {
	int64_t first;
	int64_t last;
	int64_t revisions;
};

struct action_extent action_extend(struct action *action, int64_t revision);

/* Adds the action's row to `batch`. `scratch` is working memory. */
void action_put(struct action *action, struct action_extent extent, struct store_batch *batch,
		struct buffer *scratch);

/* Call it once that batch is written. */
void action_set_extent(struct action *action, struct action_extent extent);

/*
 * Adds to the keyspace's batch the deletion of the actions that start from `from` to `until`, and
 * end before `compacted`.
 */
enum error actions_delete_compacted(struct mvcc *mvcc, int64_t from, int64_t until,
				    int64_t compacted);

/* The same for the label of one action, if all its records were dropped. */
enum error action_delete_if_unused(struct mvcc *mvcc, int64_t first);
