/* blocked_readers FILE COUNT: that many threads each open FILE, read once, and print what came. */
#include <err.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

static void *read_once(void *path)
{
	char line[512];
	const int file = open(path, O_RDONLY);
	const ssize_t size = file >= 0 ? read(file, line, sizeof line) : -1;
	if (size < 0 || write(STDOUT_FILENO, line, (size_t)size) != size || close(file) != 0)
		err(1, "%s", (const char *)path);
	return NULL;
}

int main(int count, char **words)
{
	const size_t readers = count == 3 ? strtoul(words[2], NULL, 10) : 0;
	if (readers == 0)
		errx(2, "usage: blocked_readers FILE COUNT");
	struct rlimit files;
	if (getrlimit(RLIMIT_NOFILE, &files) != 0)
		err(1, "getrlimit");
	files.rlim_cur = files.rlim_max;
	pthread_t *threads = calloc(readers, sizeof *threads);
	pthread_attr_t small;
	if (setrlimit(RLIMIT_NOFILE, &files) != 0 || threads == NULL ||
	    pthread_attr_init(&small) != 0 || pthread_attr_setstacksize(&small, 262144) != 0)
		errx(1, "cannot make room for %zu readers", readers);
	for (size_t i = 0; i < readers; i++)
		if (pthread_create(&threads[i], &small, read_once, words[1]) != 0)
			errx(1, "cannot start reader %zu", i);
	for (size_t i = 0; i < readers; i++)
		if (pthread_join(threads[i], NULL) != 0)
			errx(1, "cannot join reader %zu", i);
	free(threads);
	return 0;
}
