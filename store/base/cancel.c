/* Each thread's cancellation, and the waits that heed it. */
#include "store/base/cancel.h"

#include "store/base/clock.h"

/* Per thread, like the error message of an error. */
static _Thread_local struct cancel *current;

struct cancel *cancel_set(struct cancel *cancel)
{
	struct cancel *replaced = current;
	current = cancel;
	return replaced;
}

enum error cancel_check(void)
{
	return current != NULL ? current->check(current) : OK;
}

enum error cancel_wait(pthread_cond_t *condition, pthread_mutex_t *lock)
{
	TRY(cancel_check());
	const struct timespec deadline = timespec_of_ms(clock_steady_ms() + CANCEL_POLL_MS);
	(void)pthread_cond_clockwait(condition, lock, CLOCK_MONOTONIC, &deadline);
	return OK;
}

enum error cancel_lock(pthread_mutex_t *lock)
{
	for (;;) {
		/* ThreadSanitizer does not know the call that takes the steady clock. */
		const struct timespec deadline = timespec_of_ms(clock_wall_ms() + CANCEL_POLL_MS);
		if (pthread_mutex_timedlock(lock, &deadline) == 0)
			return OK;
		TRY(cancel_check());
	}
}
