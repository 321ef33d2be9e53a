/* The store's alarms. Each keeps the reason that first raised it. */
#include "store/disk/health.h"

#include <stdio.h>
#include <string.h>

static char *reason_of(struct health *health, enum alarm alarm)
{
	return health->reasons[__builtin_ctz(alarm)];
}

void health_init(struct health *health)
{
	*health = (struct health){.lock = PTHREAD_MUTEX_INITIALIZER};
}

enum error health_raise(struct health *health, enum alarm alarm, enum error error)
{
	pthread_mutex_lock(&health->lock);
	if (!health_has(health, alarm)) {
		(void)snprintf(reason_of(health, alarm), sizeof health->reasons[0], "%s",
			       error_message(error));
		atomic_fetch_or(&health->alarms, alarm);
	}
	pthread_mutex_unlock(&health->lock);
	return error;
}

enum error health_report(struct health *health, enum error error)
{
	return error == ERR_CORRUPT ? health_raise(health, ALARM_CORRUPT, error) : error;
}

enum error health_report_loss(struct health *health, const char *name, enum loss loss)
{
	static const char *const ways[] = {
		[LOSS_BY_DELETION] = "deleted or moved away",
		[LOSS_BY_REPLACEMENT] = "replaced",
		[LOSS_OF_BYTES] = "cut short or overwritten",
	};
	const enum error error =
		health_raise(health, ALARM_IO,
			     fail(ERR_IO,
				  "the store is no longer whole: %s was %s; only a revfs backup "
				  "from the running mount can save its data",
				  name, ways[loss]));
	atomic_store(&health->lost, true);
	return error;
}

void health_clear(struct health *health, enum alarm alarm)
{
	atomic_fetch_and(&health->alarms, ~(uint32_t)alarm);
}

enum error health_check_writable(struct health *health)
{
	if (!health_has(health, ALARM_IO))
		return OK;
	/* This reason never changes once it is set. */
	if (atomic_load(&health->lost))
		return fail(ERR_IO, "%s", reason_of(health, ALARM_IO));
	return fail(ERR_IO, "%s; writes are refused until the store is mounted again",
		    reason_of(health, ALARM_IO));
}

void health_status(struct health *health, struct store_status *status)
{
	pthread_mutex_lock(&health->lock);
	status->alarms = atomic_load(&health->alarms);
	for (unsigned i = 0; i < ALARM_KINDS; i++)
		if ((status->alarms & (1U << i)) != 0)
			memcpy(status->alarm_reason, health->reasons[i], sizeof health->reasons[i]);
	pthread_mutex_unlock(&health->lock);
}
