/* Verifying and printing what lies below the records, for a store opened with `inspect`. */
#pragma once

#include "store/store.h"

/* Where a check reports, with one message for each piece of damage. */
struct damage_reporter {
	void (*report)(void *context, const char *message);
	void *context;
	/* If not NULL, counts the findings that store_repair_refcounts repairs. */
	uint64_t *repairable;
};

/*
 * Verifies the engine's pages, the log, every chunk, and that each blob is retained as often as
 * `blobs` (sorted, one entry for each record that names one) says. Fails only if it cannot go on.
 */
enum error store_check(struct store *store, const uint64_t *blobs, size_t blob_count,
		       const struct damage_reporter *reporter, const struct progress *progress);

struct log_frame_info {
	const char *segment; /* the file's name */
	uint64_t offset;
	uint64_t sequence;
	uint64_t size;
	bool covered; /* the engine has it already */
};

/* Visits the sound frames of the log in order. Works on a store that does not open. */
enum error store_each_frame(const char *path,
			    void (*visit)(void *context, const struct log_frame_info *frame),
			    void *context);
