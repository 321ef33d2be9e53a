/* Whether the files that a store has open are still those that the next mount would open. */
#include "store/disk/file_watch.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "store/base/clock.h"

/* Two changes that are this far apart have different times, on any file system. */
#define TIME_GRAIN_MS 2000
/*
 * A mount over a file leaves the directory's time alone, so the names are checked this
 * often too.
 */
#define RECHECK_MS 500

enum {
	FORMAT,
	ENGINE
};

static const char *const names[WATCHED_FILES] = {[FORMAT] = FILE_FORMAT,
						 [ENGINE] = FILE_ENGINE,
						 FILE_CHUNKS,
						 FILE_SEGMENT_0,
						 FILE_SEGMENT_1};

void file_watch_init(struct file_watch *watch, struct health *health)
{
	*watch = (struct file_watch){
		.health = health, .lock = PTHREAD_MUTEX_INITIALIZER, .directory = -1};
}

void file_watch_close(struct file_watch *watch)
{
	buffer_free(&watch->format_path);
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

static enum error record_identities(struct file_watch *watch, const struct directory *directory)
{
	buffer_printf(&watch->format_path, "%s/%s", directory->path, FILE_FORMAT);
	if (buffer_string(&watch->format_path) == NULL)
		return ERR_NO_MEMORY;
	for (size_t i = 0; i < WATCHED_FILES; i++)
		if (!identify(directory->file, names[i], &watch->files[i]))
			return fail_errno("cannot examine %s", names[i]);
	watch->directory = directory->file;
	return OK;
}

enum error file_watch_start(struct file_watch *watch, const struct directory *directory)
{
	pthread_mutex_lock(&watch->lock);
	const enum error error = record_identities(watch, directory);
	pthread_mutex_unlock(&watch->lock);
	return error;
}

static enum error check_file(struct file_watch *watch, size_t index)
{
	struct file_identity found;
	/* A lack of memory or of permission says nothing about the file. */
	if (!identify(watch->directory, names[index], &found))
		return errno == ENOENT || errno == ESTALE || errno == ENOTDIR || errno == ELOOP
			       ? health_report_loss(watch->health, names[index], LOSS_BY_DELETION)
			       : OK;
	if (!is_same(found, watch->files[index]))
		return health_report_loss(watch->health, names[index], LOSS_BY_REPLACEMENT);
	/* The others change size, and their owners know what it should be. */
	if (index == FORMAT && found.size != watch->files[FORMAT].size)
		return health_report_loss(watch->health, names[index], LOSS_OF_BYTES);
	return OK;
}

static enum error check(struct file_watch *watch)
{
	for (size_t i = 0; i < WATCHED_FILES; i++)
		TRY(check_file(watch, i));
	struct file_identity found;
	if (identify(AT_FDCWD, (const char *)watch->format_path.data, &found) &&
	    !is_same(found, watch->files[FORMAT]))
		return health_report_loss(watch->health, "its directory", LOSS_BY_REPLACEMENT);
	return OK;
}

static bool format_is_in_place(const struct file_watch *watch)
{
	struct file_identity found;
	return identify(AT_FDCWD, (const char *)watch->format_path.data, &found) &&
	       is_same(found, watch->files[FORMAT]) && found.size == watch->files[FORMAT].size;
}

/* Every flush comes here, so the names are not looked up while the directory has not changed. */
static enum error check_if_changed(struct file_watch *watch)
{
	struct stat status;
	if (fstat(watch->directory, &status) != 0)
		return check(watch);
	const int64_t now_ms = clock_steady_ms();
	if (status.st_ctim.tv_sec != watch->changed.tv_sec ||
	    status.st_ctim.tv_nsec != watch->changed.tv_nsec) {
		watch->changed = status.st_ctim;
		watch->changed_seen_ms = now_ms;
	} else if (watch->checked_ms >= watch->changed_seen_ms + TIME_GRAIN_MS &&
		   now_ms < watch->checked_ms + RECHECK_MS && format_is_in_place(watch)) {
		return OK;
	}
	const enum error error = check(watch);
	watch->checked_ms = error == OK ? now_ms : 0;
	return error;
}

enum error file_watch_check(struct file_watch *watch)
{
	pthread_mutex_lock(&watch->lock);
	const enum error error = watch->directory >= 0 ? check_if_changed(watch) : OK;
	pthread_mutex_unlock(&watch->lock);
	return error;
}

static enum error install_engine(struct file_watch *watch, const char *name)
{
	const int directory = watch->directory;
	struct file_identity copy;
	TRY(check(watch));
	if (!identify(directory, name, &copy) ||
	    renameat(directory, name, directory, FILE_ENGINE) != 0)
		return fail_errno("cannot rename %s", name);
	watch->files[ENGINE] = copy;
	return OK;
}

enum error file_watch_install_engine(struct file_watch *watch, const char *name)
{
	pthread_mutex_lock(&watch->lock);
	const enum error error = install_engine(watch, name);
	pthread_mutex_unlock(&watch->lock);
	return error;
}
