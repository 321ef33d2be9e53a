/* The one function, set by mvcc_observe, that is told when the keyspace has changed. */
#pragma once

#include <pthread.h>

/* Private to observer.c. */
struct observer {
	pthread_mutex_t lock; /* guards the rest, and is held during a call */
	void (*changed)(void *context);
	void *context;
};

void observer_init(struct observer *observer);
/* `changed` may be NULL. Waits for a call in progress. */
void observer_set(struct observer *observer, void (*changed)(void *context), void *context);
/* The caller must hold neither the keyspace's lock nor any of the store's. */
void observer_notify(struct observer *observer);
