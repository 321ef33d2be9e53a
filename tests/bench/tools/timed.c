/*
 * timed versions FILE COUNT      saves FILE that many times, each with its number
 * timed reread FILE NUMBER       prints how often a second that version is read, past every cache
 * timed p99 FILE COMMAND...      saves FILE while the command runs; prints the p99 in microseconds
 */
#include <err.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "store/base/buffer.h"
#include "store/base/clock.h"

#define SIZE 256
#define READS 10000

static double now(void)
{
	const struct timespec time = clock_now(CLOCK_MONOTONIC);
	return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static void spell(char text[SIZE + 1], long number)
{
	(void)snprintf(text, SIZE + 1, "%0*ld", SIZE, number);
}

static void save(const char *path, long number)
{
	char text[SIZE + 1];
	spell(text, number);
	const int file = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0644);
	if (file < 0 || write(file, text, SIZE) != SIZE || close(file) != 0)
		err(1, "%s", path);
}

static void expect(const char *path, long number)
{
	char want[SIZE + 1];
	char got[SIZE + 1];
	spell(want, number);
	const int file = open(path, O_RDONLY | O_DIRECT);
	if (file < 0 || read(file, got, sizeof got) != SIZE || close(file) != 0)
		err(1, "%s", path);
	if (memcmp(got, want, SIZE) != 0)
		errx(1, "%s is not version %ld", path, number);
}

static int compare_times(const void *a, const void *b)
{
	return (*(const double *)a > *(const double *)b) -
	       (*(const double *)a < *(const double *)b);
}

static double p99_during(const char *path, char **command)
{
	struct buffer times = {0};
	posix_spawn_file_actions_t actions;
	pid_t child;
	int status = 0;
	long count = 0;
	if (posix_spawn_file_actions_init(&actions) != 0 ||
	    posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, "/dev/null", O_WRONLY, 0) !=
		    0 ||
	    posix_spawnp(&child, command[0], &actions, NULL, command, environ) != 0)
		errx(1, "cannot run %s", command[0]);
	pid_t ended;
	do {
		const double start = now();
		save(path, ++count);
		const double took = now() - start;
		buffer_append(&times, bytes_of(&took, sizeof took));
	} while ((ended = waitpid(child, &status, WNOHANG)) == 0);
	if (ended < 0 || status != 0 || times.failed)
		errx(1, "%s failed", command[0]);
	expect(path, count);
	qsort(times.data, (size_t)count, sizeof(double), compare_times);
	const double p99 = ((const double *)times.data)[count * 99 / 100];
	buffer_free(&times);
	return p99;
}

int main(int count, char **words)
{
	if (count < 4)
		errx(2, "usage: timed versions|reread|p99 FILE ARGUMENT...");
	const long number = strtol(words[3], NULL, 10);
	if (strcmp(words[1], "versions") == 0) {
		for (long version = 1; version <= number; version++)
			save(words[2], version);
		return 0;
	}
	if (strcmp(words[1], "p99") == 0)
		return printf("%.1f\n", p99_during(words[2], words + 3) * 1e6) < 0;
	const double start = now();
	for (int i = 0; i < READS; i++)
		expect(words[2], number);
	return printf("%.0f\n", READS / (now() - start)) < 0;
}
