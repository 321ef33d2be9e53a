/*
 * Where an import builds its store: DIRECTORY/.NAME.import/store, beside the DIRECTORY/NAME that it
 * is to become by one rename. What a killed import leaves there, the next one removes.
 */
#pragma once

#include <limits.h>

#include "store/base/error.h"

struct staging {
	char target[PATH_MAX];
	char shelter[PATH_MAX]; /* the hidden directory */
	char path[PATH_MAX];	/* the store in it, not made yet */
	int shelter_fd;		/* locked while an import is alive */
	int parent_fd;
};

/* ERR_EXISTS unless `target` is missing or an empty directory. ERR_BUSY if it is being imported. */
enum error staging_begin(struct staging *stage, const char *target);

/* Moves the closed store into place, and puts that on disk. */
enum error staging_publish(struct staging *stage);

/* After a successful staging_begin: removes whatever was not published. */
void staging_end(struct staging *stage);
