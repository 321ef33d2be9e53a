/* The actions of other mounts, as their receipts describe them. One thread calls at a time. */
#pragma once

#include "mvcc/action.h"

#define REMOTE_ACTIONS_MAX 256

/* The latest actions, which may get more revisions. Zero it first. */
struct remote_authors {
	uint64_t numbers[REMOTE_ACTIONS_MAX];
	struct action *actions[REMOTE_ACTIONS_MAX];
	size_t next; /* the place to use next */
	struct buffer memory;
};

/* Gives the author that a receipt names, else AUTHOR_NOBODY. The caller releases the action. */
enum error remote_authors_find(struct remote_authors *authors, struct bytes value,
			       struct author *author);
void remote_authors_free(struct remote_authors *authors);
