/* The index's pass of the packer. */
#pragma once

#include "mvcc/mvcc.h"

/*
 * Adds a pass that gives back the memory of the index's cache. In a defrag it also reads all the
 * saved pages, and so has the index rebuilt if one is damaged.
 */
enum error index_pass_add(struct mvcc *mvcc);
