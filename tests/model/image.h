/* What `stat` says of every name in a tree at one moment. */
#pragma once

#include <sys/stat.h>

#include "tests/model/call.h"

/* Few names, so that calls collide; they sort on both sides of the slash. */
#define NAMES                                                                                      \
	{                                                                                          \
		"a", "a.b", "a0", "c"                                                              \
	}

enum field {
	FIELD_INO,
	FIELD_MODE,
	FIELD_NLINK,
	FIELD_UID,
	FIELD_GID,
	FIELD_RDEV,
	FIELD_SIZE,
	FIELD_BLKSIZE,
	FIELD_BLOCKS,
	FIELD_ATIME,
	FIELD_MTIME,
	FIELD_CTIME,
	FIELD_DIRECTORY_TIMES, /* no field itself: without it, the three above are those of files */
	FIELD_COUNT,
};

#define BIT(number) (1U << (number))
#define TIME_FIELDS (BIT(FIELD_ATIME) | BIT(FIELD_MTIME) | BIT(FIELD_CTIME))
#define ALL_FIELDS (BIT(FIELD_COUNT) - 1)

extern const char *const field_names[FIELD_COUNT];

struct entry {
	char path[PATH_SIZE]; /* "." for the root */
	struct statx status;
	bool dirty; /* it has a dirty map, whose writeback moves its times at any moment */
};

/* A directory comes before its entries, and equal trees have the same order. */
struct image {
	struct entry *entries;
	size_t count;
};

/*
 * Looks up each of NAMES in each directory, present or not, before it lists the directory, since a
 * listing would refresh the kernel's caches. Fails unless lookups and listings agree, and unless
 * the cached `fields` are those that the file system gives when it is asked.
 */
struct image image_take(const struct side *side, unsigned fields);
void image_free(struct image *image);

/* NULL if there is none. */
const struct entry *image_find(const struct image *image, const char *path);
const struct entry *image_find_inode(const struct image *image, uint64_t inode);

/* These fail with `when` in their message. */
void image_expect_names(const struct image *want, const struct image *got, const char *when);
void image_expect(const struct image *want, const struct image *got, unsigned fields,
		  const char *when);
void entry_expect(const struct entry *want, const struct entry *got, unsigned fields,
		  const char *when);

/* The entry of an open file, checked as those of an image are. */
struct entry entry_of_slot(const struct side *side, size_t slot, unsigned fields);
uint64_t inode_of_file(int file);

/* Whether `path` is `scope` or lies below it. */
bool path_is_within(const char *path, const char *scope);
