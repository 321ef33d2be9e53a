/* The packer's rounds: running the passes step by step, for its own thread or for a defrag. */
#include "store/base/clock.h"
#include "store/disk/file.h"
#include "store/store_internal.h"

#define ROUNDS_MAX 4 /* of one defrag */
#define PROGRESS_TOTAL 100
#define AMPLE_ROOM (8 * MIB)
#define REST_FACTOR 3 /* a defrag's, of a step's processor time, while the store is in use */
#define REST_MAX_NS 20000000

void packer_init(struct packer *packer, struct store *store)
{
	*packer = (struct packer){.store = store,
				  .round_wanted = true,
				  .sleep_lock = PTHREAD_MUTEX_INITIALIZER,
				  .wake = PTHREAD_COND_INITIALIZER,
				  .lock = PTHREAD_MUTEX_INITIALIZER};
}

void store_add_pass(struct store *store, struct packer_pass *pass)
{
	struct packer_pass **last = &store->packer.passes;
	while (*last != NULL)
		last = &(*last)->next;
	pass->next = NULL;
	*last = pass;
}

static struct packer_pass *first_in_round(struct packer_pass *pass)
{
	while (pass != NULL && pass->continuous)
		pass = pass->next;
	return pass;
}

static void end_pass(struct packer *packer)
{
	if (packer->begun && packer->current->end != NULL)
		packer->current->end(packer->current);
	packer->begun = false;
}

void packer_abandon_round(struct packer *packer)
{
	end_pass(packer);
	packer->current = NULL;
	packer->percent = 0;
}

void packer_begin_round(struct packer *packer)
{
	packer_abandon_round(packer);
	packer->current = first_in_round(packer->passes);
	packer->left_work = false;
	packer->begun_writes = packer->writes;
}

/* Every pass counts the same, and the figure never falls within a round. */
static void note_progress(struct packer *packer, const struct packer_step *step)
{
	uint64_t before = 0;
	uint64_t count = 0;
	for (struct packer_pass *pass = first_in_round(packer->passes); pass != NULL;
	     pass = first_in_round(pass->next), count++)
		if (pass == packer->current)
			before = count;
	const uint64_t own = step->finished ? PROGRESS_TOTAL
					    : smaller(step->done, step->total) * PROGRESS_TOTAL /
						      larger(step->total, 1);
	packer->percent = (uint32_t)larger(packer->percent,
					   (before * PROGRESS_TOTAL + own) / larger(count, 1));
}

/*
 * Until the engine takes a step's changes, both the old and the new rows count. So near a limit,
 * steps go to the engine one by one, and the pages that they free go back to the disk.
 */
static enum error check_room(struct store *store, bool thorough)
{
	struct space *space = &store->space;
	TRY(health_check_writable(&store->health));
	if (space_disk_takes(space, AMPLE_ROOM) && space_quota_takes(space, AMPLE_ROOM))
		return OK;
	TRY(tables_checkpoint(&store->tables));
	if (!space_disk_takes(space, AMPLE_ROOM))
		TRY(store_trim_engine(store));
	return space_disk_takes(space, PACKER_STEP_BYTES) ||
			       (thorough && space_reserve_lends(space, PACKER_STEP_BYTES))
		       ? OK
		       : fail(ERR_NO_SPACE, "the disk has no room for packing");
}

void packer_note_write(struct packer *packer)
{
	if (!pthread_equal(packer->stepper, pthread_self()))
		packer->writes++;
}

enum error packer_step_pass(struct packer *packer, struct packer_pass *pass,
			    struct packer_step *step)
{
	packer->stepper = pthread_self();
	const enum error error = pass->step(pass, step);
	packer->stepper = 0;
	return store_report(packer->store, error);
}

static enum error run_step(struct packer *packer, struct packer_step *step)
{
	struct packer_pass *pass = packer->current;
	TRY(cancel_check());
	TRY(check_room(packer->store, step->thorough));
	if (!packer->begun) {
		packer->begun = true;
		if (pass->begin != NULL)
			TRY(pass->begin(pass));
	}
	return packer_step_pass(packer, pass, step);
}

enum error packer_step_round(struct packer *packer, bool thorough)
{
	struct packer_step step = {.thorough = thorough};
	const enum error error = run_step(packer, &step);
	/* Damage stops the pass that meets it, but not the others. */
	if (error != OK && error != ERR_CORRUPT) {
		packer_abandon_round(packer);
		return error;
	}
	step.finished |= error != OK;
	packer->left_work |= step.wants_round;
	note_progress(packer, &step);
	if (!step.finished)
		return OK;
	end_pass(packer);
	packer->current = first_in_round(packer->current->next);
	if (packer->current == NULL) {
		packer->packed_ticket = tables_last_ticket(&packer->store->tables);
		packer->packed_writes = packer->begun_writes;
		packer->round_wanted = packer->left_work;
		packer->percent = 0;
	}
	return OK;
}

static enum error run_round(struct packer *packer, const struct progress *progress)
{
	packer_begin_round(packer);
	while (packer->current != NULL) {
		progress_report(progress, packer->percent, PROGRESS_TOTAL);
		TRY(progress_check(progress));
		const uint64_t events = packer->requests + packer->writes;
		const int64_t before_ns = clock_worked_ns();
		TRY(packer_step_round(packer, true));
		const int64_t rest_ns = (clock_worked_ns() - before_ns) * REST_FACTOR;
		if (packer->requests + packer->writes != events)
			(void)nanosleep(
				&(struct timespec){.tv_nsec = earlier_of(rest_ns, REST_MAX_NS)},
				NULL);
		store_throttle(packer->store);
	}
	return OK;
}

enum error packer_finish(struct packer *packer, const struct progress *progress)
{
	packer->waiting_defrags++;
	enum error error = cancel_lock(&packer->lock);
	packer->waiting_defrags--;
	TRY(error);
	int rounds = 0;
	do {
		/* The passes must see what a compaction has freed. */
		if (packer->passes != NULL)
			blobs_await_collection(&packer->store->blobs);
		error = run_round(packer, progress);
	} while (error == OK && packer->left_work && ++rounds < ROUNDS_MAX);
	packer_abandon_round(packer);
	pthread_mutex_unlock(&packer->lock);
	return error;
}

static bool has_unpacked_writes(const struct packer *packer)
{
	return packer->round_wanted || packer->packed_writes != packer->writes;
}

bool packer_round_is_due(struct packer *packer)
{
	return has_unpacked_writes(packer) ||
	       packer->packed_ticket != tables_last_ticket(&packer->store->tables);
}

void packer_status(struct packer *packer, struct store_status *status)
{
	status->packed_percent = packer->packs && has_unpacked_writes(packer)
					 ? (uint32_t)smaller(packer->percent, PROGRESS_TOTAL - 1)
					 : PROGRESS_TOTAL;
}
