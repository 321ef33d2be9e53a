/* Reading the mount table, probing a mount, and taking one off. */
#include "fs/cli/mount_table.h"

#include <errno.h>
#include <fcntl.h>
#include <mntent.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <sys/wait.h>
#include <unistd.h>

#include "store/base/bytes.h"

#define MOUNT_TYPE "fuse.revfs"
#define PROBE_SECONDS 5
#define SYMLINKS_MAX 40

/* Adds one component to `resolved`, in which the root is the empty string. */
static bool descend(char resolved[PATH_MAX], struct bytes name)
{
	if (bytes_equal(name, BYTES(".."))) {
		char *last = strrchr(resolved, '/');
		*(last != NULL ? last : resolved) = '\0';
		return true;
	}
	if (name.size == 0 || bytes_equal(name, BYTES(".")))
		return true;
	const size_t size = strlen(resolved);
	return (size_t)snprintf(resolved + size, PATH_MAX - size, "/%.*s", (int)name.size,
				(const char *)name.data) < PATH_MAX - size;
}

enum error path_resolve(const char *path, char resolved[PATH_MAX])
{
	if (path[0] == '\0')
		return fail(ERR_INVALID, "an empty string is not a path");
	resolved[0] = '\0';
	if (path[0] != '/' && getcwd(resolved, PATH_MAX) == NULL)
		return fail_errno("cannot find %s, since the working directory is gone", path);
	if (strcmp(resolved, "/") == 0)
		resolved[0] = '\0';

	char rest[PATH_MAX];
	bool fits = snprintf(rest, sizeof rest, "%s", path) < PATH_MAX;
	int links = 0;
	for (const char *next = rest; fits && *next != '\0';) {
		const struct bytes name = bytes_of(next, strcspn(next, "/"));
		next += name.size + (next[name.size] == '/');
		fits = descend(resolved, name);
		/* readlink sends no request to the mount whose root it is given. */
		char target[PATH_MAX];
		const ssize_t size = readlink(resolved, target, sizeof target - 1);
		if (!fits || size <= 0)
			continue;
		if (++links > SYMLINKS_MAX)
			return fail(ERR_INVALID, "%s: too many levels of symbolic links", path);
		const size_t room = sizeof target - (size_t)size;
		fits = (size_t)snprintf(target + size, room, "/%s", next) < room;
		next = memcpy(rest, target, strlen(target) + 1);
		*(target[0] == '/' ? resolved : strrchr(resolved, '/')) = '\0';
	}
	if (!fits)
		return fail(ERR_NAME_TOO_LONG, "the path %.60s... is too long", path);
	if (resolved[0] == '\0')
		memcpy(resolved, "/", sizeof "/");
	return OK;
}

bool path_is_within(const char *path, const char *directory)
{
	const size_t size = strcmp(directory, "/") == 0 ? 0 : strlen(directory);
	return strncmp(path, directory, size) == 0 && (path[size] == '\0' || path[size] == '/');
}

static bool matches(enum mount_match match, const char *path, const struct mntent *row)
{
	if (match == MOUNT_AROUND)
		return path_is_within(path, row->mnt_dir);
	return strcmp(path, match == MOUNT_AT ? row->mnt_dir : row->mnt_fsname) == 0;
}

enum error mount_find(enum mount_match match, const char *path, struct mount_entry *entry)
{
	FILE *table = setmntent("/proc/self/mounts", "re");
	if (table == NULL)
		return fail(ERR_IO, "cannot read /proc/self/mounts: %s", strerror(errno));
	bool found = false;
	struct mntent row;
	char line[PATH_MAX * 9]; /* two paths, in which a byte can take four */
	while (getmntent_r(table, &row, line, sizeof line) != NULL) {
		if (!matches(match, path, &row))
			continue;
		if (strcmp(row.mnt_type, MOUNT_TYPE) == 0) {
			found = true;
			(void)snprintf(entry->store, PATH_MAX, "%s", row.mnt_fsname);
			(void)snprintf(entry->mountpoint, PATH_MAX, "%s", row.mnt_dir);
		} else if (found && path_is_within(row.mnt_dir, entry->mountpoint)) {
			/* Another file system covers it. */
			found = match == MOUNT_OF_STORE;
		}
	}
	(void)endmntent(table);
	return found ? OK : fail(ERR_NOT_FOUND, "%s is not a revfs mount", path);
}

static int wait_for(pid_t pid)
{
	int status = 0;
	while (waitpid(pid, &status, 0) < 0 && errno == EINTR)
		continue;
	return status;
}

/* The start of a small file as a string, which is empty if the file cannot be read. */
static void read_start(const char *path, char *text, size_t size)
{
	const int file = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	const ssize_t got = file >= 0 ? read(file, text, size - 1) : 0;
	text[got > 0 ? got : 0] = '\0';
	if (file >= 0)
		(void)close(file);
}

/* Whether the process that the store names as its holder at `mountpoint` is a zombie. */
static bool daemon_was_killed(const char *mountpoint)
{
	struct mount_entry entry;
	char path[PATH_MAX + 32];
	char text[PATH_MAX + 32];
	char *rest;
	if (mount_find(MOUNT_AT, mountpoint, &entry) != OK || entry.store[0] != '/')
		return false;
	(void)snprintf(path, sizeof path, "%s/holder", entry.store);
	read_start(path, text, sizeof text);
	const long daemon = strtol(text, &rest, 10);
	if (rest[0] != '\n' || strcmp(rest + 1, mountpoint) != 0)
		return false;
	(void)snprintf(path, sizeof path, "/proc/%ld/status", daemon);
	read_start(path, text, sizeof text);
	return strstr(text, "\nState:\tZ") != NULL;
}

/*
 * A daemon that is killed while it invalidates a name cannot end: that thread waits in the kernel
 * for a directory's lock, whose holder waits for an answer. Only aborting the connection frees
 * both.
 */
static void abort_connection(const char *mountpoint)
{
	/* This keeps the mount busy, so that forcing it only aborts. */
	const int root = open(mountpoint, O_PATH | O_CLOEXEC);
	struct statx status;
	if (root < 0)
		return;
	if (umount2(mountpoint, MNT_FORCE | UMOUNT_NOFOLLOW) != 0 && errno == EPERM &&
	    statx(root, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, 0, &status) == 0) {
		char path[64];
		(void)snprintf(path, sizeof path, "/sys/fs/fuse/connections/%u/abort",
			       status.stx_dev_minor);
		const int control = open(path, O_WRONLY | O_CLOEXEC);
		if (control >= 0) {
			(void)dprintf(control, "1");
			(void)close(control);
		}
	}
	(void)close(root);
}

enum mount_health mount_probe(const char *mountpoint)
{
	if (daemon_was_killed(mountpoint))
		abort_connection(mountpoint);
	/* Only death ends the wait for a request that no daemon reads. */
	const pid_t pid = fork();
	if (pid == 0) {
		sigset_t none;
		sigemptyset(&none);
		(void)sigprocmask(SIG_SETMASK, &none, NULL);
		(void)signal(SIGALRM, SIG_DFL);
		(void)alarm(PROBE_SECONDS);
		struct statfs room;
		_exit(statfs(mountpoint, &room) != 0 && (errno == ENOTCONN || errno == ECONNABORTED)
			      ? MOUNT_DEAD
			      : MOUNT_ALIVE);
	}
	if (pid < 0)
		return MOUNT_SILENT;
	const int status = wait_for(pid);
	return WIFEXITED(status) ? (enum mount_health)WEXITSTATUS(status) : MOUNT_SILENT;
}

/* Starts fusermount3 with its complaints, untranslated, going to `complaints`. Yields an errno. */
static int spawn_helper(const char *mountpoint, bool even_if_busy, int complaints, pid_t *pid)
{
	const char *words[] = {"fusermount3", even_if_busy ? "-uz" : "-u", "--", mountpoint, NULL};
	const char *environment[] = {"LC_ALL=C", NULL};
	posix_spawn_file_actions_t actions;
	int number = posix_spawn_file_actions_init(&actions);
	if (number != 0)
		return number;
	number = posix_spawn_file_actions_adddup2(&actions, complaints, STDERR_FILENO);
	if (number == 0)
		number = posix_spawnp(pid, words[0], &actions, NULL, (char **)words,
				      (char **)environment);
	(void)posix_spawn_file_actions_destroy(&actions);
	return number;
}

static enum error detach_by_helper(const char *mountpoint, bool even_if_busy)
{
	int complaints[2];
	if (pipe2(complaints, O_CLOEXEC | O_NONBLOCK) != 0)
		return fail_errno("cannot unmount %s", mountpoint);
	pid_t pid = 0;
	const int number = spawn_helper(mountpoint, even_if_busy, complaints[1], &pid);
	enum error error = OK;
	if (number != 0) {
		error = fail(ERR_IO, "cannot run fusermount3 (from the package fuse3): %s",
			     strerror(number));
	} else if (wait_for(pid) != 0) {
		char text[PATH_MAX * 2];
		const ssize_t size = read(complaints[0], text, sizeof text - 1);
		text[size > 0 ? size - 1 : 0] = '\0';
		if (strstr(text, "not found in /etc/mtab") != NULL)
			error = fail(
				ERR_NOT_PERMITTED,
				"%s was mounted by another user; only they and root can unmount it",
				mountpoint);
		else
			error = fail(strstr(text, strerror(EBUSY)) != NULL ? ERR_BUSY : ERR_IO,
				     "cannot unmount %s: %s", mountpoint, text);
	}
	(void)close(complaints[0]);
	(void)close(complaints[1]);
	return error;
}

enum error mount_detach(const char *mountpoint, bool even_if_busy)
{
	if (umount2(mountpoint, UMOUNT_NOFOLLOW | (even_if_busy ? MNT_DETACH : 0)) == 0)
		return OK;
	if (errno == EPERM)
		return detach_by_helper(mountpoint, even_if_busy);
	return fail_errno("cannot unmount %s", mountpoint);
}
