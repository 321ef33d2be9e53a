/* Removing the originals that the store has, and keeping the others. */
#include "fs/cli/adopt/prune.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

#include "fs/cli/adopt/disk_attrs.h"
#include "fs/cli/common/output.h"
#include "fs/text/escape.h"
#include "store/disk/file.h"

#define ASIDE_SUFFIX ".revfs-hidden"
#define ASIDE_STEM_MAX (NAME_MAX - 32)

enum error open_to_change(int above, const char *name, mode_t mode, int *directory)
{
	struct stat status;
	*directory = original_open(above, name, O_PATH | O_DIRECTORY);
	if (*directory < 0 || fstat(*directory, &status) != 0)
		return fail_errno("cannot open it");
	const mode_t wanted = (status.st_mode & (mode | ~(mode_t)ACCESSPERMS)) |
			      (geteuid() != 0 ? S_IRWXU : status.st_mode & S_IRWXU);
	/* If this fails, so does the change that needs it, if there is any. */
	if (wanted != status.st_mode)
		(void)disk_mode_set(*directory, wanted);
	return OK;
}

struct level {
	const struct pruning *pruning;
	int directory;
};

static enum error prune_name(void *context, const char *name)
{
	const struct level *level = context;
	struct buffer *path = level->pruning->path;
	const size_t size = path->size;
	TRY(path_descend(path, name));
	TRY(prune(level->pruning, level->directory, name));
	path->size = size;
	return OK;
}

static enum error prune_directory(const struct pruning *pruning, const struct original *original)
{
	struct level level = {pruning, -1};
	enum error error =
		open_to_change(original->directory, original->name, ACCESSPERMS, &level.directory);
	if (error == OK)
		error = names_each(level.directory, prune_name, &level);
	if (error == OK && unlinkat(original->directory, original->name, AT_REMOVEDIR) != 0) {
		if (errno != ENOTEMPTY && errno != EEXIST)
			error = fail_errno("cannot remove it");
		else if (geteuid() != 0)
			(void)disk_mode_set(level.directory, original->status.st_mode);
	}
	file_close(level.directory);
	return error;
}

enum error prune(const struct pruning *pruning, int directory, const char *name)
{
	struct original original = {directory, name, buffer_bytes(pruning->path), {0}};
	if (fstatat(directory, name, &original.status, AT_SYMLINK_NOFOLLOW) != 0)
		return errno == ENOENT ? OK : fail_errno("cannot examine it");
	const bool is_directory = S_ISDIR(original.status.st_mode);
	if (is_directory && manifest_has_path(pruning->known, original.path, true))
		return prune_directory(pruning, &original);
	if (!is_directory && manifest_vouches_for(pruning->known, &original))
		return unlinkat(directory, name, 0) == 0 || errno == ENOENT
			       ? OK
			       : fail_errno("cannot remove it");
	if (pruning->mountpoint != NULL && !bytes_equal(original.path, BYTES("lost+found")))
		cli_say("kept %s/%s, which the mount hid and the store does not have",
			pruning->mountpoint, SHOWN(original.path));
	return OK;
}

/* Not every file system takes RENAME_NOREPLACE. */
static int rename_to_free(int directory, const char *name, const char *free_name)
{
	const int result = renameat2(directory, name, directory, free_name, RENAME_NOREPLACE);
	if (result == 0 || errno != EINVAL)
		return result;
	if (fstatat(directory, free_name, &(struct stat){0}, AT_SYMLINK_NOFOLLOW) == 0)
		errno = EEXIST;
	return errno == ENOENT ? renameat(directory, name, directory, free_name) : -1;
}

enum error set_aside(int directory, const char *name)
{
	char aside[NAME_MAX + 1];
	(void)snprintf(aside, sizeof aside, "%.*s" ASIDE_SUFFIX, ASIDE_STEM_MAX, name);
	for (unsigned number = 2; rename_to_free(directory, name, aside) != 0; number++) {
		if (errno != EEXIST)
			return errno == ENOENT ? OK : fail_errno("cannot rename the original");
		(void)snprintf(aside, sizeof aside, "%.*s" ASIDE_SUFFIX "-%u", ASIDE_STEM_MAX, name,
			       number);
	}
	return OK;
}
