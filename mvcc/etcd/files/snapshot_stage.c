/* The hidden directory in which an import is built, and the rename that makes it a store. */
#include "mvcc/etcd/files/snapshot_stage.h"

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
static enum error name_paths(struct staging *stage, const char *target)
{
	char for_parent[PATH_MAX];
	char for_name[PATH_MAX];
	if (realpath(target, stage->target) == NULL &&
	    snprintf(stage->target, PATH_MAX, "%s", target) >= PATH_MAX)
		return fail(ERR_NAME_TOO_LONG, "the path of the store is too long");
	const char *parent = dirname(memcpy(for_parent, stage->target, PATH_MAX));
	const char *name = basename(memcpy(for_name, stage->target, PATH_MAX));
	if (snprintf(stage->shelter, PATH_MAX, "%s/.%.200s.import", parent, name) >= PATH_MAX ||
	    snprintf(stage->path, PATH_MAX, "%s/store", stage->shelter) >= PATH_MAX)
		return fail(ERR_NAME_TOO_LONG, "the path of the store is too long");
	stage->parent_fd = open(parent, DIRECTORY_FLAGS);
	return stage->parent_fd >= 0 ? OK : fail_errno("cannot make %s", target);
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
	(void)status;
	(void)kind;
	(void)place;
	return remove(path);
}

static bool remove_store(const struct staging *stage)
{
	return nftw(stage->path, remove_entry, 4, FTW_DEPTH | FTW_PHYS | FTW_MOUNT) == 0 ||
	       errno == ENOENT;
}

static enum error take_shelter(struct staging *stage)
{
	struct stat shelter;
	struct stat target;
	if (mkdir(stage->shelter, 0700) != 0 && errno != EEXIST)
		return fail_errno("cannot make a store beside %s", stage->target);
	stage->shelter_fd = open(stage->shelter, DIRECTORY_FLAGS | O_NOFOLLOW);
	if (stage->shelter_fd < 0 || fstat(stage->shelter_fd, &shelter) != 0)
		return fail_errno("cannot open %s", stage->shelter);
	if (shelter.st_uid != geteuid())
		return fail(ERR_DENIED, "%s belongs to another user; remove it", stage->shelter);
	if (flock(stage->shelter_fd, LOCK_EX | LOCK_NB) != 0)
		return fail(ERR_BUSY, "another import is making %s", stage->target);
	if (!remove_store(stage))
		return fail_errno("cannot remove %s, left by an earlier import", stage->path);
	if (stat(stage->target, &target) == 0 && target.st_dev != shelter.st_dev) {
		(void)rmdir(stage->shelter);
		return fail(ERR_CROSS_DEVICE, "%s is a mount point; name a new directory inside it",
			    stage->target);
	}
	return OK;
}

static void close_descriptors(const struct staging *stage)
{
	if (stage->shelter_fd >= 0)
		(void)close(stage->shelter_fd);
	(void)close(stage->parent_fd);
}

enum error staging_begin(struct staging *stage, const char *target)
{
	*stage = (struct staging){.shelter_fd = -1};
	if (target[0] == '\0' || strcmp(target, STORE_IN_MEMORY) == 0)
		return fail(ERR_INVALID, "the store must be a directory; to look inside a snapshot "
					 "without one, mount it");
	TRY(check_vacant(target));
	TRY(name_paths(stage, target));
	const enum error error = take_shelter(stage);
	if (error != OK)
		close_descriptors(stage);
	return error;
}

enum error staging_publish(struct staging *stage)
{
	if (rename(stage->path, stage->target) != 0)
		return fail_errno("cannot move the store to %s", stage->target);
	return fsync(stage->parent_fd) == 0 ? OK : fail_errno("cannot flush %s", stage->target);
}

void staging_end(struct staging *stage)
{
	if (remove_store(stage))
		(void)rmdir(stage->shelter);
	close_descriptors(stage);
}
