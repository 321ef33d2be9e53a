/* copy_file_range without copying: a file takes another's chunks as its own. */
#pragma once

#include "fs/tree/open_file.h"

/*
 * Gives the file the bytes of `source` from `offset` to `end`, and records the change. That works
 * if it leaves the file equal to the source's first `end` bytes, as each call of a copy from start
 * to end does. Otherwise it is ERR_UNSUPPORTED. A failure changes nothing.
 */
enum error file_share(struct open_file *file, struct content *source, uint64_t offset, uint64_t end,
		      struct author author);
