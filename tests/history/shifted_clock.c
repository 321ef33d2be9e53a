/*
 * For LD_PRELOAD: moves a process's clocks by the seconds that are the targets of two symlinks,
 * which a test can replace while the process runs. The one named in CLOCK_SHIFT moves the wall
 * clock and the uptime, as time does. The one in CLOCK_ERROR moves the wall clock alone. With
 * CLOCK_FAKED set, sysinfo goes on showing the true uptime, as it does under libfaketime.
 */
#include <stdlib.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <time.h>
#include <unistd.h>

static long seconds_in(const char *variable)
{
	const char *link = getenv(variable);
	char seconds[24] = "";
	if (link == NULL || readlink(link, seconds, sizeof seconds - 1) <= 0)
		return 0;
	return strtol(seconds, NULL, 10);
}

int clock_gettime(clockid_t clock, struct timespec *now)
{
	if (syscall(SYS_clock_gettime, clock, now) != 0)
		return -1;
	if (clock == CLOCK_REALTIME || clock == CLOCK_BOOTTIME)
		now->tv_sec += seconds_in("CLOCK_SHIFT");
	if (clock == CLOCK_REALTIME)
		now->tv_sec += seconds_in("CLOCK_ERROR");
	return 0;
}

int sysinfo(struct sysinfo *system)
{
	if (syscall(SYS_sysinfo, system) != 0)
		return -1;
	if (getenv("CLOCK_FAKED") == NULL)
		system->uptime += seconds_in("CLOCK_SHIFT");
	return 0;
}
