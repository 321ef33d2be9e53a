/*
 * The changes of one action, kept to be read again after its line has been printed. Beyond a few
 * megabytes they go to an unnamed file in $TMPDIR or /tmp.
 */
#pragma once

#include <stdio.h>

#include "fs/history/action_report.h"

/* Zero it first. */
struct change_spool {
	FILE *file;	       /* the earlier changes, in batches; NULL while all fit in memory */
	struct buffer changes; /* the later ones */
};

enum error spool_add(struct change_spool *spool, const struct action_report *change);

typedef enum error change_visitor(void *context, const struct action_report *change);

/* Visits the changes in the order in which they were added. */
enum error spool_each(struct change_spool *spool, change_visitor *visit, void *context);

/* Leaves it empty, and ready for more. */
void spool_free(struct change_spool *spool);
