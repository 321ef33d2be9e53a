/* direct_writes FILE ROUNDS: after each asynchronous direct write, a buffered read must see it. */
#include <err.h>
#include <fcntl.h>
#include <linux/aio_abi.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define FILE_SIZE 655360
#define READERS 3

struct race {
	int buffered;
	atomic_bool over;
};

static void read_all(int file, char *out)
{
	if (pread(file, out, FILE_SIZE, 0) != FILE_SIZE)
		err(2, "cannot read");
}

/* Keeps pulling pages into the cache while they are being written. */
static void *keep_reading(void *context)
{
	struct race *race = context;
	char *seen = malloc(FILE_SIZE);
	if (seen == NULL)
		err(2, "cannot allocate");
	while (!atomic_load(&race->over))
		read_all(race->buffered, seen);
	free(seen);
	return NULL;
}

static void write_all(aio_context_t queue, int file, const char *bytes)
{
	struct iocb write = {.aio_lio_opcode = IOCB_CMD_PWRITE,
			     .aio_fildes = (__u32)file,
			     .aio_buf = (__u64)bytes,
			     .aio_nbytes = FILE_SIZE};
	struct iocb *writes[] = {&write};
	struct io_event done;
	if (syscall(SYS_io_submit, queue, 1, writes) != 1 ||
	    syscall(SYS_io_getevents, queue, 1, 1, &done, NULL) != 1 || done.res != FILE_SIZE)
		err(2, "cannot write");
}

int main(int argc, char **argv)
{
	static _Alignas(4096) char written[FILE_SIZE];
	static char seen[FILE_SIZE];
	if (argc != 3)
		errx(2, "usage: direct_writes FILE ROUNDS");
	aio_context_t queue = 0;
	const int direct = open(argv[1], O_WRONLY | O_CREAT | O_DIRECT, 0644);
	struct race race = {.buffered = open(argv[1], O_RDONLY)};
	if (direct < 0 || race.buffered < 0 || ftruncate(direct, FILE_SIZE) != 0 ||
	    syscall(SYS_io_setup, 1, &queue) != 0)
		err(2, "cannot set up %s", argv[1]);
	pthread_t readers[READERS];
	for (size_t i = 0; i < READERS; i++)
		if (pthread_create(&readers[i], NULL, keep_reading, &race) != 0)
			errx(2, "cannot start a thread");
	for (long round = strtol(argv[2], NULL, 10); round > 0; round--) {
		memset(written, (int)round, FILE_SIZE);
		write_all(queue, direct, written);
		read_all(race.buffered, seen);
		if (memcmp(seen, written, FILE_SIZE) != 0)
			errx(1, "a read was stale, with %ld rounds to go", round);
	}
	atomic_store(&race.over, true);
	for (size_t i = 0; i < READERS; i++)
		(void)pthread_join(readers[i], NULL);
	return 0;
}
