/* The entries of the list on the left: a producer that prints one a line, and their parser. */
#pragma once

#include "store/base/buffer.h"

#define FILTER_SIZE_MAX 120 /* so that it has fewer than 64 words */

enum list_kind {
	LIST_ACTIONS,
	LIST_DELETED
};

struct list_query {
	const char *mountpoint;
	struct bytes path; /* from the root */
	enum list_kind kind;
	/* Each word must occur in an entry's heading, its message or any of its paths. */
	char filter[FILTER_SIZE_MAX + 1];
};

/* A feed_producer for a struct list_query. */
enum error entries_produce(const void *query);

/* An action, or one path that an action deleted. The texts are escaped, and may have colours. */
struct entry {
	int64_t first;
	int64_t last;
	struct bytes name; /* "vim (51..57)" */
	struct bytes path; /* by escape_c: what its diff and its undo are limited to, or empty */
	struct bytes lines[2];
};

/* The entry borrows from `line`. */
enum error entry_parse(struct bytes line, struct entry *entry);
