/* The hidden directory in which an import is built, and the rename that makes it a store. */
#include "mvcc/etcd/files/import_directory.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "store/store.h"

#define DIRECTORY_FLAGS (O_RDONLY | O_DIRECTORY | O_CLOEXEC)

static enum error check_vacant(const char *target)
{
	DIR *directory = opendir(target);
	if (directory == NULL)
		return errno == ENOENT ? OK : fail_errno("%s cannot become a store", target);
	const struct dirent *entry;
	bool empty = true;
	while (empty && (entry = readdir(directory)) != NULL)
		empty = strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0;
	(void)closedir(directory);
	return empty ? OK : fail(ERR_EXISTS, "%s is not empty; name a new directory", target);
}

/* Opens the parent and fills in the three paths. A symlink to an empty directory is followed. */
static enum error name_paths(struct import_directory *import, const char *target)
{
	char for_parent[PATH_MAX];
	char for_name[PATH_MAX];
	if (realpath(target, import->target) == NULL &&
	    snprintf(import->target, PATH_MAX, "%s", target) >= PATH_MAX)
		return fail(ERR_NAME_TOO_LONG, "the path of the store is too long");
	const char *parent = dirname(memcpy(for_parent, import->target, PATH_MAX));
	const char *name = basename(memcpy(for_name, import->target, PATH_MAX));
	if (snprintf(import->hidden, PATH_MAX, "%s/.%.200s.import", parent, name) >= PATH_MAX ||
	    snprintf(import->path, PATH_MAX, "%s/store", import->hidden) >= PATH_MAX)
		return fail(ERR_NAME_TOO_LONG, "the path of the store is too long");
	import->parent_fd = open(parent, DIRECTORY_FLAGS);
	return import->parent_fd >= 0 ? OK : fail_errno("cannot make %s", target);
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
	(void)status;
	(void)kind;
	(void)place;
	return remove(path);
}

static bool remove_store(const struct import_directory *import)
{
	return nftw(import->path, remove_entry, 4, FTW_DEPTH | FTW_PHYS | FTW_MOUNT) == 0 ||
	       errno == ENOENT;
}

static enum error take_hidden_directory(struct import_directory *import)
{
	struct stat hidden;
	struct stat target;
	if (mkdir(import->hidden, 0700) != 0 && errno != EEXIST)
		return fail_errno("cannot make a store beside %s", import->target);
	import->hidden_fd = open(import->hidden, DIRECTORY_FLAGS | O_NOFOLLOW);
	if (import->hidden_fd < 0 || fstat(import->hidden_fd, &hidden) != 0)
		return fail_errno("cannot open %s", import->hidden);
	if (hidden.st_uid != geteuid())
		return fail(ERR_DENIED, "%s belongs to another user; remove it", import->hidden);
	if (flock(import->hidden_fd, LOCK_EX | LOCK_NB) != 0)
		return fail(ERR_BUSY, "another import is making %s", import->target);
	if (!remove_store(import))
		return fail_errno("cannot remove %s, left by an earlier import", import->path);
	if (stat(import->target, &target) == 0 && target.st_dev != hidden.st_dev) {
		(void)rmdir(import->hidden);
		return fail(ERR_CROSS_DEVICE, "%s is a mount point; name a new directory inside it",
			    import->target);
	}
	return OK;
}

static void close_descriptors(const struct import_directory *import)
{
	if (import->hidden_fd >= 0)
		(void)close(import->hidden_fd);
	(void)close(import->parent_fd);
}

enum error import_directory_begin(struct import_directory *import, const char *target)
{
	*import = (struct import_directory){.hidden_fd = -1};
	if (target[0] == '\0' || strcmp(target, STORE_IN_MEMORY) == 0)
		return fail(ERR_INVALID, "the store must be a directory; to look inside a snapshot "
					 "without one, mount it");
	TRY(check_vacant(target));
	TRY(name_paths(import, target));
	const enum error error = take_hidden_directory(import);
	if (error != OK)
		close_descriptors(import);
	return error;
}

enum error import_directory_publish(struct import_directory *import)
{
	if (rename(import->path, import->target) != 0)
		return fail_errno("cannot move the store to %s", import->target);
	return fsync(import->parent_fd) == 0 ? OK : fail_errno("cannot flush %s", import->target);
}

void import_directory_end(struct import_directory *import)
{
	if (remove_store(import))
		(void)rmdir(import->hidden);
	close_descriptors(import);
}
