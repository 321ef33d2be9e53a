/* The pane on the right: who made an action, and its diff. */
#pragma once

#include "fs/cli/browse/entries.h"

struct preview_query {
	const char *mountpoint;
	enum list_kind kind;
	struct entry entry;
};

/* A feed_producer for a struct preview_query. */
enum error preview_produce(const void *query);
