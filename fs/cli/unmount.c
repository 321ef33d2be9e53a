/* `revfs unmount`: a last flush, the unmount, and the wait for the daemon to let go of the store.
 */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/pidfd.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/cli/cli.h"
#include "fs/cli/mount_table.h"
#include "fs/text/number.h"
#include "fs/text/words.h"
#include "store/base/clock.h"
#include "store/store.h"

#define BUSY_GRACE_MS 500 /* for programs that are just ending */
#define RETRY_MS 20
#define ENDING_GRACE_MS 1000
#define ENDING_WAIT_MS 120000
#define TEXT_MAX 8192

/* What one process has to do with a mount. */
struct process_use {
	char name[32];
	bool watch_command;
	char path[PATH_MAX]; /* the first thing that it holds there, or empty */
	bool is_directory;   /* that is its working directory */
	bool listens;	     /* it waits for events */
	bool holds_files;    /* it has something else open */
	bool serves;	     /* it has /dev/fuse open */
};

/* Reads what is left of a small file into a string, and yields its size. */
static size_t read_text(int fd, char text[TEXT_MAX])
{
	const ssize_t count = fd >= 0 ? read(fd, text, TEXT_MAX - 1) : 0;
	const size_t size = count > 0 ? (size_t)count : 0;
	text[size] = '\0';
	return size;
}

static size_t read_file(int directory, const char *name, char text[TEXT_MAX])
{
	const int fd = openat(directory, name, O_RDONLY | O_CLOEXEC);
	const size_t size = read_text(fd, text);
	if (fd >= 0)
		(void)close(fd);
	return size;
}

/* Whether it runs `revfs watch` or `revfs kv watch`, which hold the root open for their calls. */
static bool is_watch_command(int process, const char *name)
{
	char line[TEXT_MAX];
	const size_t size = strcmp(name, "revfs") == 0 ? read_file(process, "cmdline", line) : 0;
	for (size_t at = 0; at < size && strcmp(line + at, "--") != 0; at += strlen(line + at) + 1)
		if (strcmp(line + at, "watch") == 0)
			return true;
	return false;
}

/* Reading the links under /proc sends the mount no request. */
static void note_link(int directory, const char *name, const char *mountpoint,
		      struct process_use *use)
{
	char target[PATH_MAX];
	const ssize_t size = readlinkat(directory, name, target, sizeof target - 1);
	target[size > 0 ? size : 0] = '\0';
	use->serves |= strcmp(target, "/dev/fuse") == 0;
	if (size <= 0 || !path_is_within(target, mountpoint))
		return;
	const bool is_directory = strcmp(name, "cwd") == 0;
	const char *from_root = target + strlen(mountpoint);
	if (strcmp(from_root, "/@watch") == 0 || (use->watch_command && from_root[0] == '\0')) {
		use->listens = true;
		return;
	}
	if (!use->holds_files) {
		memcpy(use->path, target, (size_t)size + 1);
		use->is_directory = is_directory;
	}
	use->holds_files |= !is_directory;
}

static void inspect_process(int64_t pid, const char *mountpoint, struct process_use *use)
{
	*use = (struct process_use){0};
	char path[64];
	(void)snprintf(path, sizeof path, "/proc/%d", (int)pid);
	const int process = open(path, O_PATH | O_CLOEXEC);
	if (process < 0)
		return;
	char name[TEXT_MAX];
	(void)read_file(process, "comm", name);
	(void)snprintf(use->name, sizeof use->name, "%.*s", (int)strcspn(name, "\n"), name);
	use->watch_command = is_watch_command(process, use->name);
	note_link(process, "cwd", mountpoint, use);
	note_link(process, "exe", mountpoint, use);
	(void)close(process);
	(void)snprintf(path, sizeof path, "/proc/%d/fd", (int)pid);
	DIR *descriptors = opendir(path);
	if (descriptors == NULL)
		return;
	for (const struct dirent *entry; (entry = readdir(descriptors)) != NULL;)
		note_link(dirfd(descriptors), entry->d_name, mountpoint, use);
	(void)closedir(descriptors);
}

static enum error blame(int64_t pid, const char *mountpoint, const struct process_use *use)
{
	if (use->is_directory)
		return fail(ERR_BUSY, "%s is busy: process %d (%s) is working in it; cd out first",
			    mountpoint, (int)pid, use->name);
	return fail(ERR_BUSY, "%s is busy: process %d (%s) has %s open", mountpoint, (int)pid,
		    use->name, use->path);
}

/* OK if all who can be seen to hold the mount are waiting for events, which can simply end. */
static enum error check_only_listeners(const char *mountpoint)
{
	DIR *processes = opendir("/proc");
	if (processes == NULL)
		return fail_errno("%s is busy, and /proc cannot be read", mountpoint);
	enum error error = OK;
	bool listeners = false;
	for (const struct dirent *entry; error == OK && (entry = readdir(processes)) != NULL;) {
		int64_t pid;
		if (!integer_of_name(bytes_of_string(entry->d_name), &pid))
			continue;
		struct process_use use;
		inspect_process(pid, mountpoint, &use);
		listeners |= use.listens;
		if (use.holds_files || (use.is_directory && !use.listens))
			error = blame(pid, mountpoint, &use);
	}
	(void)closedir(processes);
	if (error == OK && !listeners)
		return fail(ERR_BUSY,
			    "%s is busy: another user's process or a mount below it is using it",
			    mountpoint);
	return error;
}

/* A descriptor for the daemon's process, or -1 if this user cannot know it. */
static int open_daemon(const char *mountpoint, const char *ctl_path)
{
	char status[TEXT_MAX];
	(void)read_file(AT_FDCWD, ctl_path, status);
	const char *line = strstr(status, "\npid ");
	if (line == NULL)
		return -1;
	line += strlen("\npid ");
	int64_t pid;
	if (!integer_of_name(bytes_of(line, strcspn(line, "\n")), &pid))
		return -1;
	/* In another process namespace the number would name a stranger. */
	struct process_use use;
	inspect_process(pid, mountpoint, &use);
	return use.serves ? pidfd_open((pid_t)pid, 0) : -1;
}

/* A mount that does not let this user write to @ctl is read-only, or flushes as it ends. */
static enum error flush(const char *mountpoint, const char *ctl_path)
{
	const int ctl = open(ctl_path, O_RDWR | O_CLOEXEC);
	if (ctl < 0)
		return OK;
	enum error error = OK;
	if (write(ctl, "sync\n", strlen("sync\n")) < 0 && errno != EROFS) {
		const char *general = strerror(errno);
		char reason[TEXT_MAX];
		(void)read_text(ctl, reason);
		reason[strcspn(reason, "\n")] = '\0';
		error = fail(ERR_IO, "%s is unmounted, but its last saves may be lost: %s",
			     mountpoint, reason[0] != '\0' ? reason : general);
	}
	(void)close(ctl);
	return error;
}

static enum error detach(const char *mountpoint, int daemon)
{
	const int64_t deadline = clock_steady_ms() + BUSY_GRACE_MS;
	enum error error;
	while ((error = mount_detach(mountpoint, false)) == ERR_BUSY) {
		const enum error users = check_only_listeners(mountpoint);
		if (users == OK && daemon >= 0)
			return pidfd_send_signal(daemon, SIGTERM, NULL, 0) == 0
				       ? OK
				       : fail_errno("cannot end the daemon of %s", mountpoint);
		if (clock_steady_ms() >= deadline)
			return users != OK ? users : error;
		(void)poll(NULL, 0, RETRY_MS);
	}
	return error;
}

/* Waits for the daemon's process if that is known, and else for its store. */
static bool ends_within(const struct mount_entry *entry, int daemon, int timeout_ms)
{
	if (daemon >= 0)
		return poll(&(struct pollfd){.fd = daemon, .events = POLLIN}, 1, timeout_ms) > 0;
	const struct store_config config = {
		.path = entry->store, .inspect = true, .wait_ms = timeout_ms};
	struct store *store;
	const enum error error = store_open(&config, &store);
	if (error == OK)
		(void)store_close(store);
	return error != ERR_BUSY;
}

static bool is_mountpoint(const char *path)
{
	struct statx status;
	return statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, 0, &status) != 0 ||
	       (status.stx_attributes & STATX_ATTR_MOUNT_ROOT) != 0;
}

static enum error await_end(const struct mount_entry *entry, int daemon)
{
	if (ends_within(entry, daemon, ENDING_GRACE_MS))
		return OK;
	struct mount_entry other;
	if (entry->store[0] == '/' && mount_find(MOUNT_OF_STORE, entry->store, &other) == OK &&
	    strcmp(other.mountpoint, entry->mountpoint) != 0 &&
	    mount_probe(other.mountpoint) != MOUNT_DEAD && !ends_within(entry, daemon, 0))
		return fail(ERR_BUSY, "%s is unmounted, but %s is still mounted at %s",
			    entry->mountpoint, entry->store, other.mountpoint);
	/*
	 * A copy of the mount in another namespace would keep the daemon serving. But a signalled
	 * daemon unmounts by path, which must not hit another file system.
	 */
	if (daemon >= 0 && !is_mountpoint(entry->mountpoint))
		(void)pidfd_send_signal(daemon, SIGTERM, NULL, 0);
	if (ends_within(entry, daemon, ENDING_WAIT_MS))
		return OK;
	return fail(ERR_BUSY, "%s is unmounted, but its daemon has not let go of %s yet",
		    entry->mountpoint, entry->store);
}

static enum error unmount_live(const struct mount_entry *entry)
{
	char ctl_path[PATH_MAX + sizeof "/@ctl"];
	(void)snprintf(ctl_path, sizeof ctl_path, "%s/@ctl", entry->mountpoint);
	const int daemon = open_daemon(entry->mountpoint, ctl_path);
	char flush_failure[TEXT_MAX] = "";
	const enum error flushed = flush(entry->mountpoint, ctl_path);
	if (flushed != OK)
		(void)snprintf(flush_failure, sizeof flush_failure, "%s", error_message(flushed));
	enum error error = detach(entry->mountpoint, daemon);
	if (error == OK)
		error = await_end(entry, daemon);
	if (daemon >= 0)
		(void)close(daemon);
	return error == OK && flushed != OK ? fail(flushed, "%s", flush_failure) : error;
}

static enum error unmount(const char *typed)
{
	char path[PATH_MAX];
	TRY(path_resolve(typed, path));
	struct mount_entry entry;
	const enum error found = mount_find(MOUNT_AT, path, &entry);
	if (found == ERR_NOT_FOUND && mount_find(MOUNT_OF_STORE, path, &entry) == OK)
		return fail(found, "%s is a store; its mountpoint is %s", typed, entry.mountpoint);
	if (found == ERR_NOT_FOUND && mount_find(MOUNT_AROUND, path, &entry) == OK)
		return fail(found, "%s is not a mountpoint; it lies in %s", typed,
			    entry.mountpoint);
	if (found == ERR_NOT_FOUND)
		return fail(found, "%s is not a revfs mount", typed);
	TRY(found);
	/* This process must not be what keeps it busy. */
	if (chdir("/") != 0)
		return fail_errno("cannot enter /");
	switch (mount_probe(path)) {
	case MOUNT_ALIVE:
		return unmount_live(&entry);
	case MOUNT_DEAD:
		return mount_detach(path, true);
	default:
		return fail(ERR_UNAVAILABLE,
			    "the daemon of %s does not answer; continue or kill it, and try again",
			    typed);
	}
}

static int run_unmount(struct arguments *arguments)
{
	const int status = cli_parse(arguments, NULL, 0, 1, 1);
	return status != EXIT_DONE ? status : cli_finish(unmount(arguments->words[0]));
}

const struct command command_unmount = {
	.name = "unmount",
	.summary = "end a mount, with everything on disk",
	.usage = "MOUNTPOINT",
	.help = "Ends the mount, and returns once all is on disk and its store is free. A mount\n"
		"that a program is using stays, and that program is named; one that is only being\n"
		"watched ends, and so do the watches. It also clears a dead mount.",
	.example = "revfs unmount mnt",
	.run = run_unmount,
};
