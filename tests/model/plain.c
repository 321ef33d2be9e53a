#include "tests/model/plain.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "tests/model/content.h"
#include "tests/model/journal.h"

void plain_remove(int root, const char *path)
{
	if (unlinkat(root, path, 0) == 0 || errno == ENOENT || errno == ENOTDIR)
		return;
	struct dirent **list;
	const int count = scandirat(root, path, &list, NULL, NULL);
	REQUIRE(count >= 0, path);
	for (int i = 0; i < count; i++) {
		char child[2 * PATH_SIZE];
		FORMAT(child, "%s/%s", path, list[i]->d_name);
		if (strcmp(list[i]->d_name, ".") != 0 && strcmp(list[i]->d_name, "..") != 0)
			plain_remove(root, child);
		free(list[i]);
	}
	free(list);
	REQUIRE(strcmp(path, ".") == 0 || unlinkat(root, path, AT_REMOVEDIR) == 0, path);
}

static void copy_entry(int from, int to, const struct entry *entry)
{
	const char *path = entry->path;
	const mode_t mode = entry->status.stx_mode;
	if (S_ISLNK(mode)) {
		char target[PATH_SIZE] = {0};
		REQUIRE(readlinkat(from, path, target, sizeof target - 1) > 0 &&
				symlinkat(target, to, path) == 0,
			path);
		return;
	}
	if (S_ISDIR(mode)) {
		REQUIRE(strcmp(path, ".") == 0 || mkdirat(to, path, 0700) == 0, path);
	} else {
		const int source = openat(from, path, O_RDONLY);
		const int copy = openat(to, path, O_WRONLY | O_CREAT | O_EXCL, 0600);
		REQUIRE(source >= 0 && copy >= 0, path);
		content_copy(source, copy);
		REQUIRE(close(source) == 0 && close(copy) == 0, path);
	}
	REQUIRE(fchmodat(to, path, mode & ALLPERMS, 0) == 0, path);
}

void plain_copy(const struct side *from, int to, const char *scope)
{
	struct image image = image_take(from, 0);
	for (size_t i = 0; i < image.count; i++) {
		const struct entry *entry = &image.entries[i];
		if (!path_is_within(entry->path, scope))
			continue;
		const struct entry *first = image.entries;
		while (first->status.stx_ino != entry->status.stx_ino ||
		       !path_is_within(first->path, scope))
			first++;
		if (first == entry)
			copy_entry(from->root, to, entry);
		else
			REQUIRE(linkat(to, first->path, to, entry->path, 0) == 0, entry->path);
	}
	image_free(&image);
}

void plain_take_file(int from, int to, const char *path)
{
	struct stat status;
	const int source = openat(from, path, O_RDONLY);
	if (source < 0 && errno == ENOENT) {
		plain_remove(to, path);
		return;
	}
	const int copy = openat(to, path, O_WRONLY);
	REQUIRE(source >= 0 && copy >= 0 && fstat(source, &status) == 0, path);
	content_copy(source, copy);
	REQUIRE(fchmod(copy, status.st_mode & ALLPERMS) == 0 && close(source) == 0 &&
			close(copy) == 0,
		path);
}

void plain_clone(const struct side *from, const char *path)
{
	struct side copy;
	REQUIRE(mkdir(path, 0755) == 0, path);
	side_open(&copy, path);
	plain_copy(from, copy.root, ".");
	REQUIRE(side_close(&copy) == 0, path);
}

void plain_make_parents(int root, const char *path, const struct image *like)
{
	for (const char *end = strchr(path, '/'); end != NULL; end = strchr(end + 1, '/')) {
		char parent[PATH_SIZE];
		struct stat status;
		FORMAT(parent, "%.*s", (int)(end - path), path);
		if (fstatat(root, parent, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
		    S_ISDIR(status.st_mode))
			continue;
		const struct entry *old = like != NULL ? image_find(like, parent) : NULL;
		const mode_t mode = old != NULL ? old->status.stx_mode : 0755 | MODE_IMPLIED;
		plain_remove(root, parent);
		REQUIRE(mkdirat(root, parent, 0700) == 0 &&
				fchmodat(root, parent, mode & ALLPERMS, 0) == 0,
			parent);
	}
}

void plain_drop_implied(const struct side *plain, int mounted)
{
	struct image image = image_take(plain, 0);
	for (size_t i = image.count; i-- > 0;) {
		const struct entry *entry = &image.entries[i];
		struct stat status;
		if ((entry->status.stx_mode & MODE_IMPLIED) != 0 &&
		    fstatat(mounted, entry->path, &status, AT_SYMLINK_NOFOLLOW) != 0)
			REQUIRE(unlinkat(plain->root, entry->path, AT_REMOVEDIR) == 0 ||
					errno == ENOTEMPTY,
				entry->path);
	}
	image_free(&image);
}
