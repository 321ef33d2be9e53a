/* How a store is to be opened. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define STORE_IN_MEMORY ":memory:"

struct store_config {
	const char *path;  /* a directory, or STORE_IN_MEMORY */
	bool create;	   /* make the store if the directory is missing or empty */
	bool inspect;	   /* change no file: replay the log in memory, and refuse writes */
	bool read_only;	   /* pack nothing, and open a store of an older format as `inspect` does */
	bool keeps_format; /* open a store of an older format as `inspect` does */
	bool salvage;	   /* take it for a store even if the file `format` is damaged or missing */
	uint64_t quota;	   /* in bytes; 0 for none */
	const char *holder;    /* the mountpoint, which a second opener is told */
	int64_t wait_ms;       /* how long to wait for a holder to release it before ERR_BUSY */
	uint32_t segment_size; /* of a new store's log; 0 picks one to suit the disk */
};
