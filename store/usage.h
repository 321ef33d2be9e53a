/*
 * What records and blobs take in the store. Saves and packing go on meanwhile, so the sums are of
 * no single moment. Damaged records and pieces are passed over. Both fail once the thread's
 * `cancel` does.
 */
#pragma once

#include "store/record.h"
#include "store/store.h"

/* `size` is the record's share of its row, without its blob. No lock is held. */
typedef enum error sized_record_visitor(void *context, const struct record *record, uint64_t size);

/* Visits the records in order, to the end of the revision `until`. */
enum error usage_scan_records(struct store *store, int64_t until, sized_record_visitor *visit,
			      void *context);

/* The pieces that have been counted, as one bit each. */
struct piece_tally {
	struct store *store;
	uint8_t *counted;
	uint64_t end; /* pieces from this ID on were made since, and are left out */
	struct buffer row;
};

/* Free it even after a failure. */
enum error piece_tally_init(struct piece_tally *tally, struct store *store);
void piece_tally_free(struct piece_tally *tally);

bool piece_tally_has(const struct piece_tally *tally, uint64_t blob);

/* Adds to `*size` the pieces of a blob, and their bases, that have not been counted yet. */
enum error piece_tally_add(struct piece_tally *tally, uint64_t blob, uint64_t *size);
