/*
 * holder: keeps one file open or mapped while a test does other things. It reads a command a line,
 * and answers each with "ok", the text that was asked for, or the name of an errno.
 *
 *   open PATH [append|trunc]   write OFFSET TEXT   read OFFSET SIZE   fsync   close   inode
 *   map SIZE                   poke OFFSET TEXT    peek OFFSET SIZE   msync   unmap   truncate SIZE
 *   punch OFFSET SIZE          fill PATH, which copies that file into the map
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "store/base/bytes.h"

struct holder {
	int file;
	char *map;
	size_t map_size;
	const char *first; /* the command's arguments */
	const char *second;
	char answer[256];
};

static size_t number(const char *text)
{
	return strtoull(text, NULL, 10);
}

static bool do_open(struct holder *holder)
{
	const int flags = strcmp(holder->second, "append") == 0	 ? O_WRONLY | O_APPEND
			  : strcmp(holder->second, "trunc") == 0 ? O_WRONLY | O_TRUNC
								 : O_RDWR;
	holder->file = open(holder->first, flags | O_CREAT, 0644);
	return holder->file >= 0;
}

static bool do_write(struct holder *holder)
{
	const size_t size = strlen(holder->second);
	return pwrite(holder->file, holder->second, size, (off_t)number(holder->first)) ==
	       (ssize_t)size;
}

static bool do_read(struct holder *holder)
{
	memset(holder->answer, 0, sizeof holder->answer);
	return pread(holder->file, holder->answer, number(holder->second) % sizeof holder->answer,
		     (off_t)number(holder->first)) >= 0;
}

static bool do_fsync(struct holder *holder)
{
	return fsync(holder->file) == 0;
}

static bool do_close(struct holder *holder)
{
	return close(holder->file) == 0;
}

static bool do_truncate(struct holder *holder)
{
	return ftruncate(holder->file, (off_t)number(holder->first)) == 0;
}

static bool do_punch(struct holder *holder)
{
	return fallocate(holder->file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
			 (off_t)number(holder->first), (off_t)number(holder->second)) == 0;
}

static bool do_inode(struct holder *holder)
{
	struct stat status;
	return fstat(holder->file, &status) == 0 &&
	       snprintf(holder->answer, sizeof holder->answer, "%lu %lu", status.st_ino,
			status.st_nlink) > 0;
}

static bool do_map(struct holder *holder)
{
	holder->map_size = number(holder->first);
	holder->map =
		mmap(NULL, holder->map_size, PROT_READ | PROT_WRITE, MAP_SHARED, holder->file, 0);
	return holder->map != MAP_FAILED;
}

static bool do_poke(struct holder *holder)
{
	memcpy(holder->map + number(holder->first), holder->second, strlen(holder->second));
	return true;
}

static bool do_peek(struct holder *holder)
{
	return snprintf(holder->answer, sizeof holder->answer, "%.*s", (int)number(holder->second),
			holder->map + number(holder->first)) >= 0;
}

static bool do_fill(struct holder *holder)
{
	FILE *source = fopen(holder->first, "re");
	if (source == NULL)
		return false;
	const bool whole = fread(holder->map, 1, holder->map_size, source) == holder->map_size;
	return fclose(source) == 0 && whole;
}

static bool do_msync(struct holder *holder)
{
	return msync(holder->map, holder->map_size, MS_SYNC) == 0;
}

static bool do_unmap(struct holder *holder)
{
	return munmap(holder->map, holder->map_size) == 0;
}

static const char *next_word(char **rest)
{
	const char *word = strsep(rest, " \n");
	return word != NULL ? word : "";
}

static void run(struct holder *holder, char *line)
{
	static const struct {
		const char *name;
		bool (*run)(struct holder *);
	} commands[] = {
		{"open", do_open},   {"write", do_write}, {"read", do_read},
		{"fsync", do_fsync}, {"close", do_close}, {"truncate", do_truncate},
		{"inode", do_inode}, {"map", do_map},	  {"poke", do_poke},
		{"peek", do_peek},   {"fill", do_fill},	  {"msync", do_msync},
		{"unmap", do_unmap}, {"punch", do_punch},
	};
	const char *name = next_word(&line);
	holder->first = next_word(&line);
	holder->second = next_word(&line);
	(void)snprintf(holder->answer, sizeof holder->answer, "ok");
	for (size_t i = 0; i < COUNT_OF(commands); i++) {
		if (strcmp(name, commands[i].name) != 0)
			continue;
		if (puts(commands[i].run(holder) ? holder->answer : strerrorname_np(errno)) < 0 ||
		    fflush(stdout) != 0)
			err(1, "cannot answer");
		return;
	}
	errx(2, "unknown command %s", name);
}

int main(void)
{
	struct holder holder = {.file = -1};
	for (char line[4096]; fgets(line, sizeof line, stdin) != NULL;)
		run(&holder, line);
	return 0;
}
