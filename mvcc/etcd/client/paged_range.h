/* Reading a range of any size from the cluster, and lists of the rows that come of it. */
#pragma once

#include "mvcc/etcd/client/rpc.h"

/* `covered` is the part of the range that this page stands for, with no key left out. */
typedef enum error page_visitor(void *context, struct key_range covered,
				const Etcd__RangeResponse *page);

/*
 * Blocks. Visits in order the pages of the range that `request` asks for, at its revision. Each is
 * bounded in bytes. One that fails is asked for again, smaller and after a pause.
 */
enum error pages_read(struct rpc_client *client, Etcd__RangeRequest request, page_visitor *visit,
		      void *context);

/* Copies of records. Zero it first. */
struct row_list {
	struct buffer rows;
	size_t count;
};

enum error row_list_add(struct row_list *list, const struct record *record);
void row_list_free(struct row_list *list);

static inline struct row *row_list_rows(const struct row_list *list)
{
	return (struct row *)(void *)list->rows.data;
}

/*
 * Blocks. Lists the side keys of `range` as of `revision`, each under the key of its file.
 * ERR_DENIED if the role may not read them.
 */
enum error pages_read_sides(struct rpc_client *client, struct key_range range, int64_t revision,
			    struct row_list *sides);

/* Gives `file` its attributes from such a list. They borrow from it. */
void pages_apply_side(const struct row_list *sides, struct record *file, int64_t now_ms);
