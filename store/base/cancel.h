/*
 * Cancelling long work that nobody waits for any more. Whoever starts the work sets a `cancel` for
 * the thread, and the loops and waits in the lower layers call cancel_check. If none is set,
 * nothing ends early.
 */
#pragma once

#include <pthread.h>

#include "store/base/error.h"

#define CANCEL_POLL_MS 50 /* how often a wait asks */

/* Embed it in the struct that knows whether the work is still wanted. */
struct cancel {
	/* OK to go on, or the failure to end with. Once it has failed, it fails every time. */
	enum error (*check)(struct cancel *cancel);
};

/* Sets the thread's `cancel`, which may be NULL. Returns the previous one, to be restored later. */
struct cancel *cancel_set(struct cancel *cancel);

/* Cheap enough to ask for each row. */
enum error cancel_check(void);

/* As pthread_cond_wait, but it returns within CANCEL_POLL_MS, and fails once work is cancelled. */
enum error cancel_wait(pthread_cond_t *condition, pthread_mutex_t *lock);

/* As pthread_mutex_lock, for a lock that can be held for long. It is not held after a failure. */
enum error cancel_lock(pthread_mutex_t *lock);
