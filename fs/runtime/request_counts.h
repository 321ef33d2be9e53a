/* How many requests of each kind the kernel has sent. Guarded by the file system's lock. */
#pragma once

#include "fs/runtime/fs.h"

enum error request_counts_create(struct fs *fs);
void request_counts_free(struct fs *fs);

void request_counts_add(struct fs *fs, uint32_t opcode);

/* Visits each kind ("lookup", "read", ...), and last "other", which sums up the rest. */
void request_counts_each(struct fs *fs,
			 void (*visit)(void *context, const char *kind, uint64_t count),
			 void *context);
