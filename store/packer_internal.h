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
	bool packs;	      /* false if the thread runs only the continuous passes */
	atomic_bool stopping;
	_Atomic uint64_t requests;
	_Atomic uint64_t writes;   /* calls of store_write, not counting those of the passes */
	_Atomic pthread_t stepper; /* the thread that is in a step, or 0 */
	_Atomic uint32_t waiting_defrags;

	/* Of the last round that was finished: */
	_Atomic uint64_t packed_writes; /* `writes` as it began */
	_Atomic uint64_t packed_ticket; /* its last write; the collector's may follow */
	atomic_bool round_wanted;	/* it has left work, or there was none yet */
	_Atomic uint32_t percent;	/* of the round under way */

	pthread_mutex_t sleep_lock; /* for `wake` alone */
	pthread_cond_t wake;

	/* Held during a step, and guards the rest. Comes before every other lock. */
	pthread_mutex_t lock;
	struct packer_pass *passes;
	struct packer_pass *current; /* NULL between rounds */
	bool begun;		     /* `current` has had its `begin` */
	bool left_work;		     /* a pass wants another round */
	uint64_t begun_writes;
};

void packer_init(struct packer *packer, struct store *store);

void packer_note_write(struct packer *packer);
bool packer_round_is_due(struct packer *packer);

/* These need the lock. A step that fails abandons the round. */
enum error packer_step_pass(struct packer *packer, struct packer_pass *pass,
			    struct packer_step *step);
void packer_begin_round(struct packer *packer);
enum error packer_step_round(struct packer *packer, bool thorough);
void packer_abandon_round(struct packer *packer);

/* Blocks. Runs rounds on the calling thread until the writes so far are packed. */
enum error packer_finish(struct packer *packer, const struct progress *progress);

void packer_status(struct packer *packer, struct store_status *status);
