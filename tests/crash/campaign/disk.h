/*
 * What a disk might hold after losing power at some point of a trace. Only a finished flush makes
 * a change certain: a file's for its bytes and size, a directory's for its names. Of the others,
 * any may be missing, and a write may be torn between any two sectors.
 */
#pragma once

#include "tests/crash/campaign/model.h"

struct disk;

/*
 * Begins a trace with what `directory` holds, all of it on disk. Returns a descriptor to append to.
 */
int trace_begin(const char *trace, const char *directory);

struct disk *disk_load(const char *trace);
void disk_free(struct disk *disk);

/* A point is a number of events that have happened. */
size_t disk_random_point(const struct disk *disk, struct random *random);
size_t disk_last_point(const struct disk *disk);

/* Replaces `promises` with the latest that were made before `point`. */
void disk_promises(const struct disk *disk, size_t point, struct promises *promises);

/* Makes `directory` anew. Without `random`, nothing is lost. Returns how many changes were hurt. */
long disk_image(struct disk *disk, size_t point, struct random *random, const char *directory);
