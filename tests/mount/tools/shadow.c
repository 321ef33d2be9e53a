/*
 * shadow change SEED STEPS PLAIN MOUNTED   makes the same random calls in two directories, and
 *                                          fails if one ends differently in them
 * shadow compare PLAIN MOUNTED             fails unless the two trees are the same
 */
#include <dirent.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "store/base/bytes.h"

#define SLOTS 4
#define SPAN 700000
#define PATH_SIZE 32

enum call {
	CALL_OPEN,
	CALL_CLOSE,
	CALL_WRITE,
	CALL_READ,
	CALL_MAP,
	CALL_RESIZE,
	CALL_PUNCH,
	CALL_SYNC,
	CALL_CHMOD,
	CALL_MKDIR,
	CALL_RMDIR,
	CALL_UNLINK,
	CALL_RENAME,
	CALL_LINK,
	CALL_SYMLINK,
};

struct step {
	enum call call;
	char path[PATH_SIZE];
	char other[PATH_SIZE];
	size_t slot;
	off_t offset;
	size_t size;
	uint32_t choice;
	const uint8_t *data;
};

struct side {
	int root;
	int files[SLOTS];
};

static uint32_t roll(unsigned short dice[3], uint32_t sides)
{
	return (uint32_t)nrand48(dice) % sides;
}

/* Few names, so that calls collide; they sort on both sides of the slash. */
static void roll_path(unsigned short dice[3], char path[PATH_SIZE])
{
	static const char *const names[] = {"a", "a.b", "a0", "c"};
	static const int depths[] = {1, 1, 2, 2, 2, 3};
	char *end = path;
	for (int depth = depths[roll(dice, COUNT_OF(depths))]; depth > 0; depth--)
		end = stpcpy(stpcpy(end, names[roll(dice, COUNT_OF(names))]), depth > 1 ? "/" : "");
}

static struct step roll_step(unsigned short dice[3], const uint8_t *noise)
{
	static const enum call calls[] = {
		CALL_OPEN,   CALL_OPEN,	  CALL_OPEN,   CALL_OPEN,   CALL_CLOSE,	 CALL_WRITE,
		CALL_WRITE,  CALL_WRITE,  CALL_READ,   CALL_MAP,    CALL_RESIZE, CALL_PUNCH,
		CALL_SYNC,   CALL_CHMOD,  CALL_MKDIR,  CALL_MKDIR,  CALL_MKDIR,	 CALL_RMDIR,
		CALL_UNLINK, CALL_UNLINK, CALL_RENAME, CALL_RENAME, CALL_RENAME, CALL_LINK,
		CALL_LINK,   CALL_SYMLINK};
	static const uint32_t spans[] = {50, 10000, SPAN};
	struct step step = {.call = calls[roll(dice, COUNT_OF(calls))]};
	roll_path(dice, step.path);
	roll_path(dice, step.other);
	step.slot = roll(dice, SLOTS);
	step.offset = roll(dice, spans[roll(dice, COUNT_OF(spans))]);
	step.size = 1 + roll(dice, spans[roll(dice, COUNT_OF(spans))] / 2);
	step.choice = roll(dice, UINT16_MAX);
	step.data = noise + roll(dice, SPAN / 2);
	return step;
}

static long write_mapped(int file, const struct step *step)
{
	struct stat status;
	if (fstat(file, &status) != 0)
		return -1;
	if (status.st_size == 0)
		return 0;
	const size_t length = (size_t)status.st_size;
	const size_t start = (size_t)step->offset % length;
	uint8_t *memory = mmap(NULL, length, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
	if (memory == MAP_FAILED)
		return -1;
	memcpy(memory + start, step->data,
	       step->size < length - start ? step->size : length - start);
	return munmap(memory, length);
}

static long read_sum(int file, const struct step *step)
{
	static uint8_t data[SPAN];
	const ssize_t size = pread(file, data, step->size, step->offset);
	uint32_t sum = 0;
	for (ssize_t i = 0; i < size; i++)
		sum = sum * 31 + data[i] + 1;
	return size < 0 ? -1 : (long)sum;
}

static long reopen(struct side *side, const struct step *step)
{
	static const int flags[] = {0, O_CREAT, O_CREAT | O_TRUNC, O_CREAT | O_EXCL,
				    O_CREAT | O_APPEND};
	const int file = openat(side->root, step->path,
				O_RDWR | O_NOFOLLOW | flags[step->choice % COUNT_OF(flags)], 0644);
	if (file < 0)
		return -1;
	const int old = side->files[step->slot];
	side->files[step->slot] = file;
	return old >= 0 ? close(old) : 0;
}

static long perform(struct side *side, const struct step *step)
{
	static const unsigned rename_flags[] = {0, 0, RENAME_NOREPLACE, RENAME_EXCHANGE};
	const int root = side->root;
	const int file = side->files[step->slot];
	switch (step->call) {
	case CALL_OPEN:
		return reopen(side, step);
	case CALL_CLOSE:
		side->files[step->slot] = -1;
		return close(file);
	case CALL_WRITE:
		return pwrite(file, step->data, step->size, step->offset);
	case CALL_READ:
		return read_sum(file, step);
	case CALL_MAP:
		return write_mapped(file, step);
	case CALL_RESIZE:
		return ftruncate(file, step->offset);
	case CALL_PUNCH:
		return fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, step->offset,
				 (off_t)step->size);
	case CALL_SYNC:
		return fdatasync(file);
	case CALL_CHMOD:
		return fchmodat(root, step->path, 0700 | (step->choice & 077), 0);
	case CALL_MKDIR:
		return mkdirat(root, step->path, 0755);
	case CALL_RMDIR:
		return unlinkat(root, step->path, AT_REMOVEDIR);
	case CALL_UNLINK:
		return unlinkat(root, step->path, 0);
	case CALL_RENAME:
		return renameat2(root, step->path, root, step->other,
				 rename_flags[step->choice % COUNT_OF(rename_flags)]);
	case CALL_LINK:
		return linkat(root, step->path, root, step->other, 0);
	case CALL_SYMLINK:
		return symlinkat(step->choice % 2 ? "nowhere" : "far/away", root, step->path);
	}
	abort();
}

static int open_directory(int parent, const char *path)
{
	const int directory = openat(parent, path, O_RDONLY | O_DIRECTORY);
	if (directory < 0)
		err(1, "%s", path);
	return directory;
}

static void change(long seed, long steps, char **roots)
{
	static uint8_t noise[SPAN];
	unsigned short dice[3] = {(unsigned short)seed, (unsigned short)(seed >> 16), 1};
	/* Half of it compresses well. */
	for (size_t i = 0; i < SPAN; i++)
		noise[i] = (uint8_t)roll(dice, i / 100000 % 2 ? 256 : 3);
	struct side sides[2];
	for (size_t i = 0; i < 2; i++)
		sides[i] = (struct side){open_directory(AT_FDCWD, roots[i]), {-1, -1, -1, -1}};
	for (long count = 0; count < steps; count++) {
		const struct step step = roll_step(dice, noise);
		long results[2];
		for (size_t i = 0; i < 2; i++)
			if ((results[i] = perform(&sides[i], &step)) < 0)
				results[i] = -errno;
		if (results[0] != results[1])
			errx(1,
			     "seed %ld, step %ld: call %d on %s, %s gave %ld, and %ld on the mount",
			     seed, count, step.call, step.path, step.other, results[0], results[1]);
	}
}

static bool same_bytes(const char *plain, const char *mounted)
{
	FILE *files[] = {fopen(plain, "rb"), fopen(mounted, "rb")};
	if (files[0] == NULL || files[1] == NULL)
		err(1, "%s", mounted);
	int byte;
	bool same;
	do {
		byte = getc_unlocked(files[0]);
		same = byte == getc_unlocked(files[1]);
	} while (same && byte != EOF);
	return (fclose(files[0]) | fclose(files[1])) == 0 && same;
}

static void compare(const char *plain, const char *mounted);

static void compare_entries(const char *plain, const char *mounted)
{
	struct dirent **ours;
	struct dirent **theirs;
	const int count = scandir(plain, &ours, NULL, alphasort);
	if (count < 0 || scandir(mounted, &theirs, NULL, alphasort) != count)
		errx(1, "%s: not the %d entries of %s", mounted, count, plain);
	for (int i = 0; i < count; i++) {
		char paths[2][PATH_MAX];
		if (strcmp(ours[i]->d_name, theirs[i]->d_name) != 0 ||
		    snprintf(paths[0], PATH_MAX, "%s/%s", plain, ours[i]->d_name) < 0 ||
		    snprintf(paths[1], PATH_MAX, "%s/%s", mounted, ours[i]->d_name) < 0)
			errx(1, "%s: has %s for %s", mounted, theirs[i]->d_name, ours[i]->d_name);
		if (ours[i]->d_name[0] != '.')
			compare(paths[0], paths[1]);
		free(ours[i]);
		free(theirs[i]);
	}
	free(ours);
	free(theirs);
}

static void compare(const char *plain, const char *mounted)
{
	struct stat want;
	struct stat got;
	if (lstat(plain, &want) != 0 || lstat(mounted, &got) != 0)
		err(1, "%s", mounted);
	if (got.st_mode != want.st_mode)
		errx(1, "%s: mode %o, not %o", mounted, got.st_mode, want.st_mode);
	/* Not every plain file system counts subdirectories. */
	if (got.st_nlink != want.st_nlink && !(S_ISDIR(want.st_mode) && want.st_nlink == 1))
		errx(1, "%s: %lu links, not %lu", mounted, got.st_nlink, want.st_nlink);
	if (S_ISDIR(want.st_mode))
		compare_entries(plain, mounted);
	else if (got.st_size != want.st_size ||
		 (S_ISREG(want.st_mode) && !same_bytes(plain, mounted)))
		errx(1, "%s: not the bytes of %s", mounted, plain);
}

int main(int argc, char **argv)
{
	if (argc == 6 && strcmp(argv[1], "change") == 0)
		change(strtol(argv[2], NULL, 10), strtol(argv[3], NULL, 10), argv + 4);
	else if (argc == 4 && strcmp(argv[1], "compare") == 0)
		compare(argv[2], argv[3]);
	else
		errx(2, "usage: shadow change SEED STEPS PLAIN MOUNTED | compare PLAIN MOUNTED");
	return 0;
}
