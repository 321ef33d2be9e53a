/*
 * Where an import builds its store: DIRECTORY/.NAME.import/store, beside the DIRECTORY/NAME that it
 * is to become by one rename. What a killed import leaves there, the next one removes.
 */
#pragma once

#include <limits.h>

#include "store/base/error.h"

struct import_directory {
	char target[PATH_MAX];
	char hidden[PATH_MAX]; /* the hidden directory */
	char path[PATH_MAX];   /* the store in it, not made yet */
	int hidden_fd;	       /* locked while an import is alive */
	int parent_fd;
};

/* ERR_EXISTS unless `target` is missing or an empty directory. ERR_BUSY if it is being imported. */
enum error import_directory_begin(struct import_directory *import, const char *target);

/* Moves the closed store into place, and puts that on disk. */
enum error import_directory_publish(struct import_directory *import);

/* After a successful import_directory_begin: removes whatever was not published. */
void import_directory_end(struct import_directory *import);
