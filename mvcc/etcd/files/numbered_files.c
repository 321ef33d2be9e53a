/* Listing and opening a member's log segments and .snap files. */
#include "mvcc/etcd/files/numbered_files.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define DIGITS 16
#define HEXADECIMAL "0123456789abcdef"

static bool parse_name(const char *name, const char *suffix, struct numbered_file *file)
{
	if (strspn(name, HEXADECIMAL) != DIGITS || name[DIGITS] != '-')
		return false;
	const char *second = name + DIGITS + 1;
	if (strspn(second, HEXADECIMAL) != DIGITS || strcmp(second + DIGITS, suffix) != 0)
		return false;
	file->major = strtoull(name, NULL, 16);
	file->index = strtoull(second, NULL, 16);
	return snprintf(file->name, sizeof file->name, "%s", name) < NUMBERED_NAME_SIZE;
}

static int compare_files(const void *a, const void *b)
{
	return strcmp(((const struct numbered_file *)a)->name,
		      ((const struct numbered_file *)b)->name);
}

enum error numbered_files_list(const char *directory, const char *suffix, struct buffer *files)
{
	DIR *listing = opendir(directory);
	if (listing == NULL)
		return errno == ENOENT ? OK : fail_errno("cannot read %s", directory);
	for (const struct dirent *entry; (errno = 0, entry = readdir(listing)) != NULL;) {
		struct numbered_file file = {0};
		if (parse_name(entry->d_name, suffix, &file))
			buffer_append(files, bytes_of(&file, sizeof file));
	}
	const enum error error =
		errno != 0 ? fail_errno("cannot read %s", directory) : buffer_status(files);
	(void)closedir(listing);
	if (error == OK && files->size > 0)
		qsort(files->data, files->size / sizeof(struct numbered_file),
		      sizeof(struct numbered_file), compare_files);
	return error;
}

enum error numbered_file_open(const char *directory, const struct numbered_file *file, int *fd,
			      uint64_t *size)
{
	char path[PATH_MAX];
	struct stat status;
	TRY(member_path(directory, file->name, path));
	*fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
	if (*fd < 0)
		return fail_errno("cannot open %s", path);
	enum error error = fstat(*fd, &status) == 0 ? OK : fail_errno("cannot read %s", path);
	if (error == OK && !S_ISREG(status.st_mode))
		error = fail(ERR_FORMAT, "%s is not a regular file", path);
	if (error != OK)
		(void)close(*fd);
	else
		*size = (uint64_t)status.st_size;
	return error;
}

enum error member_path(const char *directory, const char *below, char path[PATH_MAX])
{
	if (snprintf(path, PATH_MAX, "%s/%s", directory, below) >= PATH_MAX)
		return fail(ERR_NAME_TOO_LONG, "the path of the data directory is too long");
	return OK;
}
