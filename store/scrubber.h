/* Verifies a store that is in use, in short steps: its pages, rows, records and chunks. */
#pragma once

#include "store/store.h"

/* Zero it and set `store`. */
struct scrubber {
	struct store *store;
	uint64_t bytes; /* that it has read so far */
	bool finished;	/* with the last table; the next step starts again */

	enum table table;
	bool pages_done; /* of that table; its rows come after them */
	struct buffer from;
	struct buffer next;
	struct store_batch rows;
};

/* ERR_CORRUPT raises the alarm. The next step goes on behind the damage. */
enum error scrubber_step(struct scrubber *scrubber);
void scrubber_free(struct scrubber *scrubber);

/* Has the packer scrub the store slowly: soon after it starts, and then once a day. */
enum error store_add_scrub_pass(struct store *store);

/* The same for a store whose packer does not run. */
enum error store_start_scrubber(struct store *store);
