/* Changing plain directories, to give them the effect of what only a mount can do. */
#pragma once

#include "tests/model/image.h"

/*
 * In a plain directory, this bit marks a directory that a raw put brought about. It may have no key
 * of its own, and then it goes with the last key below it.
 */
#define MODE_IMPLIED S_ISVTX

/* Removes `path` and all below it, if it exists. "." is emptied. */
void plain_remove(int root, const char *path);

/* Copies `scope`, which must not exist in `to`, with its holes and the hard links within it. */
void plain_copy(const struct side *from, int to, const char *scope);

/*
 * Gives the file `path` in `to` the bytes and mode that it has in `from`, or removes it likewise.
 */
void plain_take_file(int from, int to, const char *path);

/* Makes a new directory at `path`, which is a copy of all of `from`. */
void plain_clone(const struct side *from, const char *path);

/*
 * Makes the directories above `path`, in place of any files. They get the modes that they have in
 * `like`, or are marked as implied if that is NULL.
 */
void plain_make_parents(int root, const char *path, const struct image *like);

/* Removes the implied directories that are empty, and that `mounted` no longer has. */
void plain_drop_implied(const struct side *plain, int mounted);
