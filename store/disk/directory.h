/* A store's directory: which files it holds, its format, and who has it open. */
#pragma once

#include "store/base/error.h"
#include "store/disk/config.h"

#define STORE_FORMAT 2

#define FILE_FORMAT "format"
#define FILE_ENGINE "data.mdb"
#define FILE_ENGINE_COPY "data.mdb.new"
#define FILE_CHUNKS "chunks"
#define FILE_RESERVE "reserve"
#define FILE_SEGMENT_0 "log.0"
#define FILE_SEGMENT_1 "log.1"

struct directory {
	int file;	    /* holds the lock; -1 for a store in memory */
	char *path;	    /* absolute */
	const char *marker; /* while a new store is made: the file that will become `format` */
	int format;
	bool upgraded;
	bool made; /* it did not exist */
	bool holder_recorded;
};

/* Locks a store's directory. If `marker` is then set, fill it and call directory_publish. */
enum error directory_open(const struct store_config *config, struct directory *directory);

/* The same for a backup, which needs a missing or empty directory. */
enum error directory_open_for_backup(const char *path, struct directory *directory);

/* Makes a store of the files in it, which must be flushed. */
enum error directory_publish(struct directory *directory);

/* Marks a store of an older format as one of STORE_FORMAT, which older programs refuse. */
enum error directory_upgrade(struct directory *directory);

/* Writes the file that tells a second opener who has the store. Removes a killed defrag's copy. */
void directory_record_holder(struct directory *directory, const char *holder);

enum error directory_flush(const struct directory *directory);

/* Unlocks it. One that was never published is left as it was found. Safe after a failed open. */
void directory_close(struct directory *directory);
