/* Counts down to the call that is to fail, and stands in front of the allocator. */
#include "tests/crash/shim/strike.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* An interposed function has no argument to carry it in. */
static struct orders *orders;

__attribute__((constructor)) static void read_orders(void)
{
	const char *path = getenv(SHIM_VARIABLE);
	if (path == NULL)
		return;
	const int fd = (int)syscall(SYS_openat, AT_FDCWD, path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
	if (syscall(SYS_ftruncate, fd, sizeof *orders) != 0)
		abort();
	void *mapped = mmap(NULL, sizeof *orders, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (mapped == MAP_FAILED || close(fd) != 0)
		abort();
	orders = mapped;
}

const struct orders *shim_orders(void)
{
	return orders;
}

void name_descriptor(int fd, char path[PATH_MAX])
{
	char link[32];
	(void)snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
	const ssize_t size = readlink(link, path, PATH_MAX - 1);
	path[size > 0 ? size : 0] = '\0';
}

static bool strikes(enum strike kind, const char *call, int fd)
{
	if (orders == NULL || orders->strike != kind)
		return false;
	const long left = --orders->countdown;
	if (left == 0) {
		(void)snprintf(orders->call, sizeof orders->call, "%s", call);
		name_descriptor(fd, orders->file);
		orders->struck = true;
	}
	if (left > 0 || (left < 0 && !orders->lasting))
		return false;
	errno = orders->number;
	return true;
}

bool strike_io(const char *call, int fd)
{
	if (strikes(STRIKE_KILL, call, fd)) {
		(void)kill(getpid(), SIGKILL);
		for (;;)
			(void)pause();
	}
	return strikes(STRIKE_IO, call, fd);
}

/* The next allocator is the C library's, or a sanitizer's. */
#define ALLOCATOR(name, parameters, ...)                                                           \
	void *name parameters                                                                      \
	{                                                                                          \
		static __typeof__(name) *_Atomic next;                                             \
		if (next == NULL)                                                                  \
			next = (__typeof__(name) *)dlsym(RTLD_NEXT, #name);                        \
		return strikes(STRIKE_ALLOCATION, #name, -1) ? NULL : next(__VA_ARGS__);           \
	}

ALLOCATOR(malloc, (size_t size), size)
ALLOCATOR(calloc, (size_t count, size_t size), count, size)
ALLOCATOR(realloc, (void *old, size_t size), old, size)
ALLOCATOR(aligned_alloc, (size_t alignment, size_t size), alignment, size)
