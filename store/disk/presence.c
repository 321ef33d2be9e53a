/* Whether the files that a store has open are still those that the next mount would open. */
#include "store/disk/presence.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

enum {
	FORMAT,
	ENGINE
};

static const char *const names[PRESENCE_FILES] = {[FORMAT] = FILE_FORMAT,
						  [ENGINE] = FILE_ENGINE,
						  FILE_CHUNKS,
						  FILE_SEGMENT_0,
						  FILE_SEGMENT_1};

void presence_init(struct presence *presence, struct health *health)
{
	*presence = (struct presence){
		.health = health, .lock = PTHREAD_MUTEX_INITIALIZER, .directory = -1};
}

void presence_close(struct presence *presence)
{
	buffer_free(&presence->format_path);
}

/* False, with errno, if it cannot. */
static bool identify(int directory, const char *name, struct file_identity *identity)
{
	struct statx status;
	if (statx(directory, name, 0, STATX_INO | STATX_SIZE, &status) != 0)
		return false;
	*identity = (struct file_identity){makedev(status.stx_dev_major, status.stx_dev_minor),
					   status.stx_ino, status.stx_size};
	return true;
}

static bool is_same(struct file_identity a, struct file_identity b)
{
	return a.device == b.device && a.inode == b.inode;
}

static enum error watch(struct presence *presence, const struct directory *directory)
{
	buffer_printf(&presence->format_path, "%s/%s", directory->path, FILE_FORMAT);
	if (buffer_string(&presence->format_path) == NULL)
		return ERR_NO_MEMORY;
	for (size_t i = 0; i < PRESENCE_FILES; i++)
		if (!identify(directory->file, names[i], &presence->files[i]))
			return fail_errno("cannot examine %s", names[i]);
	presence->directory = directory->file;
	return OK;
}

enum error presence_watch(struct presence *presence, const struct directory *directory)
{
	pthread_mutex_lock(&presence->lock);
	const enum error error = watch(presence, directory);
	pthread_mutex_unlock(&presence->lock);
	return error;
}

static enum error check_file(struct presence *presence, size_t index)
{
	struct file_identity found;
	/* A lack of memory or of permission says nothing about the file. */
	if (!identify(presence->directory, names[index], &found))
		return errno == ENOENT || errno == ESTALE || errno == ENOTDIR || errno == ELOOP
			       ? health_lose(presence->health, names[index], LOSS_BY_DELETION)
			       : OK;
	if (!is_same(found, presence->files[index]))
		return health_lose(presence->health, names[index], LOSS_BY_REPLACEMENT);
	/* The others change size, and their owners know what it should be. */
	if (index == FORMAT && found.size != presence->files[FORMAT].size)
		return health_lose(presence->health, names[index], LOSS_OF_BYTES);
	return OK;
}

static enum error check(struct presence *presence)
{
	for (size_t i = 0; i < PRESENCE_FILES; i++)
		TRY(check_file(presence, i));
	struct file_identity found;
	if (identify(AT_FDCWD, (const char *)presence->format_path.data, &found) &&
	    !is_same(found, presence->files[FORMAT]))
		return health_lose(presence->health, "its directory", LOSS_BY_REPLACEMENT);
	return OK;
}

enum error presence_check(struct presence *presence)
{
	pthread_mutex_lock(&presence->lock);
	const enum error error = presence->directory >= 0 ? check(presence) : OK;
	pthread_mutex_unlock(&presence->lock);
	return error;
}

static enum error install_engine(struct presence *presence, const char *name)
{
	const int directory = presence->directory;
	struct file_identity copy;
	TRY(check(presence));
	if (!identify(directory, name, &copy) ||
	    renameat(directory, name, directory, FILE_ENGINE) != 0)
		return fail_errno("cannot rename %s", name);
	presence->files[ENGINE] = copy;
	return OK;
}

enum error presence_install_engine(struct presence *presence, const char *name)
{
	pthread_mutex_lock(&presence->lock);
	const enum error error = install_engine(presence, name);
	pthread_mutex_unlock(&presence->lock);
	return error;
}
