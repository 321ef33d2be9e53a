#include "tests/model/image.h"

#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>

#include "store/base/bytes.h"
#include "tests/model/journal.h"

#define NANOSECONDS 1000000000

const char *const field_names[FIELD_COUNT] = {"ino",   "mode",	"nlink",   "uid",    "gid",
					      "rdev",  "size",	"blksize", "blocks", "atime",
					      "mtime", "ctime", "dirtimes"};

static uint64_t nanoseconds_of(struct statx_timestamp time)
{
	return (uint64_t)time.tv_sec * NANOSECONDS + time.tv_nsec;
}

static uint64_t field_of(const struct statx *status, enum field field)
{
	const uint64_t values[FIELD_COUNT] = {
		[FIELD_INO] = status->stx_ino,
		[FIELD_MODE] = status->stx_mode,
		[FIELD_NLINK] = status->stx_nlink,
		[FIELD_UID] = status->stx_uid,
		[FIELD_GID] = status->stx_gid,
		[FIELD_RDEV] = (uint64_t)status->stx_rdev_major << 32 | status->stx_rdev_minor,
		[FIELD_SIZE] = status->stx_size,
		[FIELD_BLKSIZE] = status->stx_blksize,
		[FIELD_BLOCKS] = status->stx_blocks,
		[FIELD_ATIME] = nanoseconds_of(status->stx_atime),
		[FIELD_MTIME] = nanoseconds_of(status->stx_mtime),
		[FIELD_CTIME] = nanoseconds_of(status->stx_ctime),
	};
	return values[field];
}

void entry_expect(const struct entry *want, const struct entry *got, unsigned fields,
		  const char *when)
{
	if (want->dirty || got->dirty)
		fields &= ~(BIT(FIELD_BLOCKS) | BIT(FIELD_MTIME) | BIT(FIELD_CTIME));
	if (S_ISDIR(want->status.stx_mode) && (fields & BIT(FIELD_DIRECTORY_TIMES)) == 0)
		fields &= ~TIME_FIELDS;
	for (enum field field = 0; field <= FIELD_CTIME; field++) {
		const uint64_t wanted = field_of(&want->status, field);
		const uint64_t found = field_of(&got->status, field);
		if ((fields & BIT(field)) != 0 && wanted != found)
			fail(field == FIELD_MODE
				     ? "%s, the %s of the %s %s is %" PRIo64 ", not %" PRIo64
				     : "%s, the %s of the %s %s is %" PRIu64 ", not %" PRIu64,
			     when, field_names[field],
			     S_ISDIR(want->status.stx_mode) ? "directory" : "file", got->path,
			     found, wanted);
	}
}

uint64_t inode_of_file(int file)
{
	struct statx status;
	REQUIRE(statx(file, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_INO, &status) == 0,
		"an open file");
	return status.stx_ino;
}

static bool is_dirty(const struct side *side, uint64_t inode)
{
	for (size_t i = 0; i < SLOTS; i++)
		if (side->slots[i].dirty && inode_of_file(side->slots[i].file) == inode)
			return true;
	return false;
}

/* Fills in `entry` from `path` in `directory`. False if there is no such name. */
static bool examine(const struct side *side, int directory, const char *path, unsigned fields,
		    struct entry *entry)
{
	const int flags = AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH;
	struct entry cached = *entry;
	struct entry usual = *entry;
	/* Any read makes the kernel ask for atime again, and all the other fields come with it. */
	if (statx(directory, path, flags, STATX_BASIC_STATS & ~STATX_ATIME, &cached.status) != 0) {
		REQUIRE(errno == ENOENT, entry->path);
		return false;
	}
	*entry = cached;
	entry->dirty = is_dirty(side, cached.status.stx_ino);
	if (fields == 0)
		return true;
	REQUIRE(statx(directory, path, flags, STATX_BASIC_STATS, &usual.status) == 0 &&
			statx(directory, path, flags | AT_STATX_FORCE_SYNC, STATX_BASIC_STATS,
			      &entry->status) == 0,
		entry->path);
	entry_expect(entry, &cached, fields & ~BIT(FIELD_ATIME), "in the kernel's cache");
	entry_expect(entry, &usual, fields, "in the kernel's cache");
	return true;
}

struct entry entry_of_slot(const struct side *side, size_t slot, unsigned fields)
{
	struct entry entry = {0};
	FORMAT(entry.path, "#%zu", slot);
	REQUIRE(examine(side, side->slots[slot].file, "", fields, &entry), entry.path);
	return entry;
}

static bool add_tree(struct image *image, const struct side *side, const char *path,
		     unsigned fields);

static bool add_child(struct image *image, const struct side *side, const char *directory,
		      const char *name, unsigned fields)
{
	char path[PATH_SIZE];
	FORMAT(path, "%s/%s", directory, name);
	return add_tree(image, side, strcmp(directory, ".") == 0 ? name : path, fields);
}

static void add_children(struct image *image, const struct side *side, const char *path,
			 unsigned fields)
{
	static const char *const names[] = NAMES;
	bool found[COUNT_OF(names)];
	bool listed[COUNT_OF(names)] = {0};
	for (size_t i = 0; i < COUNT_OF(names); i++)
		found[i] = add_child(image, side, path, names[i], fields);

	struct dirent **list;
	const int count = scandirat(side->root, path, &list, NULL, alphasort);
	REQUIRE(count >= 0, path);
	int dots = 0;
	for (int i = 0; i < count; i++) {
		const char *name = list[i]->d_name;
		size_t known = 0;
		while (known < COUNT_OF(names) && strcmp(name, names[known]) != 0)
			known++;
		if (i > 0 && strcmp(name, list[i - 1]->d_name) == 0)
			fail("the directory %s lists %s twice", path, name);
		if (strcmp(name, ".") == 0 || strcmp(name, "..") == 0)
			dots++;
		else if (known < COUNT_OF(names))
			listed[known] = true;
		else if (!add_child(image, side, path, name, fields))
			fail("the directory %s lists %s, but its lookup gives ENOENT", path, name);
	}
	for (int i = 0; i < count; i++)
		free(list[i]);
	free(list);
	if (dots != 2)
		fail("the directory %s does not list . and ..", path);
	for (size_t i = 0; i < COUNT_OF(names); i++)
		if (found[i] != listed[i])
			fail(listed[i] ? "the directory %s lists %s, but its lookup gives ENOENT"
				       : "the directory %s does not list %s, but a lookup finds it",
			     path, names[i]);
}

static bool add_tree(struct image *image, const struct side *side, const char *path,
		     unsigned fields)
{
	struct entry entry = {0};
	FORMAT(entry.path, "%s", path);
	if (!examine(side, side->root, path, fields, &entry))
		return false;
	image->entries = reallocarray(image->entries, image->count + 1, sizeof entry);
	REQUIRE(image->entries != NULL, path);
	image->entries[image->count++] = entry;
	if (S_ISDIR(entry.status.stx_mode))
		add_children(image, side, path, fields);
	return true;
}

struct image image_take(const struct side *side, unsigned fields)
{
	struct image image = {0};
	REQUIRE(add_tree(&image, side, ".", fields), "the root");
	return image;
}

void image_free(struct image *image)
{
	free(image->entries);
	*image = (struct image){0};
}

const struct entry *image_find(const struct image *image, const char *path)
{
	for (size_t i = 0; i < image->count; i++)
		if (strcmp(image->entries[i].path, path) == 0)
			return &image->entries[i];
	return NULL;
}

const struct entry *image_find_inode(const struct image *image, uint64_t inode)
{
	for (size_t i = 0; i < image->count; i++)
		if (image->entries[i].status.stx_ino == inode)
			return &image->entries[i];
	return NULL;
}

void image_expect_names(const struct image *want, const struct image *got, const char *when)
{
	for (size_t i = 0; i < want->count; i++)
		if (image_find(got, want->entries[i].path) == NULL)
			fail("%s, %s is missing", when, want->entries[i].path);
	for (size_t i = 0; i < got->count; i++)
		if (image_find(want, got->entries[i].path) == NULL)
			fail("%s, %s should not exist", when, got->entries[i].path);
}

void image_expect(const struct image *want, const struct image *got, unsigned fields,
		  const char *when)
{
	image_expect_names(want, got, when);
	for (size_t i = 0; i < want->count; i++)
		entry_expect(&want->entries[i], &got->entries[i], fields, when);
}

bool path_is_within(const char *path, const char *scope)
{
	const size_t size = strlen(scope);
	return strcmp(scope, ".") == 0 ||
	       (strncmp(path, scope, size) == 0 && (path[size] == '\0' || path[size] == '/'));
}
