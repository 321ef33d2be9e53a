/*
 * Files as a mount with --textconv shows them. The handlers describe and open every node through
 * these two functions, which pass on all but the stored files that are not text.
 */
#pragma once

#include "fs/runtime/node.h"

/*
 * With DETAIL_EXACT it may block for a moment, to learn the size. A file that cannot be converted
 * in that time shows the size of its value.
 */
enum error converted_describe(struct node *node, enum detail detail,
			      struct description *description);

/* It may block. ERR_IO if the converter fails. */
enum error converted_open(struct node *node, const struct caller *caller, int flags,
			  struct handle **handle);
