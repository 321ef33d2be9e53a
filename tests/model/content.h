/* Comparing and copying the bytes of open files, at a cost that leaves out their holes. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

/* The first offset at which two files differ, or -1 if they are the same. */
off_t content_difference(int plain, int mounted);

/* The first offset that holds data in `plain` and that SEEK_DATA skips in `mounted`, or -1. */
off_t content_hidden_by_hole(int plain, int mounted);

/* Replaces the bytes of `to`. */
void content_copy(int from, int to);

/* A descriptor of its own for the file that `file` has open, which need not have a name. */
int content_reopen(int file, int flags);
