/*
 * What the converter has printed, found by the value that it was given. So a file that is the same
 * in many revisions is converted once. The file system's lock guards it.
 */
#pragma once

#include <sys/queue.h>

#include "mvcc/index/ordered_map.h"
#include "store/base/buffer.h"

struct conversion {
	struct buffer text;
	bool is_complete;
	bool was_tried; /* and the converter failed, or took too long */

	/* Private to conversions.c. */
	uint64_t holders;
	TAILQ_ENTRY(conversion) unheld;
};

/* Private to conversions.c. A zeroed one is empty. */
struct conversions {
	struct ordered_map by_digest;
	TAILQ_HEAD(, conversion) unheld; /* the least recently used first */
	size_t size;
};

/* Finds it, or adds one that is not complete. It stays until it is released. */
enum error conversion_hold(struct conversions *conversions, struct bytes value,
			   struct conversion **conversion);
void conversion_release(struct conversions *conversions, struct conversion *conversion);

/* Frees `text`. A conversion that is complete already keeps its own, which may be being read. */
enum error conversion_complete(struct conversions *conversions, struct conversion *conversion,
			       struct buffer *text);

void conversions_free(struct conversions *conversions);
