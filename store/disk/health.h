/* The store's alarms. ALARM_IO is permanent, since memory and disk may disagree once it is up. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>

#include "store/base/error.h"
#include "store/disk/status.h"

#define ALARM_KINDS 3

struct health {
	pthread_mutex_t lock; /* guards the reasons; nothing is locked under it */
	_Atomic uint32_t alarms;
	atomic_bool lost; /* with ALARM_IO: not even what was flushed will be found again */
	char reasons[ALARM_KINDS][sizeof((struct store_status){0}.alarm_reason)];
};

void health_init(struct health *health);

/* Raises `alarm` with the thread's error message for `error`. Returns `error`. */
enum error health_raise(struct health *health, enum alarm alarm, enum error error);

/* Raises ALARM_CORRUPT if `error` is ERR_CORRUPT. Returns `error`. */
enum error health_report(struct health *health, enum error error);

enum loss {
	LOSS_BY_DELETION,
	LOSS_BY_REPLACEMENT,
	LOSS_OF_BYTES,
};

/* Raises ALARM_IO for what another program has done to a file of the store. Returns ERR_IO. */
enum error health_report_loss(struct health *health, const char *name, enum loss loss);

void health_clear(struct health *health, enum alarm alarm);

static inline bool health_has(const struct health *health, enum alarm alarm)
{
	return (atomic_load(&health->alarms) & alarm) != 0;
}

/* ERR_IO, with the cause, once ALARM_IO is up. */
enum error health_check_writable(struct health *health);

/* Fills in the alarms, and the reason for the gravest. */
void health_status(struct health *health, struct store_status *status);
