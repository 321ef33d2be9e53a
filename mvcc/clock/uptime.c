/* Reading the uptime, and checking it against sources that do not go through clock_gettime. */
#include "mvcc/clock/uptime.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/sysinfo.h>
#include <unistd.h>

#include "mvcc/clock/eras.h"
#include "store/base/clock.h"

#define CONFIRM_EVERY_MS 1000

/* It has hundredths of a second, as in "5781.72 4005.45". */
static bool read_proc_uptime(int64_t *uptime_ms)
{
	char text[64] = "";
	const int file = open("/proc/uptime", O_RDONLY | O_CLOEXEC);
	if (file < 0)
		return false;
	const ssize_t size = read(file, text, sizeof text - 1);
	(void)close(file);
	char *end;
	const int64_t seconds = strtoll(text, &end, 10);
	if (size <= 0 || *end != '.')
		return false;
	*uptime_ms = seconds * 1000 + strtoll(end + 1, NULL, 10) * 10;
	return true;
}

int64_t uptime_now_ms(void)
{
	const int64_t shown_ms = timespec_ms(clock_now(CLOCK_BOOTTIME));
	/* A system call for each revision would cost a small save a fiftieth of its time. */
	static _Thread_local int64_t confirmed_ms = INT64_MAX;
	if (shown_ms >= confirmed_ms && shown_ms - confirmed_ms < CONFIRM_EVERY_MS)
		return shown_ms;
	/* This has only whole seconds. */
	struct sysinfo system;
	if (sysinfo(&system) != 0)
		return shown_ms;
	const int64_t rough_ms = (int64_t)system.uptime * 1000;
	if (imaxabs(shown_ms - rough_ms) <= CLOCK_PAUSE_MAX_MS) {
		confirmed_ms = shown_ms;
		return shown_ms;
	}
	/* A container's /proc/uptime may count from the container's start. */
	int64_t exact_ms;
	return read_proc_uptime(&exact_ms) && imaxabs(exact_ms - rough_ms) <= 2000 ? exact_ms
										   : rough_ms;
}
