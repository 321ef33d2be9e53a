/* The one function that is told when the keyspace has changed. */
#include "mvcc/observer.h"

void observer_init(struct observer *observer)
{
	*observer = (struct observer){.lock = PTHREAD_MUTEX_INITIALIZER};
}

void observer_set(struct observer *observer, void (*changed)(void *context), void *context)
{
	(void)pthread_mutex_lock(&observer->lock);
	observer->changed = changed;
	observer->context = context;
	(void)pthread_mutex_unlock(&observer->lock);
}

void observer_notify(struct observer *observer)
{
	(void)pthread_mutex_lock(&observer->lock);
	if (observer->changed != NULL)
		observer->changed(observer->context);
	(void)pthread_mutex_unlock(&observer->lock);
}
