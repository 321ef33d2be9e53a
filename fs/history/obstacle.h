/* Excluded files that stand where a restore would put something else. Needs no lock. */
#pragma once

#include "fs/history/compare_versions.h"
#include "mvcc/view.h"

/*
 * ERR_EXISTS if `key`, which `past` has and `present` lacks, would make one name both a file and a
 * directory, because the other of the two is excluded or holds an excluded file.
 */
enum error obstacle_check(const struct fs *fs, struct view *past, struct view *present,
			  struct bytes key);
