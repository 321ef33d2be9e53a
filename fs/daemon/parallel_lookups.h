/* Lets the kernel send several lookups and listings for one directory at a time. */
#pragma once

#include "fs/runtime/fs.h"

/* Call it after mounting, and before the first request is read. */
enum error allow_parallel_lookups(struct fs *fs);
