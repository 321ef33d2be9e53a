/* The packer's state, for the files of store/ alone. */
#pragma once

#include <stdatomic.h>

#include "store/base/cancel.h"
#include "store/base/thread.h"
#include "store/packer.h"

struct packer {
	struct store *store;
	struct thread thread;
	struct cancel cancel; /* the thread's */
	atomic_bool stopping;
	_Atomic uint64_t requests;
	_Atomic uint32_t waiting_defrags;
	_Atomic uint64_t packed_ticket; /* the last write that a whole round has seen */
	atomic_bool round_wanted;	/* even if nothing was written since */
	_Atomic uint32_t percent;

	pthread_mutex_t sleep_lock; /* for `wake` alone */
	pthread_cond_t wake;

	/* Held during a step, and guards the rest. Comes before every other lock. */
	pthread_mutex_t lock;
	struct packer_pass *passes;
	struct packer_pass *current; /* NULL between rounds */
	bool begun;		     /* `current` has had its `begin` */
	bool left_work;		     /* a pass wants another round */
	bool overtaken;		     /* others have written during the round */
	uint64_t ticket;	     /* the last write as of the end of the last step */
};

void packer_init(struct packer *packer, struct store *store);

bool packer_round_is_due(struct packer *packer);

/* These three need the lock. A step that fails abandons the round. */
void packer_begin_round(struct packer *packer);
enum error packer_step_round(struct packer *packer, bool thorough);
void packer_abandon_round(struct packer *packer);

/* Blocks. Runs rounds on the calling thread until the writes so far are packed. */
enum error packer_finish(struct packer *packer, const struct progress *progress);

void packer_status(struct packer *packer, struct store_status *status);
