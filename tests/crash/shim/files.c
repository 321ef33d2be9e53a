/*
 * Stands in front of the calls that change files, to record them or make them fail. A change and
 * its event are made under one lock, so the trace has the order that the page cache saw.
 */
#undef _FILE_OFFSET_BITS /* both names of each call are defined here */
#undef _FORTIFY_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include "tests/crash/shim/strike.h"

#define PARTS_MAX 1023
#define FLUSH_MICROSECONDS 200 /* long enough for other threads to write meanwhile */
#define ALSO_NAMED(alias_name, name)                                                               \
	extern __typeof__(name)(alias_name) __attribute__((alias(#name)))

static pthread_mutex_t order = PTHREAD_MUTEX_INITIALIZER;

static bool recording(void)
{
	return shim_orders() != NULL && shim_orders()->trace[0] != '\0';
}

static bool on_device(const struct stat *status)
{
	return status->st_dev == shim_orders()->device &&
	       (S_ISREG(status->st_mode) || S_ISDIR(status->st_mode));
}

static bool watches(int fd, struct stat *status)
{
	return shim_orders() != NULL && fd > STDERR_FILENO && fstat(fd, status) == 0 &&
	       on_device(status);
}

struct place {
	int at;
	const char *path;
	uint64_t directory;
	char name[NAME_MAX + 1];
};

static bool watches_place(int at, const char *path, struct place *place)
{
	char copy[PATH_MAX];
	struct stat status;
	(void)snprintf(copy, sizeof copy, "%s", path);
	if (shim_orders() == NULL || fstatat(at, dirname(copy), &status, 0) != 0 ||
	    !on_device(&status))
		return false;
	*place = (struct place){.at = at, .path = path, .directory = status.st_ino};
	(void)snprintf(copy, sizeof copy, "%s", path);
	(void)snprintf(place->name, sizeof place->name, "%s", basename(copy));
	return true;
}

/* 0 if nothing is there. */
static uint64_t node_at(const struct place *place)
{
	struct stat status;
	return fstatat(place->at, place->path, &status, 0) == 0 ? status.st_ino : 0;
}

/* Takes the lock, unless the call is to fail. */
static bool enter(const char *call, int fd)
{
	(void)pthread_mutex_lock(&order);
	if (!strike_io(call, fd))
		return true;
	(void)pthread_mutex_unlock(&order);
	return false;
}

static long leave(long result)
{
	(void)pthread_mutex_unlock(&order);
	return result;
}

static void record(struct event event, const struct iovec *payload, int count)
{
	static int trace = -1;
	struct iovec parts[PARTS_MAX + 1] = {{&event, sizeof event}};
	if (!recording())
		return;
	if (trace < 0)
		trace = (int)syscall(SYS_openat, AT_FDCWD, shim_orders()->trace,
				     O_WRONLY | O_APPEND | O_CLOEXEC);
	if (count > PARTS_MAX)
		abort();
	for (int i = 0; i < count; i++) {
		parts[i + 1] = payload[i];
		event.payload_size += payload[i].iov_len;
	}
	if (syscall(SYS_writev, trace, parts, count + 1) !=
	    (long)(sizeof event + event.payload_size))
		abort();
}

static void record_name(enum event_kind kind, struct place *place)
{
	record((struct event){.kind = kind, .node = place->directory, .other = node_at(place)},
	       &(struct iovec){place->name, strlen(place->name) + 1}, 1);
}

static void record_flush(enum event_kind kind, enum flush_kind flush, uint64_t node)
{
	if (flush != shim_orders()->ignored_flush)
		record((struct event){.kind = kind, .node = node, .other = (uint64_t)gettid()},
		       NULL, 0);
}

static void await_flush(enum event_kind kind, enum flush_kind flush, uint64_t node)
{
	if (!recording())
		return;
	(void)usleep(FLUSH_MICROSECONDS);
	(void)pthread_mutex_lock(&order);
	record_flush(kind, flush, node);
	(void)pthread_mutex_unlock(&order);
}

/* An `offset` of -1 is the descriptor's own position. */
ssize_t pwritev(int fd, const struct iovec *parts, int count, off_t offset)
{
	struct stat status;
	if (!watches(fd, &status))
		return syscall(SYS_pwritev2, fd, parts, count, offset, 0L, 0);
	if (!enter("write", fd))
		return -1;
	const ssize_t written = syscall(SYS_pwritev2, fd, parts, count, offset, 0L, 0);
	if (written > 0) {
		const off_t start = offset >= 0 ? offset : lseek(fd, 0, SEEK_CUR) - written;
		record((struct event){EVENT_WRITE, status.st_ino, (uint64_t)gettid(),
				      (uint64_t)start, (uint64_t)written, 0},
		       parts, count);
	}
	(void)leave(0);
	if (written > 0 && (fcntl(fd, F_GETFL) & O_DSYNC) != 0)
		await_flush(EVENT_WRITE_END, FLUSH_META, status.st_ino);
	return written;
}

ssize_t pwrite(int fd, const void *data, size_t size, off_t offset)
{
	return pwritev(fd, &(struct iovec){(void *)data, size}, 1, offset);
}

ssize_t writev(int fd, const struct iovec *parts, int count)
{
	return pwritev(fd, parts, count, -1);
}

ssize_t write(int fd, const void *data, size_t size)
{
	return pwrite(fd, data, size, -1);
}

ssize_t pread(int fd, void *data, size_t size, off_t offset)
{
	struct stat status;
	if (watches(fd, &status) && (!enter("read", fd) || leave(0) != 0))
		return -1;
	return syscall(SYS_pread64, fd, data, size, offset);
}

int ftruncate(int fd, off_t size)
{
	struct stat status;
	if (!watches(fd, &status))
		return (int)syscall(SYS_ftruncate, fd, size);
	if (!enter("truncate", fd))
		return -1;
	const long result = syscall(SYS_ftruncate, fd, size);
	if (result == 0)
		record((struct event){.kind = EVENT_RESIZE,
				      .node = status.st_ino,
				      .size = (uint64_t)size},
		       NULL, 0);
	return (int)leave(result);
}

int fallocate(int fd, int mode, off_t offset, off_t size)
{
	struct stat status;
	if (!watches(fd, &status))
		return (int)syscall(SYS_fallocate, fd, mode, offset, size);
	if (!enter("fallocate", fd))
		return -1;
	const long result = syscall(SYS_fallocate, fd, mode, offset, size);
	if (result == 0)
		record((struct event){EVENT_FALLOCATE, status.st_ino, (uint64_t)mode,
				      (uint64_t)offset, (uint64_t)size, 0},
		       NULL, 0);
	return (int)leave(result);
}

int posix_fallocate(int fd, off_t offset, off_t size)
{
	return fallocate(fd, 0, offset, size) == 0 ? 0 : errno;
}

/* Only the trace says what is on disk, so nothing is really flushed. */
int fsync(int fd)
{
	char path[PATH_MAX];
	struct stat status;
	if (!watches(fd, &status))
		return (int)syscall(SYS_fsync, fd);
	name_descriptor(fd, path);
	const enum flush_kind kind = S_ISDIR(status.st_mode)		     ? FLUSH_DIRECTORY
				     : strstr(basename(path), "log") != NULL ? FLUSH_LOG
									     : FLUSH_DATA;
	if (!enter("flush", fd))
		return -1;
	record_flush(EVENT_FLUSH_BEGIN, kind, status.st_ino);
	(void)leave(0);
	await_flush(EVENT_FLUSH_END, kind, status.st_ino);
	return 0;
}

static int open_place(int at, const char *path, int flags, va_list arguments)
{
	const bool has_mode = (flags & O_CREAT) != 0 || (flags & O_TMPFILE) == O_TMPFILE;
	const mode_t mode = has_mode ? va_arg(arguments, mode_t) : 0;
	struct place place;
	if (!watches_place(at, path, &place))
		return (int)syscall(SYS_openat, at, path, flags, mode);
	if (!enter("open", -1))
		return -1;
	const uint64_t before = node_at(&place);
	const long fd = syscall(SYS_openat, at, path, flags, mode);
	if (fd >= 0 && before == 0)
		record_name(EVENT_CREATE, &place);
	else if (fd >= 0 && (flags & O_TRUNC) != 0)
		record((struct event){.kind = EVENT_RESIZE, .node = before}, NULL, 0);
	return (int)leave(fd);
}

int openat(int at, const char *path, int flags, ...)
{
	va_list arguments;
	va_start(arguments, flags);
	const int fd = open_place(at, path, flags, arguments);
	va_end(arguments);
	return fd;
}

int open(const char *path, int flags, ...)
{
	va_list arguments;
	va_start(arguments, flags);
	const int fd = open_place(AT_FDCWD, path, flags, arguments);
	va_end(arguments);
	return fd;
}

/* Makes one of the system calls that take a directory, a path and a number. */
static int change_name(long call, enum event_kind kind, int at, const char *path, long number)
{
	struct place place;
	if (!watches_place(at, path, &place))
		return (int)syscall(call, at, path, number);
	if (!enter(kind == EVENT_MKDIR ? "mkdir" : "unlink", -1))
		return -1;
	const long result = syscall(call, at, path, number);
	if (result == 0)
		record_name(kind, &place);
	return (int)leave(result);
}

int mkdirat(int at, const char *path, mode_t mode)
{
	return change_name(SYS_mkdirat, EVENT_MKDIR, at, path, mode);
}

int mkdir(const char *path, mode_t mode)
{
	return mkdirat(AT_FDCWD, path, mode);
}

int unlinkat(int at, const char *path, int flags)
{
	return change_name(SYS_unlinkat, EVENT_REMOVE, at, path, flags);
}

int unlink(const char *path)
{
	return unlinkat(AT_FDCWD, path, 0);
}

int rmdir(const char *path)
{
	return unlinkat(AT_FDCWD, path, AT_REMOVEDIR);
}

int renameat2(int old_at, const char *old_path, int new_at, const char *new_path, unsigned flags)
{
	struct place from;
	struct place to;
	if (!watches_place(old_at, old_path, &from) || !watches_place(new_at, new_path, &to))
		return (int)syscall(SYS_renameat2, old_at, old_path, new_at, new_path, flags);
	if (!enter("rename", -1))
		return -1;
	const long result = syscall(SYS_renameat2, old_at, old_path, new_at, new_path, flags);
	if (result == 0 && from.directory == to.directory) {
		const struct iovec names[] = {{from.name, strlen(from.name) + 1},
					      {to.name, strlen(to.name) + 1}};
		record((struct event){.kind = EVENT_RENAME,
				      .node = to.directory,
				      .other = node_at(&to)},
		       names, 2);
	} else if (result == 0) {
		record_name(EVENT_LINK, &to);
		record_name(EVENT_REMOVE, &from);
	}
	return (int)leave(result);
}

int renameat(int old_at, const char *old_path, int new_at, const char *new_path)
{
	return renameat2(old_at, old_path, new_at, new_path, 0);
}

int rename(const char *old_path, const char *new_path)
{
	return renameat2(AT_FDCWD, old_path, AT_FDCWD, new_path, 0);
}

ALSO_NAMED(fdatasync, fsync);
ALSO_NAMED(open64, open);
ALSO_NAMED(openat64, openat);
ALSO_NAMED(pread64, pread);
ALSO_NAMED(pwrite64, pwrite);
ALSO_NAMED(pwritev64, pwritev);
ALSO_NAMED(ftruncate64, ftruncate);
ALSO_NAMED(fallocate64, fallocate);
ALSO_NAMED(posix_fallocate64, posix_fallocate);
