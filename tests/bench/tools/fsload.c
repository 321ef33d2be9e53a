/*
 * fsload: the same small-file work on any directory, as operations per second.
 *
 * fsload put|putsync|get|stat|list|del DIR COUNT [BYTES [PROCS]]
 *
 * put creates or overwrites DIR/k0000000..., putsync also calls fsync, get reads each file back and
 * checks its bytes, list is readdir plus lstat. Any failed call or wrong byte exits 1, so a fast
 * wrong answer earns no figure.
 */
#include <dirent.h>
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static size_t bytes = 256;
static char *want, *got;

static double now(void)
{
	struct timespec t;
	clock_gettime(CLOCK_MONOTONIC, &t);
	return (double)t.tv_sec + (double)t.tv_nsec / 1e9;
}

static void fill(long seed)
{
	unsigned long x = (unsigned long)seed * 2654435761UL + 88172645463325252UL;
	for (size_t i = 0; i < bytes; i++) {
		x ^= x << 13, x ^= x >> 7, x ^= x << 17;
		want[i] = (char)('0' + (x & 63));
	}
}

static void put(int dir, const char *name, int durable)
{
	int fd = openat(dir, name, O_WRONLY | O_CREAT | O_TRUNC, 0644);
	if (fd < 0 || write(fd, want, bytes) != (ssize_t)bytes || (durable && fsync(fd)) ||
	    close(fd))
		err(1, "put %s", name);
}

static void get(int dir, const char *name)
{
	int fd = openat(dir, name, O_RDONLY);
	if (fd < 0)
		err(1, "open %s", name);
	size_t have = 0;
	for (ssize_t n; (n = read(fd, got + have, bytes + 1 - have)) > 0;)
		have += (size_t)n;
	if (have != bytes || memcmp(got, want, bytes) != 0)
		errx(1, "%s: wrong content (%zu bytes)", name, have);
	close(fd);
}

static void list(int dir, long count)
{
	DIR *d = fdopendir(dup(dir));
	long seen = 0;
	struct stat st;
	for (struct dirent *e; d && (e = readdir(d));)
		if (e->d_name[0] == 'k' && fstatat(dir, e->d_name, &st, AT_SYMLINK_NOFOLLOW) == 0)
			seen++;
	if (seen != count)
		errx(1, "listed %ld of %ld", seen, count);
}

static void work(const char *op, const char *path, long first, long step, long count)
{
	int dir = open(path, O_RDONLY | O_DIRECTORY);
	if (dir < 0)
		err(1, "%s", path);
	if (!strcmp(op, "list")) {
		list(dir, count);
		return;
	}
	for (long i = first; i < count; i += step) {
		char name[32];
		struct stat st;
		snprintf(name, sizeof name, "k%07ld", i);
		if (!strcmp(op, "put") || !strcmp(op, "putsync")) {
			fill(i);
			put(dir, name, op[3] != '\0');
		} else if (!strcmp(op, "get")) {
			fill(i);
			get(dir, name);
		} else if (!strcmp(op, "stat")) {
			if (fstatat(dir, name, &st, 0) || (size_t)st.st_size != bytes)
				errx(1, "stat %s: missing or wrong size", name);
		} else if (!strcmp(op, "del")) {
			if (unlinkat(dir, name, 0))
				err(1, "unlink %s", name);
		} else {
			errx(2, "unknown operation %s", op);
		}
	}
}

int main(int argc, char **argv)
{
	if (argc < 4)
		errx(2, "usage: fsload put|putsync|get|stat|list|del DIR COUNT [BYTES [PROCS]]");
	long count = atol(argv[3]), procs = argc > 5 ? atol(argv[5]) : 1;
	if (argc > 4)
		bytes = (size_t)atol(argv[4]);
	want = malloc(bytes + 1), got = malloc(bytes + 1);
	if (!want || !got)
		err(1, "malloc");

	double start = now();
	for (long p = 0; p < procs; p++) {
		pid_t pid = fork();
		if (pid < 0)
			err(1, "fork");
		if (pid == 0) {
			work(argv[1], argv[2], p, procs, count);
			_exit(0);
		}
	}
	int failed = 0;
	for (int status; wait(&status) > 0;)
		failed |= status;
	if (failed)
		return 1;
	printf("%.0f\n", (double)count / (now() - start));
	return 0;
}
