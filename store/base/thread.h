/* Starting and joining background threads. */
#pragma once

#include <pthread.h>
#include <stdbool.h>

#include "store/base/error.h"

struct thread {
	pthread_t id;
	bool started;
};

/* The thread takes none of the signals that are sent to the process. */
enum error thread_start(struct thread *thread, const char *name, void *(*run)(void *),
			void *context);

/* Does nothing for one that was never started. */
void thread_join(struct thread *thread);

/*
 * For a loop that releases a lock only to take it again. It sleeps for long enough that a thread
 * which was waiting for the lock gets it first.
 */
void thread_let_others_run(void);
