/*
 * The packer: one thread that repacks stored data to use less space, in short steps.
 *
 * A round runs each pass from start to finish, in the order in which they were added. One starts
 * after opening and after writes, once the store is quiet, and `defrag` runs one at full speed.
 * While the store is in use, the packer takes a small share of one processor. A round ends early
 * when a step fails, the disk is nearly full, the IO alarm is up or the store closes.
 *
 * The callbacks of all passes run one at a time with no lock held, though not always on the same
 * thread, and under a `cancel`.
 */
#pragma once

#include "store/store.h"

/* A step should work for a few milliseconds, and write about this much at most. */
#define PACKER_STEP_BYTES ((size_t)128 << 10)

/* What a step is told, and what it answers. The answers are zero before each step. */
struct packer_step {
	bool thorough; /* for a defrag: leave nothing for later */

	bool finished;	  /* the pass has no more to do in this round */
	bool wants_round; /* it has left work that another round will find */
	uint64_t done;	  /* of `total`, in any unit */
	uint64_t total;
	int64_t rest_ms; /* of a continuous pass: the time until its next step */
};

/* Embed it in the pass's own state. Only `step` is required. */
struct packer_pass {
	/* Called before the first step of each round. */
	enum error (*begin)(struct packer_pass *pass);
	enum error (*step)(struct packer_pass *pass, struct packer_step *step);
	/* Called after each `begin`, however the pass has ended. */
	void (*end)(struct packer_pass *pass);
	/* Called once, when the packer stops. */
	void (*free)(struct packer_pass *pass);

	/*
	 * A continuous pass belongs to no round, and has no `begin` or `end`. Its steps run between
	 * rounds, on a full disk and under an alarm too.
	 */
	bool continuous;

	/* The packer's own: */
	struct packer_pass *next;
	int64_t due_ms;
};

/* Only before the packer starts. The packer owns the pass from now on. */
void store_add_pass(struct store *store, struct packer_pass *pass);

enum error store_start_packer(struct store *store);

/* In place of that, for a store that is not to be packed: it starts no round and no defrag. */
enum error store_start_continuous_passes(struct store *store);

/* Cancels the step under way, and frees the passes. Closing the store does this too. */
void store_stop_packer(struct store *store);

/* Tells the packer that the store is in use. Cheap enough to call for every request. */
void store_note_request(struct store *store);
