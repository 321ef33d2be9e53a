/* calls CASE: system calls that the shell cannot make, in the working directory. */
#include <dirent.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "store/base/bytes.h"

#define MIB ((off_t)1 << 20)
#define NAMES 3000

#define EXPECT(condition) expect(condition, #condition, __LINE__)

static void expect(bool holds, const char *text, int line)
{
	if (!holds)
		err(1, "line %d: %s", line, text);
}

static int create(const char *name)
{
	const int file = open(name, O_RDWR | O_CREAT, 0644);
	EXPECT(file >= 0);
	return file;
}

static void noreplace(void)
{
	EXPECT(close(create("a")) == 0 && close(create("b")) == 0);
	EXPECT(renameat2(AT_FDCWD, "a", AT_FDCWD, "b", RENAME_NOREPLACE) != 0 && errno == EEXIST);
	EXPECT(renameat2(AT_FDCWD, "a", AT_FDCWD, "c", RENAME_NOREPLACE) == 0);
	EXPECT(access("a", F_OK) != 0 && access("c", F_OK) == 0);
	EXPECT(renameat2(AT_FDCWD, "b", AT_FDCWD, "d", RENAME_WHITEOUT) != 0 && errno == EINVAL);
}

static void exchange(void)
{
	EXPECT(renameat2(AT_FDCWD, "a", AT_FDCWD, "b", RENAME_EXCHANGE) == 0);
}

static void map(void)
{
	const int file = create("f");
	EXPECT(ftruncate(file, MIB) == 0);
	char *memory = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
	EXPECT(memory != MAP_FAILED && close(file) == 0);
	memcpy(memory + MIB / 2, "mapped", sizeof "mapped");
	EXPECT(munmap(memory, MIB) == 0);
}

static void locks(void)
{
	const int first = create("f");
	EXPECT(link("f", "other") == 0);
	const int second = create("other");
	const struct flock range = {.l_type = F_WRLCK, .l_start = 10, .l_len = 10};
	const struct flock beside = {.l_type = F_WRLCK, .l_start = 20, .l_len = 10};
	EXPECT(flock(first, LOCK_EX) == 0);
	EXPECT(flock(second, LOCK_SH | LOCK_NB) != 0 && errno == EWOULDBLOCK);
	EXPECT(fcntl(first, F_OFD_SETLK, &range) == 0);
	EXPECT(fcntl(second, F_SETLK, &range) != 0 && errno == EAGAIN);
	EXPECT(fcntl(second, F_SETLK, &beside) == 0);
	EXPECT(close(first) == 0);
	EXPECT(flock(second, LOCK_EX | LOCK_NB) == 0 && fcntl(second, F_SETLK, &range) == 0);
}

static void holes(void)
{
	const int file = create("f");
	struct stat status;
	char block[4096];
	memset(block, 'x', sizeof block);
	for (off_t at = 0; at < 12 * MIB; at += (off_t)sizeof block)
		EXPECT(write(file, block, sizeof block) == sizeof block);
	EXPECT(fallocate(file, FALLOC_FL_KEEP_SIZE, 0, 20 * MIB) == 0);
	EXPECT(fstat(file, &status) == 0 && status.st_size == 12 * MIB);
	EXPECT(fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 4 * MIB, 4 * MIB) == 0);
	EXPECT(fsync(file) == 0);
	EXPECT(lseek(file, 0, SEEK_HOLE) == 4 * MIB && lseek(file, 4 * MIB, SEEK_DATA) == 8 * MIB);
	EXPECT(pread(file, block, 2, 4 * MIB - 1) == 2 && block[0] == 'x' && block[1] == '\0');
	EXPECT(fallocate(file, 0, 0, 16 * MIB) == 0);
	EXPECT(fstat(file, &status) == 0 && status.st_size == 16 * MIB);
	EXPECT(lseek(file, 16 * MIB, SEEK_DATA) < 0 && errno == ENXIO);
	EXPECT(fallocate(file, 0, 0, MIB * MIB + 1) != 0 && errno == EFBIG);
}

static const char *name_of(char name[16], char kind, long number)
{
	EXPECT(snprintf(name, 16, "%c%05ld", kind, number) > 0);
	return name;
}

/* Each name that stays is seen once, while those around it come and go. */
static void listing(void)
{
	char name[16];
	int seen[NAMES] = {0};
	for (long i = 0; i < NAMES; i++)
		EXPECT(close(create(name_of(name, 'm', i))) == 0);
	DIR *directory = opendir(".");
	EXPECT(directory != NULL);
	for (const struct dirent *entry; (entry = readdir(directory)) != NULL;) {
		if (entry->d_name[0] != 'm')
			continue;
		const long number = strtol(entry->d_name + 1, NULL, 10);
		seen[number]++;
		EXPECT(close(create(name_of(name, 'a', number))) == 0);
		EXPECT(number % 2 == 0 || unlink(name_of(name, 'm', number)) == 0);
	}
	for (long i = 0; i < NAMES; i++)
		EXPECT(seen[i] == 1);
	long count = 0;
	for (rewinddir(directory); readdir(directory) != NULL;)
		count++;
	EXPECT(count == 2 + NAMES + NAMES / 2 && closedir(directory) == 0);
}

int main(int argc, char **argv)
{
	static const struct {
		const char *name;
		void (*run)(void);
	} cases[] = {{"noreplace", noreplace}, {"exchange", exchange}, {"map", map},
		     {"locks", locks},	       {"holes", holes},       {"listing", listing}};
	for (size_t i = 0; argc == 2 && i < COUNT_OF(cases); i++) {
		if (strcmp(argv[1], cases[i].name) == 0) {
			cases[i].run();
			return 0;
		}
	}
	errx(2, "usage: calls CASE");
}
