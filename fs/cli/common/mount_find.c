/* Resolving a path, and matching it against the kernel's mount table. */
#include "fs/cli/common/mount_find.h"

#include <stdio.h>
#include <unistd.h>

#include "store/base/bytes.h"

#define SYMLINKS_MAX 40

/* Adds one component to `resolved`, in which the root is the empty string. */
static bool descend(char resolved[PATH_MAX], struct bytes name)
{
	if (bytes_equal(name, BYTES(".."))) {
		char *last = strrchr(resolved, '/');
		*(last != NULL ? last : resolved) = '\0';
		return true;
	}
	if (name.size == 0 || bytes_equal(name, BYTES(".")))
		return true;
	const size_t size = strlen(resolved);
	return (size_t)snprintf(resolved + size, PATH_MAX - size, "/%.*s", (int)name.size,
				(const char *)name.data) < PATH_MAX - size;
}

enum error path_resolve(const char *path, char resolved[PATH_MAX])
{
	if (path[0] == '\0')
		return fail(ERR_INVALID, "an empty string is not a path");
	resolved[0] = '\0';
	if (path[0] != '/' && getcwd(resolved, PATH_MAX) == NULL)
		return fail_errno("cannot find %s, since the working directory is gone", path);
	if (strcmp(resolved, "/") == 0)
		resolved[0] = '\0';

	char rest[PATH_MAX];
	bool fits = snprintf(rest, sizeof rest, "%s", path) < PATH_MAX;
	int links = 0;
	for (const char *next = rest; fits && *next != '\0';) {
		const struct bytes name = bytes_of(next, strcspn(next, "/"));
		next += name.size + (next[name.size] == '/');
		fits = descend(resolved, name);
		/* On a mountpoint, readlink sends no request, so a dead mount does no harm. */
		char target[PATH_MAX];
		const ssize_t size = readlink(resolved, target, sizeof target - 1);
		if (!fits || size <= 0)
			continue;
		if (++links > SYMLINKS_MAX)
			return fail(ERR_INVALID, "%s: too many levels of symbolic links", path);
		const size_t available = sizeof target - (size_t)size;
		fits = (size_t)snprintf(target + size, available, "/%s", next) < available;
		next = memcpy(rest, target, strlen(target) + 1);
		*(target[0] == '/' ? resolved : strrchr(resolved, '/')) = '\0';
	}
	if (!fits)
		return fail(ERR_NAME_TOO_LONG, "the path %.60s... is too long", path);
	if (resolved[0] == '\0')
		memcpy(resolved, "/", sizeof "/");
	return OK;
}

bool path_is_within(const char *path, const char *directory)
{
	const size_t size = strcmp(directory, "/") == 0 ? 0 : strlen(directory);
	return strncmp(path, directory, size) == 0 && (path[size] == '\0' || path[size] == '/');
}

struct search {
	enum mount_match match;
	const char *path;
	struct mount_entry *entry;
	bool found;
};

static bool consider(void *context, const struct mount_entry *row)
{
	struct search *search = context;
	bool better;
	if (search->match == MOUNT_OF_STORE)
		better = row->is_revfs && strcmp(row->store, search->path) == 0;
	else if (search->match == MOUNT_AT)
		better = strcmp(row->mountpoint, search->path) == 0 && mount_is_reachable(row);
	else
		better = path_is_within(search->path, row->mountpoint) &&
			 (!search->found ||
			  path_is_within(row->mountpoint, search->entry->mountpoint)) &&
			 mount_is_reachable(row);
	if (better)
		*search->entry = *row;
	search->found |= better;
	return true;
}

enum error mount_find(enum mount_match match, const char *path, struct mount_entry *entry)
{
	struct search search = {.match = match, .path = path, .entry = entry};
	TRY(mounts_each(consider, &search));
	return search.found && entry->is_revfs
		       ? OK
		       : fail(ERR_NOT_FOUND, "%s is not a revfs mount", path);
}
