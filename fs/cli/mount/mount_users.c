/* Finding what keeps a mount busy: processes, mounts below it, and loop devices. */
#include "fs/cli/mount/mount_users.h"

#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "fs/cli/common/mount_find.h"
#include "fs/cli/common/output.h"
#include "fs/text/number.h"
#include "store/base/numbers.h"

#define TEXT_MAX 8192

/* What one process has to do with a mount. */
struct process_use {
	char name[32];
	bool watch_command;
	size_t root_size;    /* how much of each of its links is the path of our own root */
	char path[PATH_MAX]; /* the first thing that it holds there, or empty */
	bool is_directory;   /* that is its working directory */
	bool is_mapped;	     /* that is in its memory */
	bool listens;	     /* it waits for events, or is a sudo that waits for its command */
	bool holds_files;    /* it has something else open */
	bool serves;	     /* it has /dev/fuse open */
};

/* Reads a small file into a string, and returns its size. */
static size_t read_file(int directory, const char *name, char text[TEXT_MAX])
{
	const int fd = openat(directory, name, O_RDONLY | O_CLOEXEC);
	const ssize_t count = fd >= 0 ? read(fd, text, TEXT_MAX - 1) : 0;
	const size_t size = count > 0 ? (size_t)count : 0;
	text[size] = '\0';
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

/* Seen from a chroot, the links of a process in another mount namespace start above that chroot. */
static size_t size_of_shared_root(int process)
{
	char path[PATH_MAX];
	struct statx ours;
	struct statx theirs;
	const ssize_t size = readlinkat(process, "root", path, sizeof path);
	const bool shared =
		size > 1 && statx(AT_FDCWD, "/", AT_STATX_DONT_SYNC, STATX_INO, &ours) == 0 &&
		statx(process, "root", AT_STATX_DONT_SYNC, STATX_INO, &theirs) == 0 &&
		ours.stx_ino == theirs.stx_ino && ours.stx_dev_major == theirs.stx_dev_major &&
		ours.stx_dev_minor == theirs.stx_dev_minor;
	return shared ? (size_t)size : 0;
}

/* Reads a link of the process as a path from our root, and returns its size, or 0. */
static size_t read_link(int directory, const char *name, const struct process_use *use,
			char target[PATH_MAX])
{
	const ssize_t whole = readlinkat(directory, name, target, PATH_MAX - 1);
	const size_t size = excess(whole > 0 ? (size_t)whole : 0, use->root_size);
	memmove(target, target + use->root_size, size);
	target[size] = '\0';
	return size;
}

/* sudo keeps its policy open, unread, for as long as its command runs. That command may be ours. */
static bool is_policy_of_sudo(int directory, const char *name, const char *target,
			      const struct process_use *use)
{
	struct stat link; /* its mode is that of the descriptor */
	return strcmp(use->name, "sudo") == 0 && strstr(target, "/sudoers") != NULL &&
	       fstatat(directory, name, &link, AT_SYMLINK_NOFOLLOW) == 0 &&
	       (link.st_mode & S_IWUSR) == 0;
}

static void note_link(int directory, const char *name, const struct mount_entry *mount,
		      struct process_use *use)
{
	char target[PATH_MAX];
	const size_t size = read_link(directory, name, use, target);
	use->serves |= strcmp(target, "/dev/fuse") == 0;
	/*
	 * Paths are not enough: a mount that this one covers, or one in another namespace, has the
	 * same ones.
	 */
	struct mount_identity there;
	if (size == 0 || !path_is_within(target, mount->mountpoint) ||
	    !mount_identify(directory, name, &there) || !mount_is_same(there, mount->identity))
		return;
	const bool is_directory = strcmp(name, "cwd") == 0;
	const char *from_root = target + strlen(mount->mountpoint);
	if (strcmp(from_root, "/@watch") == 0 || (use->watch_command && from_root[0] == '\0') ||
	    is_policy_of_sudo(directory, name, target, use)) {
		use->listens = true;
		return;
	}
	if (!use->holds_files) {
		memcpy(use->path, target, size + 1);
		use->is_directory = is_directory;
	}
	use->holds_files |= !is_directory;
}

/* Takes a line of /proc/PID/maps: START-END PERMISSIONS OFFSET MAJOR:MINOR INODE PATH */
static void note_mapping(int process, char *line, const struct mount_entry *mount,
			 struct process_use *use)
{
	const uint64_t start = strtoull(line, &line, 16);
	const uint64_t end = *line == '-' ? strtoull(line + 1, NULL, 16) : 0;
	char device[32];
	(void)snprintf(device, sizeof device, " %02x:%02x ", major(mount->identity.device),
		       minor(mount->identity.device));
	line[strcspn(line, "/")] = '\0';
	if (strstr(line, device) == NULL)
		return;
	char link[64];
	char target[PATH_MAX];
	(void)snprintf(link, sizeof link, "map_files/%" PRIx64 "-%" PRIx64, start, end);
	const size_t size = read_link(process, link, use, target);
	/* Only root may follow the link. For others, the device and the path have to do. */
	struct mount_identity there;
	if (size == 0 || !path_is_within(target, mount->mountpoint) ||
	    (mount_identify(process, link, &there) && !mount_is_same(there, mount->identity)))
		return;
	memcpy(use->path, target, size + 1);
	use->is_directory = false;
	use->holds_files = use->is_mapped = true;
}

static void note_mappings(int process, const struct mount_entry *mount, struct process_use *use)
{
	const int fd = openat(process, "maps", O_RDONLY | O_CLOEXEC);
	FILE *maps = fd >= 0 ? fdopen(fd, "r") : NULL;
	if (maps == NULL) {
		if (fd >= 0)
			(void)close(fd);
		return;
	}
	char *line = NULL;
	size_t capacity = 0;
	while (!use->holds_files && getline(&line, &capacity, maps) > 0)
		note_mapping(process, line, mount, use);
	free(line);
	(void)fclose(maps);
}

static void note_descriptors(int64_t pid, const struct mount_entry *mount, struct process_use *use)
{
	char path[64];
	(void)snprintf(path, sizeof path, "/proc/%d/fd", (int)pid);
	DIR *descriptors = opendir(path);
	if (descriptors == NULL)
		return;
	for (const struct dirent *entry; (entry = readdir(descriptors)) != NULL;)
		note_link(dirfd(descriptors), entry->d_name, mount, use);
	(void)closedir(descriptors);
}

static void inspect_process(int64_t pid, const struct mount_entry *mount, struct process_use *use)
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
	use->root_size = size_of_shared_root(process);
	note_link(process, "cwd", mount, use);
	note_link(process, "root", mount, use);
	note_link(process, "exe", mount, use);
	note_descriptors(pid, mount, use);
	note_mappings(process, mount, use);
	(void)close(process);
}

static enum error blame(int64_t pid, const char *mountpoint, const struct process_use *use)
{
	if (use->is_directory)
		return fail(ERR_BUSY, "%s is busy: process %d (%s) is working in it; cd out first",
			    mountpoint, (int)pid, use->name);
	return fail(ERR_BUSY, "%s is busy: process %d (%s) has %s %s", mountpoint, (int)pid,
		    use->name, use->path, use->is_mapped ? "mapped" : "open");
}

struct submount_search {
	const struct mount_entry *mount;
	enum error error;
};

static bool blame_if_below(void *context, const struct mount_entry *row)
{
	struct submount_search *search = context;
	if (row->parent_id == search->mount->identity.id)
		search->error =
			fail(ERR_BUSY, "%s is busy: %s is mounted at %s; unmount that first",
			     search->mount->mountpoint, row->store, row->mountpoint);
	return search->error == OK;
}

static enum error check_submounts(const struct mount_entry *mount)
{
	struct submount_search search = {mount, OK};
	TRY(mounts_each(blame_if_below, &search));
	return search.error;
}

enum error mount_check_loop_devices(const struct mount_entry *mount)
{
	DIR *devices = opendir("/sys/block");
	if (devices == NULL)
		return OK;
	enum error error = OK;
	for (const struct dirent *entry; error == OK && (entry = readdir(devices)) != NULL;) {
		char name[PATH_MAX];
		char path[TEXT_MAX];
		(void)snprintf(name, sizeof name, "%s/loop/backing_file", entry->d_name);
		const size_t size = read_file(dirfd(devices), name, path);
		if (size > 0 && path_is_within(path, mount->mountpoint))
			error = fail(ERR_BUSY,
				     "%s is busy: /dev/%s is backed by %.*s; detach that first",
				     mount->mountpoint, entry->d_name, (int)size - 1, path);
	}
	(void)closedir(devices);
	return error;
}

enum error mount_check_users(const struct mount_entry *mount, bool *any_listener)
{
	*any_listener = false;
	TRY(check_submounts(mount));
	DIR *processes = opendir("/proc");
	if (processes == NULL)
		return fail_errno("cannot read /proc to see who uses %s", mount->mountpoint);
	enum error error = OK;
	for (const struct dirent *entry; error == OK && (entry = readdir(processes)) != NULL;) {
		int64_t pid;
		if (!integer_of_name(bytes_of_string(entry->d_name), &pid))
			continue;
		struct process_use use;
		inspect_process(pid, mount, &use);
		*any_listener |= use.listens;
		if (use.holds_files || (use.is_directory && !use.listens))
			error = blame(pid, mount->mountpoint, &use);
	}
	(void)closedir(processes);
	return error;
}

static void name_covered_user(int64_t pid, const struct process_use *use)
{
	if (use->is_directory)
		cli_say("process %d (%s) is still working in the original %s; have it cd there "
			"again",
			(int)pid, use->name, use->path);
	else
		cli_say("process %d (%s) still has the original %s %s; restart it", (int)pid,
			use->name, use->path, use->is_mapped ? "mapped" : "open");
}

void mount_name_covered_users(const struct mount_entry *mount)
{
	DIR *processes = opendir("/proc");
	if (processes == NULL)
		return;
	for (const struct dirent *entry; (entry = readdir(processes)) != NULL;) {
		int64_t pid;
		if (!integer_of_name(bytes_of_string(entry->d_name), &pid) || pid == getpid())
			continue;
		struct process_use use;
		inspect_process(pid, mount, &use);
		if (use.path[0] != '\0')
			name_covered_user(pid, &use);
	}
	(void)closedir(processes);
}

bool process_serves_fuse(pid_t pid, const struct mount_entry *mount)
{
	struct process_use use;
	inspect_process(pid, mount, &use);
	return use.serves;
}
