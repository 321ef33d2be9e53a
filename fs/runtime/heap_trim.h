/* Giving freed memory back to the system, which malloc does by itself only at the end of a heap. */
#pragma once

#include "fs/runtime/fs.h"

/* Free it after the scheduler. */
enum error trimmer_create(struct fs *fs);
void trimmer_free(struct fs *fs);

/* Counts small objects that were freed. Soon after there have been many, their pages go back. */
void memory_note_freed(struct fs *fs, uint64_t objects);

/* The same after a change that was written in batches. */
void memory_note_large_change(struct fs *fs);
