/* The clocks. Reading them cannot fail on Linux. */
#pragma once

#include <stdint.h>
#include <time.h>

static inline struct timespec clock_now(clockid_t clock)
{
	struct timespec now = {0};
	(void)clock_gettime(clock, &now);
	return now;
}

static inline int64_t timespec_ms(struct timespec time)
{
	return (int64_t)time.tv_sec * 1000 + time.tv_nsec / 1000000;
}

/* `ms` is not negative. */
static inline struct timespec timespec_of_ms(int64_t ms)
{
	return (struct timespec){.tv_sec = (time_t)(ms / 1000),
				 .tv_nsec = (long)(ms % 1000) * 1000000};
}

/* Milliseconds since 1970. It can step back. */
static inline int64_t clock_wall_ms(void)
{
	return timespec_ms(clock_now(CLOCK_REALTIME));
}

/* For deadlines: pass timespec_of_ms of one to pthread_cond_clockwait with CLOCK_MONOTONIC. */
static inline int64_t clock_steady_ms(void)
{
	return timespec_ms(clock_now(CLOCK_MONOTONIC));
}

/* The processor time that the calling thread has taken. */
static inline int64_t clock_worked_ns(void)
{
	const struct timespec now = clock_now(CLOCK_THREAD_CPUTIME_ID);
	return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

static inline int64_t clock_steady_ns(void)
{
	const struct timespec now = clock_now(CLOCK_MONOTONIC);
	return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}
