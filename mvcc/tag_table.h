/* The tags in memory, and what the rest of the keyspace asks of tag.c. */
#pragma once

#include "mvcc/index/ordered_map.h"

struct mvcc;

/* Private to tag.c. */
struct tag_table {
	struct ordered_map by_name; /* the tagged revision */
};

void tag_table_init(struct tag_table *tags);
void tag_table_free(struct tag_table *tags);

/* For opening: takes a row of TABLE_TAGS, and pins its revision. ERR_CORRUPT if it is damaged. */
enum error tag_load_row(struct mvcc *mvcc, struct bytes key, struct bytes stored);
