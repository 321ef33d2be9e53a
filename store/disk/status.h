/* What a store reports of itself: its alarms, its sizes and its flushes. */
#pragma once

#include <stdint.h>

enum alarm {
	ALARM_NOSPACE = 1,
	ALARM_CORRUPT = 2,
	ALARM_IO = 4, /* a write or flush failed, or a file is gone; only reopening clears it */
};

#define FLUSH_BUCKETS 14 /* bucket i counts flushes of at most 125 << i microseconds */

struct store_status {
	uint64_t size;	    /* on disk, without the log and the reserve */
	uint64_t in_use;    /* what a defrag would leave */
	uint64_t available; /* what may still be written, by the disk and the quota */
	uint64_t quota;
	int format;
	bool upgraded;		 /* opening it has changed its format */
	uint32_t packed_percent; /* of the round that is due or under way; 100 if there is none */
	uint32_t alarms;
	char alarm_reason[256];
	uint64_t flushes;
	uint64_t flush_microseconds;
	uint64_t flush_buckets[FLUSH_BUCKETS]; /* not cumulative */
};

/* The bytes that the engine takes on disk, and how many of them hold rows. */
struct engine_usage {
	uint64_t size;
	uint64_t in_use;
};
