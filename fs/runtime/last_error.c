/* The message of the latest failure. */
#include "fs/runtime/last_error.h"

#include <stdio.h>
#include <stdlib.h>

struct last_error {
	char message[1024];
};

enum error last_error_create(struct fs *fs)
{
	fs->last_error = calloc(1, sizeof *fs->last_error);
	return fs->last_error != NULL ? OK : ERR_NO_MEMORY;
}

void last_error_free(struct fs *fs)
{
	free(fs->last_error);
	fs->last_error = NULL;
}

enum error last_error_record(struct fs *fs, enum error error)
{
	if (error != OK)
		(void)snprintf(fs->last_error->message, sizeof fs->last_error->message, "%s",
			       error_message(error));
	return error;
}

const char *last_error_message(const struct fs *fs)
{
	return fs->last_error->message;
}
