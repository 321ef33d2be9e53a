/* The index's part in a defrag. */
#pragma once

#include "mvcc/mvcc.h"

/* Adds a pass that reads all the saved pages, and so has the index rebuilt if one is damaged. */
enum error index_pass_add(struct mvcc *mvcc);
