#include "tests/model/compare.h"

#include <fcntl.h>
#include <unistd.h>

#include "tests/model/content.h"
#include "tests/model/journal.h"
#include "tests/model/plain.h"

static void compare_status(struct entry want, const struct entry *got, const char *when)
{
	unsigned fields = BIT(FIELD_MODE) | BIT(FIELD_UID) | BIT(FIELD_GID);
	const bool directory = S_ISDIR(want.status.stx_mode);
	want.status.stx_mode &= (uint16_t)~MODE_IMPLIED;
	if (!directory)
		fields |= BIT(FIELD_SIZE);
	/* Not every plain file system counts subdirectories. */
	if (!directory || want.status.stx_nlink != 1)
		fields |= BIT(FIELD_NLINK);
	entry_expect(&want, got, fields, when);
}

static void compare_bytes(int plain, int mounted, const struct entry *entry, const char *when)
{
	off_t at = content_difference(plain, mounted);
	if (at >= 0)
		fail("%s, %s has a wrong byte at %jd", when, entry->path, (intmax_t)at);
	/* The kernel does not write dirty pages back before it asks where the holes are. */
	if (!entry->dirty && (at = content_hidden_by_hole(plain, mounted)) >= 0)
		fail("%s, SEEK_DATA skips the data of %s at %jd", when, entry->path, (intmax_t)at);
}

static void compare_file(const struct pair *pair, const struct entry *entry, const char *when)
{
	const int plain = openat(pair->plain.root, entry->path, O_RDONLY);
	const int mounted = openat(pair->mounted.root, entry->path, O_RDONLY);
	REQUIRE(plain >= 0 && mounted >= 0, entry->path);
	compare_bytes(plain, mounted, entry, when);
	REQUIRE(close(plain) == 0 && close(mounted) == 0, entry->path);
}

static void compare_target(const struct pair *pair, const char *path, const char *when)
{
	char want[PATH_SIZE] = {0};
	char got[PATH_SIZE] = {0};
	REQUIRE(readlinkat(pair->plain.root, path, want, sizeof want - 1) > 0 &&
			readlinkat(pair->mounted.root, path, got, sizeof got - 1) > 0,
		path);
	if (strcmp(want, got) != 0)
		fail("%s, %s leads to %s, not %s", when, path, got, want);
}

/* Files are the same on both sides if their inode numbers lead to the same first name. */
static void compare_identity(const struct image images[2], const struct entry *want,
			     const struct entry *got, const char *when)
{
	const struct entry *wanted = image_find_inode(&images[0], want->status.stx_ino);
	const struct entry *found = image_find_inode(&images[1], got->status.stx_ino);
	/* Under --etcd a number goes with a key, even when a symlink replaces an open file. */
	if (found != NULL && S_ISLNK(found->status.stx_mode) && got->status.stx_nlink == 0)
		found = NULL;
	const char *wanted_name = wanted != NULL ? wanted->path : "no name";
	const char *found_name = found != NULL ? found->path : "no name";
	if (strcmp(wanted_name, found_name) != 0)
		fail("%s, %s has the inode number of %s, not of %s", when, got->path, found_name,
		     wanted_name);
}

static void compare_slot(const struct pair *pair, const struct image images[2], size_t index,
			 unsigned fields, const char *when)
{
	const struct slot *plain = &pair->plain.slots[index];
	const struct slot *mounted = &pair->mounted.slots[index];
	const struct entry want = entry_of_slot(&pair->plain, index, 0);
	const struct entry got = entry_of_slot(&pair->mounted, index, fields);
	compare_identity(images, &want, &got, when);
	compare_status(want, &got, when);
	if (plain->flags != O_PATH)
		compare_bytes(plain->file, mounted->file, &got, when);
	if (plain->map == NULL || (off_t)want.status.stx_size <= plain->map_offset)
		return;
	const size_t left = want.status.stx_size - (size_t)plain->map_offset;
	if (memcmp(plain->map, mounted->map, left < plain->map_size ? left : plain->map_size) != 0)
		fail("%s, the map of %s shows wrong bytes", when, got.path);
}

void compare_pair(const struct pair *pair, unsigned fields, const char *when)
{
	struct image images[] = {image_take(&pair->plain, 0), image_take(&pair->mounted, fields)};
	image_expect_names(&images[0], &images[1], when);
	for (size_t i = 0; i < images[0].count; i++) {
		const struct entry *want = &images[0].entries[i];
		const struct entry *got = &images[1].entries[i];
		compare_status(*want, got, when);
		compare_identity(images, want, got, when);
		if (S_ISREG(want->status.stx_mode))
			compare_file(pair, got, when);
		else if (S_ISLNK(want->status.stx_mode))
			compare_target(pair, want->path, when);
	}
	for (size_t i = 0; i < SLOTS; i++)
		if (pair->plain.slots[i].file >= 0)
			compare_slot(pair, images, i, fields, when);
	image_free(&images[0]);
	image_free(&images[1]);
}

bool path_has_bytes(int root, const char *path, int plain)
{
	struct stat status;
	if (fstatat(root, path, &status, AT_SYMLINK_NOFOLLOW) != 0 || !S_ISREG(status.st_mode))
		return false;
	const int file = openat(root, path, O_RDONLY);
	REQUIRE(file >= 0, path);
	const bool same = content_difference(plain, file) < 0;
	REQUIRE(close(file) == 0, path);
	return same;
}
