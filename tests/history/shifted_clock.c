/*
 * For LD_PRELOAD: moves a process's wall clock by the seconds that are the target of the symlink
 * named in CLOCK_SHIFT, which a test can replace while the process runs.
 */
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *now)
{
	if (syscall(SYS_clock_gettime, clock, now) != 0)
		return -1;
	const char *link = clock == CLOCK_REALTIME ? getenv("CLOCK_SHIFT") : NULL;
	char seconds[24] = "";
	if (link != NULL && readlink(link, seconds, sizeof seconds - 1) > 0)
		now->tv_sec += strtol(seconds, NULL, 10);
	return 0;
}
