/* A store with the history of a small project: thousands of records, in many pages. */
#pragma once

#include "tests/crash/campaign/campaign.h"

/* How the store is left. Any of them can be combined. */
enum project_trait {
	PROJECT_PACKED = 1, /* all but its newest records */
	PROJECT_COMPACTED = 2,
	PROJECT_CRASHED = 4,   /* its last revisions are in the log alone */
	PROJECT_SHORT = 8,     /* a quarter of the history */
	PROJECT_UNPADDED = 16, /* the last frame of a crashed one is a revision's */
};

void project_make(const char *path, struct random *random, unsigned traits);
