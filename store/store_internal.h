/* What a store is made of, for the files of store/ alone. */
#pragma once

#include "store/blob/blobs.h"
#include "store/disk/directory.h"
#include "store/disk/file_watch.h"
#include "store/packer_internal.h"
#include "store/record_rewrite.h"
#include "store/store.h"

struct store {
	struct directory directory;
	struct health health;
	struct space space;
	struct tables tables;
	struct blobs blobs;
	struct file_watch file_watch;
	struct record_rewrites rewrites;
	struct packer packer;
	struct thread monitor;
	atomic_bool closing;
	pthread_mutex_t defrag_lock; /* one defrag at a time; only the packer's lock comes before */
	_Atomic uint64_t defragged_size; /* the engine's use after the last defrag, or on opening */
};

static inline bool store_is_in_memory(const struct store *store)
{
	return store->directory.file < 0;
}

static inline enum error store_check_writable(const struct store *store)
{
	return store->tables.writable ? OK
				      : fail(ERR_READ_ONLY, "the store is open for reading only");
}

/* store.c. Locks the directory, and opens no part. store_close frees the store. */
enum error store_new(const struct store_config *config, struct store **store);

/* monitor.c. Fails, and raises ALARM_IO, if the next mount would not find the store's files. */
enum error store_check_files(struct store *store);
enum error store_start_monitor(struct store *store);
void store_stop_monitor(struct store *store);

/* defrag.c. Whether a defrag would free a large share of the engine, and the disk has room. */
bool store_defrag_pays(struct store *store);
/* Blocks. Gives the engine's free pages back to the disk in place, unless they are few. */
enum error store_trim_engine(struct store *store);
/* As store_defrag, but packs nothing. */
enum error store_rewrite_engine(struct store *store, const struct progress *progress);

/* scrubber.c. Reads every page, row and chunk of an open store. Fails with the first damage. */
enum error store_verify(struct store *store);
