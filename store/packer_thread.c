/*
 * When the packer works. It keeps the usual priority and rests instead, since a thread of low
 * priority that loses the processor while it holds a lock would hold up every request.
 */
#include "store/base/clock.h"
#include "store/store_internal.h"

#define TICK_MS 500
#define BUSY_EVENTS 20 /* more requests and writes than this in a tick make a busy store */
#define QUIET_BEFORE_ROUND_MS 3000
#define QUIET_BEFORE_DEFRAG_MS 10000
#define BUSY_BEFORE_ROUND_MS 60000 /* a store that is never quiet is packed all the same */
#define REST_FACTOR 50		   /* of processor time, after a round or a defrag */
/* After a step while the store is busy. Committing what a step wrote costs more than the step. */
#define BUSY_REST_FACTOR 200
#define ROUND_REST_MAX_MS 60000
#define RETRY_MS 10000
#define NS_PER_MS 1000000

/* All times are on the steady clock. */
struct schedule {
	struct packer *packer;
	int64_t tick_ms;   /* when `events` was last zero */
	uint64_t events;   /* requests, and writes of other threads */
	uint64_t counted;  /* all requests and writes, as of the last look */
	int64_t busy_ms;   /* when the store was last busy */
	int64_t packed_ms; /* when no round was last due */
	int64_t next_round_ms;
	int64_t next_defrag_ms;
	int64_t round_ns; /* the processor time of the round under way */
};

void store_note_request(struct store *store)
{
	/* Losing a count to a race is harmless, and cheaper than a locked addition. */
	_Atomic uint64_t *requests = &store->packer.requests;
	atomic_store_explicit(requests, atomic_load_explicit(requests, memory_order_relaxed) + 1,
			      memory_order_relaxed);
}

static void count_events(struct schedule *schedule)
{
	struct packer *packer = schedule->packer;
	const uint64_t count = packer->requests + packer->writes;
	const int64_t now = clock_steady_ms();
	schedule->events += excess(count, schedule->counted);
	schedule->counted = count;
	if (schedule->events > BUSY_EVENTS)
		schedule->busy_ms = now;
	if (schedule->events > BUSY_EVENTS || now - schedule->tick_ms >= TICK_MS) {
		schedule->events = 0;
		schedule->tick_ms = now;
	}
}

static bool is_quiet(const struct schedule *schedule, int64_t for_ms)
{
	return clock_steady_ms() - schedule->busy_ms >= for_ms;
}

static bool should_begin_round(struct schedule *schedule)
{
	const int64_t now = clock_steady_ms();
	if (!packer_round_is_due(schedule->packer)) {
		schedule->packed_ms = now;
		return false;
	}
	return now >= schedule->next_round_ms &&
	       (is_quiet(schedule, QUIET_BEFORE_ROUND_MS) ||
		now - schedule->packed_ms >= BUSY_BEFORE_ROUND_MS);
}

static void step_round(struct schedule *schedule)
{
	const int64_t before_ns = clock_worked_ns();
	const enum error error = packer_step_round(schedule->packer, false);
	schedule->round_ns += clock_worked_ns() - before_ns;
	if (schedule->packer->current != NULL)
		return;
	const int64_t rest_ms =
		earlier_of(schedule->round_ns * REST_FACTOR / NS_PER_MS, ROUND_REST_MAX_MS);
	schedule->packed_ms = clock_steady_ms();
	schedule->next_round_ms = schedule->packed_ms +
				  later_of(rest_ms, error == OK ? QUIET_BEFORE_ROUND_MS : RETRY_MS);
	schedule->round_ns = 0;
}

/* Runs the steps that are due. Returns when the next one is. */
static int64_t step_continuous_passes(struct packer *packer)
{
	int64_t due_ms = clock_steady_ms() + TICK_MS;
	for (struct packer_pass *pass = packer->passes; pass != NULL; pass = pass->next) {
		if (!pass->continuous)
			continue;
		if (pass->due_ms <= clock_steady_ms()) {
			struct packer_step step = {0};
			const enum error error = packer_step_pass(packer, pass, &step);
			pass->due_ms = clock_steady_ms() +
				       later_of(step.rest_ms, error == OK ? 0 : RETRY_MS);
		}
		due_ms = earlier_of(due_ms, pass->due_ms);
	}
	return due_ms;
}

static void ignore_progress(void *context, uint64_t done, uint64_t total)
{
	(void)context, (void)done, (void)total;
}

static bool defrag_is_unwanted(void *context)
{
	struct schedule *schedule = context;
	count_events(schedule);
	return schedule->packer->stopping || schedule->packer->waiting_defrags > 0 ||
	       !is_quiet(schedule, QUIET_BEFORE_DEFRAG_MS);
}

static void defrag_if_it_pays(struct schedule *schedule)
{
	struct store *store = schedule->packer->store;
	const int64_t started_ms = clock_steady_ms();
	if (started_ms < schedule->next_defrag_ms || !is_quiet(schedule, QUIET_BEFORE_DEFRAG_MS) ||
	    health_has(&store->health, ALARM_IO) || health_has(&store->health, ALARM_CORRUPT) ||
	    !store_defrag_pays(store))
		return;
	(void)store_rewrite_engine(
		store, &(struct progress){ignore_progress, schedule, defrag_is_unwanted});
	const int64_t now = clock_steady_ms();
	schedule->next_defrag_ms = now + later_of((now - started_ms) * REST_FACTOR, RETRY_MS);
}

/* Does one step of what is due, and returns when to go on. The caller holds the packer's lock. */
static int64_t work(struct schedule *schedule)
{
	struct packer *packer = schedule->packer;
	count_events(schedule);
	if (packer->packs && packer->current == NULL && should_begin_round(schedule))
		packer_begin_round(packer);
	if (packer->packs && packer->current == NULL)
		defrag_if_it_pays(schedule);

	const int64_t before_ns = clock_worked_ns();
	int64_t due_ms = 0;
	if (packer->current != NULL)
		step_round(schedule);
	else
		due_ms = step_continuous_passes(packer);
	count_events(schedule);
	if (is_quiet(schedule, TICK_MS))
		return due_ms;
	return later_of(due_ms,
			clock_steady_ms() + 1 +
				(clock_worked_ns() - before_ns) * BUSY_REST_FACTOR / NS_PER_MS);
}

static void sleep_until(struct packer *packer, int64_t due_ms)
{
	const struct timespec deadline = timespec_of_ms(due_ms);
	pthread_mutex_lock(&packer->sleep_lock);
	if (!packer->stopping && due_ms > clock_steady_ms())
		(void)pthread_cond_clockwait(&packer->wake, &packer->sleep_lock, CLOCK_MONOTONIC,
					     &deadline);
	pthread_mutex_unlock(&packer->sleep_lock);
}

static enum error check_stopping(struct cancel *cancel)
{
	return CONTAINER_OF(cancel, struct packer, cancel)->stopping
		       ? fail(ERR_INTERRUPTED, "the store is closing")
		       : OK;
}

static void *run(void *context)
{
	struct packer *packer = context;
	const int64_t now = clock_steady_ms();
	struct schedule schedule = {packer, .tick_ms = now, .busy_ms = now, .packed_ms = now};
	(void)cancel_set(&packer->cancel);
	for (int64_t due_ms = now + TICK_MS; sleep_until(packer, due_ms), !packer->stopping;) {
		due_ms = clock_steady_ms() + TICK_MS;
		if (packer->waiting_defrags > 0 || pthread_mutex_trylock(&packer->lock) != 0)
			continue;
		due_ms = work(&schedule);
		const bool in_round = packer->current != NULL;
		pthread_mutex_unlock(&packer->lock);
		if (in_round)
			store_throttle(packer->store);
	}
	return NULL;
}

enum error store_start_continuous_passes(struct store *store)
{
	store->packer.cancel.check = check_stopping;
	return thread_start(&store->packer.thread, "revfs-packer", run, &store->packer);
}

enum error store_start_packer(struct store *store)
{
	TRY(store_check_writable(store));
	store->packer.packs = true;
	return store_start_continuous_passes(store);
}

void store_stop_packer(struct store *store)
{
	struct packer *packer = &store->packer;
	pthread_mutex_lock(&packer->sleep_lock);
	packer->stopping = true;
	pthread_cond_signal(&packer->wake);
	pthread_mutex_unlock(&packer->sleep_lock);
	thread_join(&packer->thread);
	packer_abandon_round(packer);
	for (struct packer_pass *pass; (pass = packer->passes) != NULL;) {
		packer->passes = pass->next;
		if (pass->free != NULL)
			pass->free(pass);
	}
}
