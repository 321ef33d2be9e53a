/* Probing a mount from a child process, and clearing a dead one. */
#include "fs/cli/mount/mount_probe.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mount.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <sys/wait.h>
#include <unistd.h>

#include "fs/cli/common/mount_find.h"
#include "store/base/bytes.h"

#define PROBE_SECONDS 5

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

/* Whether the store's `holder` file names this mountpoint, and a daemon that is a zombie. */
static bool daemon_lingers(const struct mount_entry *entry)
{
	char path[PATH_MAX + 32];
	char text[PATH_MAX + 32];
	char *rest;
	if (entry->store[0] != '/')
		return false;
	(void)snprintf(path, sizeof path, "%s/holder", entry->store);
	read_start(path, text, sizeof text);
	const long daemon = strtol(text, &rest, 10);
	if (rest[0] != '\n' || strcmp(rest + 1, entry->mountpoint) != 0)
		return false;
	(void)snprintf(path, sizeof path, "/proc/%ld/status", daemon);
	read_start(path, text, sizeof text);
	return strstr(text, "\nState:\tZ") != NULL;
}

/*
 * Aborts the FUSE connection. This frees a daemon that is stuck in the kernel because it was killed
 * together with its guardian, as happens when a whole control group is killed. The open `root`
 * keeps the mount busy, so the forced unmount aborts the connection but unmounts nothing.
 */
static void abort_connection(const struct mount_entry *entry, int root)
{
	char path[64];
	(void)snprintf(path, sizeof path, "/proc/self/fd/%d", root);
	if (umount2(path, MNT_FORCE) == 0 || errno != EPERM)
		return;
	(void)snprintf(path, sizeof path, "/sys/fs/fuse/connections/%u/abort",
		       minor(entry->identity.device));
	const int control = open(path, O_WRONLY | O_CLOEXEC);
	if (control >= 0) {
		(void)dprintf(control, "1");
		(void)close(control);
	}
}

static enum mount_health probe_held(const struct mount_entry *entry, int root)
{
	if (daemon_lingers(entry))
		abort_connection(entry, root);
	/*
	 * Only a fatal signal ends the wait for a request that no daemon reads, so a child process
	 * sends it.
	 */
	const pid_t pid = fork();
	if (pid == 0) {
		sigset_t none;
		sigemptyset(&none);
		(void)sigprocmask(SIG_SETMASK, &none, NULL);
		(void)signal(SIGALRM, SIG_DFL);
		(void)alarm(PROBE_SECONDS);
		struct statfs usage;
		_exit(fstatfs(root, &usage) != 0 && (errno == ENOTCONN || errno == ECONNABORTED)
			      ? MOUNT_DEAD
			      : MOUNT_ALIVE);
	}
	if (pid < 0)
		return MOUNT_SILENT;
	const int status = wait_for(pid);
	return WIFEXITED(status) ? (enum mount_health)WEXITSTATUS(status) : MOUNT_SILENT;
}

enum mount_health mount_probe(const char *mountpoint)
{
	struct mount_entry entry;
	int root;
	if (mount_find(MOUNT_AT, mountpoint, &entry) != OK || mount_hold(&entry, &root) != OK)
		return MOUNT_SILENT;
	const enum mount_health health = probe_held(&entry, root);
	(void)close(root);
	return health;
}

enum error mount_clear_dead(const char *mountpoint)
{
	struct mount_entry entry;
	int root;
	TRY(mount_find(MOUNT_AT, mountpoint, &entry));
	TRY(mount_hold(&entry, &root));
	/* Probe it while we hold it open, since a live mount may have replaced the dead one. */
	const enum error error =
		probe_held(&entry, root) == MOUNT_DEAD
			? mount_remove_held(&entry, root)
			: fail(ERR_BUSY, "%s has just been mounted at %s", entry.store, mountpoint);
	(void)close(root);
	return error;
}
