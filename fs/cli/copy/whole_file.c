/* A link cannot replace a file, so even one without a name gets a temporary one at the end. */
#include "fs/cli/copy/whole_file.h"

#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <sys/random.h>
#include <unistd.h>

#include "store/disk/file.h"

enum error whole_file_open(struct whole_file *file, const char *path)
{
	char parent[PATH_MAX];
	uint64_t number;
	*file = (struct whole_file){.fd = -1, .path = path, .directory = -1};
	if (snprintf(parent, sizeof parent, "%s", path) >= PATH_MAX)
		return fail(ERR_NAME_TOO_LONG, "the path is too long");
	if (getrandom(&number, sizeof number, 0) != sizeof number)
		return fail_errno("cannot choose a temporary name");
	(void)snprintf(file->temporary, sizeof file->temporary, ".revfs-part-%016" PRIx64, number);
	file->directory = open(dirname(parent), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (file->directory < 0)
		return fail_errno("cannot open its directory");
	file->fd = openat(file->directory, ".", O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
	if (file->fd >= 0)
		return OK;
	file->fd = openat(file->directory, file->temporary, O_CREAT | O_EXCL | O_RDWR | O_CLOEXEC,
			  0600);
	file->has_temporary = file->fd >= 0;
	return file->fd >= 0 ? OK : fail_errno("cannot make a file there");
}

enum error whole_file_publish(struct whole_file *file)
{
	char own[40];
	if (fsync(file->fd) != 0)
		return fail_errno("cannot flush it");
	(void)snprintf(own, sizeof own, "/proc/self/fd/%d", file->fd);
	if (!file->has_temporary &&
	    linkat(AT_FDCWD, own, file->directory, file->temporary, AT_SYMLINK_FOLLOW) != 0)
		return fail_errno("cannot give it a name");
	file->has_temporary = true;
	if (renameat(file->directory, file->temporary, AT_FDCWD, file->path) != 0)
		return fail_errno("cannot give it its name");
	file->has_temporary = false;
	return fsync(file->directory) == 0 ? OK : fail_errno("cannot flush its directory");
}

void whole_file_close(struct whole_file *file)
{
	if (file->has_temporary)
		(void)unlinkat(file->directory, file->temporary, 0);
	file_close(file->fd);
	file_close(file->directory);
}
