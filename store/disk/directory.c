/*
 * A store's directory. The file `format` makes it a store, and appears last, by the rename of a
 * marker that was written first. So a crash leaves either a store or files known to be half made.
 */
#include "store/disk/directory.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "store/base/clock.h"
#include "store/disk/file.h"

#define FILE_HOLDER "holder"
#define MARKER_OF_STORE "unfinished-revfs-store"
#define MARKER_OF_BACKUP "unfinished-revfs-backup"
#define FORMAT_PREFIX "revfs store, format "
#define FORMAT_TEXT FORMAT_PREFIX "2\n"
#define FORMAT_1_TEXT FORMAT_PREFIX "1\n"
#define LOCK_POLL_MS 5

/* Reads the start of a small file as a string. False, with errno, if it cannot. */
static bool read_text(const struct directory *directory, const char *name, char *text, size_t size)
{
	const int file = openat(directory->file, name, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	if (file < 0)
		return false;
	const ssize_t got = pread(file, text, size - 1, 0);
	const int number = errno;
	file_close(file);
	errno = number;
	text[got > 0 ? got : 0] = '\0';
	return got >= 0;
}

static bool holds(const struct directory *directory, const char *name)
{
	return faccessat(directory->file, name, F_OK, 0) == 0;
}

static enum error name_holder(const struct directory *directory, const char *path)
{
	char text[PATH_MAX + 32];
	char *place = text;
	const long process =
		read_text(directory, FILE_HOLDER, text, sizeof text) ? strtol(text, &place, 10) : 0;
	if (process <= 0 || process > INT_MAX || (kill((pid_t)process, 0) != 0 && errno == ESRCH))
		return fail(ERR_BUSY, "%s is in use by another process", path);
	if (place[0] != '\n' || place[1] == '\0')
		return fail(ERR_BUSY, "%s is in use by process %ld", path, process);
	return fail(ERR_BUSY, "%s is in use by process %ld, mounted at %s", path, process,
		    place + 1);
}

static enum error lock(const struct directory *directory, const struct store_config *config)
{
	const int64_t deadline = clock_steady_ms() + config->wait_ms;
	const struct timespec pause = timespec_of_ms(LOCK_POLL_MS);
	while (flock(directory->file, (config->inspect ? LOCK_SH : LOCK_EX) | LOCK_NB) != 0) {
		if (errno != EWOULDBLOCK)
			return fail_errno("cannot lock %s", config->path);
		if (clock_steady_ms() >= deadline)
			return name_holder(directory, config->path);
		(void)nanosleep(&pause, NULL);
	}
	return OK;
}

static enum error enter(const struct store_config *config, struct directory *directory)
{
	*directory = (struct directory){.file = -1, .format = STORE_FORMAT};
	if (config->create && !config->inspect) {
		directory->made = mkdir(config->path, 0700) == 0;
		if (!directory->made && errno != EEXIST)
			return fail_errno("cannot create %s", config->path);
	}
	directory->file = open(config->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (directory->file < 0)
		return fail_errno("cannot open the store %s", config->path);
	const enum error error = lock(directory, config);
	if (error != OK) {
		directory->made &= error != ERR_BUSY;
		return error;
	}
	directory->path = realpath(config->path, NULL);
	return directory->path != NULL ? OK : fail_errno("cannot resolve %s", config->path);
}

static enum error is_empty(const struct directory *directory, bool *empty)
{
	DIR *listing = opendir(directory->path);
	if (listing == NULL)
		return fail_errno("cannot list %s", directory->path);
	*empty = true;
	errno = 0;
	for (const struct dirent *entry; *empty && (entry = readdir(listing)) != NULL;)
		*empty = strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0 ||
			 strcmp(entry->d_name, "lost+found") == 0;
	const enum error error = errno == 0 ? OK : fail_errno("cannot list %s", directory->path);
	(void)closedir(listing);
	return error;
}

static void remove_parts(const struct directory *directory)
{
	static const char *const parts[] = {FILE_ENGINE, FILE_CHUNKS, FILE_RESERVE, FILE_SEGMENT_0,
					    FILE_SEGMENT_1};
	for (size_t i = 0; i < COUNT_OF(parts); i++)
		(void)unlinkat(directory->file, parts[i], 0);
}

static enum error begin(struct directory *directory, const char *marker)
{
	int file;
	TRY(file_open(directory->file, marker, O_WRONLY | O_CREAT | O_TRUNC, &file));
	directory->marker = marker;
	remove_parts(directory);
	enum error error = file_write(file, marker, 0, BYTES(FORMAT_TEXT));
	if (error == OK)
		error = file_flush(file, marker);
	file_close(file);
	return error != OK ? error : directory_flush(directory);
}

/* 0 if the text names none. */
static long format_named(const char *text)
{
	const size_t prefix = strlen(FORMAT_PREFIX);
	return strncmp(text, FORMAT_PREFIX, prefix) == 0 ? strtol(text + prefix, NULL, 10) : 0;
}

static enum error check_format(struct directory *directory, const char *path, const char *text)
{
	if (strcmp(text, FORMAT_1_TEXT) == 0)
		directory->format = 1;
	if (directory->format == 1 || strcmp(text, FORMAT_TEXT) == 0)
		return OK;
	const long format = format_named(text);
	if (format > STORE_FORMAT)
		return fail(ERR_FORMAT,
			    "%s has format %ld, and this revfs reads formats up to %d; use a newer "
			    "revfs",
			    path, format, STORE_FORMAT);
	return fail(ERR_FORMAT, "%s is not a revfs store, or its file `format` is damaged", path);
}

/* Accepts a directory in which `marker` may be begun. */
static enum error check_unused(const struct directory *directory, const char *marker, bool *unused)
{
	*unused = holds(directory, marker);
	return *unused ? OK : is_empty(directory, unused);
}

static enum error recognise(const struct store_config *config, struct directory *directory)
{
	const char *path = config->path;
	char text[64];
	const bool readable = read_text(directory, FILE_FORMAT, text, sizeof text);
	const int number = errno;
	if (config->salvage && !(readable && format_named(text) > STORE_FORMAT) &&
	    holds(directory, FILE_ENGINE) && !holds(directory, MARKER_OF_BACKUP) &&
	    (holds(directory, FILE_SEGMENT_0) || holds(directory, FILE_CHUNKS)))
		return OK;
	errno = number;
	if (readable)
		return check_format(directory, path, text);
	if (errno != ENOENT && errno != EISDIR)
		return fail_errno("cannot read %s/%s", path, FILE_FORMAT);
	if (holds(directory, MARKER_OF_BACKUP))
		return fail(ERR_FORMAT, "%s is a backup that was cut short; make it again", path);
	bool unused;
	TRY(check_unused(directory, MARKER_OF_STORE, &unused));
	if (!config->create || config->inspect)
		return fail(ERR_FORMAT, "%s is not a revfs store", path);
	if (!unused)
		return fail(
			ERR_FORMAT,
			"%s is not a revfs store and is not empty; name a new or empty directory",
			path);
	return error_context(begin(directory, MARKER_OF_STORE), "%s", path);
}

enum error directory_open(const struct store_config *config, struct directory *directory)
{
	enum error error = enter(config, directory);
	if (error == OK)
		error = recognise(config, directory);
	if (error != OK && directory->made && directory->path == NULL)
		(void)rmdir(config->path);
	return error;
}

enum error directory_open_for_backup(const char *path, struct directory *directory)
{
	TRY(enter(&(struct store_config){.path = path, .create = true}, directory));
	bool unused;
	TRY(check_unused(directory, MARKER_OF_BACKUP, &unused));
	if (!unused || holds(directory, FILE_FORMAT))
		return fail(ERR_EXISTS, "%s is not empty; name a new or empty directory", path);
	return error_context(begin(directory, MARKER_OF_BACKUP), "%s", path);
}

enum error directory_flush(const struct directory *directory)
{
	return fsync(directory->file) == 0 ? OK : fail_errno("cannot flush the directory");
}

/* Any of the directories above may be as new as the store, up to the root of its file system. */
static enum error flush_above(int below)
{
	const int parent = openat(below, "..", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (parent < 0)
		return errno == EACCES ? OK : fail_errno("cannot open a directory above");
	struct stat lower;
	struct stat upper;
	enum error error = OK;
	if (fstat(below, &lower) != 0 || fstat(parent, &upper) != 0)
		error = fail_errno("cannot examine a directory above");
	else if (upper.st_dev == lower.st_dev && upper.st_ino != lower.st_ino)
		error = fsync(parent) == 0 ? flush_above(parent)
					   : fail_errno("cannot flush a directory above");
	file_close(parent);
	return error;
}

enum error directory_publish(struct directory *directory)
{
	/* It may belong to another user. The files are 0600 whatever happens here. */
	(void)fchmod(directory->file, 0700);
	TRY(directory_flush(directory));
	TRY(flush_above(directory->file));
	if (renameat(directory->file, directory->marker, directory->file, FILE_FORMAT) != 0)
		return fail_errno("cannot create %s", FILE_FORMAT);
	directory->marker = NULL;
	directory->made = false;
	return directory_flush(directory);
}

/* One byte changes, in place. So a crash cannot tear the line, and a full disk does not matter. */
enum error directory_upgrade(struct directory *directory)
{
	/* A killed upgrade may have left its byte in the page cache alone, so always flush. */
	const bool current = directory->format == STORE_FORMAT;
	int file;
	TRY(file_open(directory->file, FILE_FORMAT, current ? O_RDONLY : O_WRONLY, &file));
	enum error error = current ? OK : file_write(file, FILE_FORMAT, 0, BYTES(FORMAT_TEXT));
	if (error == OK)
		error = file_flush(file, FILE_FORMAT);
	file_close(file);
	TRY(error);
	directory->format = STORE_FORMAT;
	directory->upgraded = !current;
	return OK;
}

void directory_record_holder(struct directory *directory, const char *holder)
{
	(void)unlinkat(directory->file, FILE_ENGINE_COPY, 0);
	/* The file only improves a message, so a full disk must not keep the store from opening. */
	int file;
	if (file_open(directory->file, FILE_HOLDER, O_WRONLY | O_CREAT | O_TRUNC, &file) != OK) {
		error_clear();
		return;
	}
	(void)dprintf(file, "%ld\n%s", (long)getpid(), holder != NULL ? holder : "");
	file_close(file);
	directory->holder_recorded = true;
}

void directory_close(struct directory *directory)
{
	if (directory->holder_recorded)
		(void)unlinkat(directory->file, FILE_HOLDER, 0);
	if (directory->marker != NULL) {
		remove_parts(directory);
		(void)unlinkat(directory->file, directory->marker, 0);
	}
	if (directory->made && directory->path != NULL)
		(void)rmdir(directory->path);
	file_close(directory->file);
	free(directory->path);
	*directory = (struct directory){.file = -1};
}
