/* Reading the mount table, and unmounting one of its mounts. */
#include "fs/runtime/mount_table.h"

#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <unistd.h>

#include "store/base/bytes.h"

#define MOUNT_TABLE "/proc/self/mountinfo"
#define MOUNT_TYPE "fuse.revfs"

/* Cuts the next field off `*line`. It is empty at the end. */
static const char *next_field(char **line)
{
	const char *field = strsep(line, " \n");
	return field != NULL ? field : "";
}

/* The table writes a byte that would end a field as a backslash and three octal digits. */
static void unescape_field(const char *field, char text[PATH_MAX])
{
	size_t size = 0;
	for (; *field != '\0' && size < PATH_MAX - 1; field++) {
		if (field[0] == '\\' && strspn(field + 1, "01234567") >= 3) {
			text[size++] = (char)((field[1] - '0') << 6 | (field[2] - '0') << 3 |
					      (field[3] - '0'));
			field += 3;
		} else {
			text[size++] = *field;
		}
	}
	text[size] = '\0';
}

static uint32_t number_after(const char *text, const char *label)
{
	const char *found = strstr(text, label);
	return found != NULL ? (uint32_t)strtoul(found + strlen(label), NULL, 10) : 0;
}

/* ID PARENT MAJOR:MINOR ROOT MOUNTPOINT OPTIONS [TAG...] - TYPE SOURCE OPTIONS */
static void parse_row(char *line, struct mount_entry *entry)
{
	entry->identity.id = strtoull(next_field(&line), NULL, 10);
	entry->parent_id = strtoull(next_field(&line), NULL, 10);
	const char *device = next_field(&line);
	entry->identity.device = makedev(number_after(device, ""), number_after(device, ":"));
	(void)next_field(&line);
	unescape_field(next_field(&line), entry->mountpoint);
	(void)next_field(&line);
	entry->peer_group = entry->master_group = 0;
	for (const char *tag; line != NULL && strcmp(tag = next_field(&line), "-") != 0;) {
		entry->peer_group |= number_after(tag, "shared:");
		entry->master_group |= number_after(tag, "master:");
	}
	entry->is_revfs = strcmp(next_field(&line), MOUNT_TYPE) == 0;
	unescape_field(next_field(&line), entry->store);
	const char *options = next_field(&line);
	entry->uid = number_after(options, ",user_id=");
	entry->gid = number_after(options, ",group_id=");
}

enum error mounts_each(bool (*visit)(void *context, const struct mount_entry *entry), void *context)
{
	FILE *table = fopen(MOUNT_TABLE, "re");
	if (table == NULL)
		return fail(ERR_IO, "cannot read " MOUNT_TABLE ": %s", strerror(errno));
	char *line = NULL;
	size_t capacity = 0;
	bool wanted = true;
	for (struct mount_entry entry; wanted && getline(&line, &capacity, table) > 0;) {
		parse_row(line, &entry);
		wanted = visit(context, &entry);
	}
	const enum error error =
		wanted && !feof(table) ? fail_errno("cannot read " MOUNT_TABLE) : OK;
	free(line);
	(void)fclose(table);
	return error;
}

bool mount_is_same(struct mount_identity a, struct mount_identity b)
{
	return a.device == b.device && (a.id == b.id || a.id == 0 || b.id == 0);
}

struct location {
	struct mount_identity identity;
	struct mount_entry *entry;
	bool found;
};

static bool take_if_same(void *context, const struct mount_entry *entry)
{
	struct location *location = context;
	location->found = mount_is_same(entry->identity, location->identity);
	if (location->found)
		*location->entry = *entry;
	return !location->found;
}

enum error mount_locate(struct mount_identity identity, struct mount_entry *entry)
{
	struct location location = {.identity = identity, .entry = entry};
	TRY(mounts_each(take_if_same, &location));
	return location.found ? OK : fail(ERR_NOT_FOUND, "the mount is gone");
}

bool mount_identify(int directory, const char *path, struct mount_identity *identity)
{
	struct statx status;
	if (statx(directory, path, AT_EMPTY_PATH | AT_NO_AUTOMOUNT | AT_STATX_DONT_SYNC, 0,
		  &status) != 0)
		return false;
	*identity = (struct mount_identity){status.stx_mnt_id,
					    makedev(status.stx_dev_major, status.stx_dev_minor)};
	return true;
}

/*
 * Equal IDs are enough, since some file systems show one device in the table and another in stat.
 */
bool mount_is_reachable(const struct mount_entry *entry)
{
	struct mount_identity there;
	return mount_identify(AT_FDCWD, entry->mountpoint, &there) &&
	       (there.id == entry->identity.id || mount_is_same(there, entry->identity));
}

static enum error check_is_at(int directory, const char *path, const struct mount_entry *entry)
{
	struct mount_identity there;
	if (!mount_identify(directory, path, &there))
		return fail_errno("cannot reach %s", entry->mountpoint);
	if (!mount_is_same(there, entry->identity))
		return fail(ERR_NOT_FOUND, "%s no longer leads to the mount of %s",
			    entry->mountpoint, entry->store);
	return OK;
}

enum error mount_hold(const struct mount_entry *entry, int *root)
{
	/*
	 * A preloaded library that wraps open may stat the path, which an ending daemon cannot
	 * answer.
	 */
	*root = open_tree(AT_FDCWD, entry->mountpoint, OPEN_TREE_CLOEXEC);
	if (*root < 0 && (errno == ENOSYS || errno == EPERM))
		*root = open(entry->mountpoint, O_PATH | O_CLOEXEC);
	if (*root < 0)
		return fail_errno("cannot reach %s", entry->mountpoint);
	const enum error error = check_is_at(*root, "", entry);
	if (error != OK) {
		(void)close(*root);
		*root = -1;
	}
	return error;
}

static bool succeeds(pid_t pid)
{
	int status = 0;
	while (waitpid(pid, &status, 0) < 0 && errno == EINTR)
		continue;
	return status == 0;
}

/*
 * Starts fusermount3 with its standard error, in English, going to `complaints`. Returns an errno.
 */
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
	} else if (!succeeds(pid)) {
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

/* The kernel unmounts whatever is on top at `path`, so check that at the last moment. */
static enum error detach(const struct mount_entry *entry, const char *path, int flags)
{
	TRY(check_is_at(AT_FDCWD, entry->mountpoint, entry));
	if (umount2(path, flags) == 0)
		return OK;
	if (errno == EPERM)
		return detach_by_helper(entry->mountpoint, (flags & MNT_DETACH) != 0);
	return fail_errno("cannot unmount %s", entry->mountpoint);
}

enum error mount_remove(const struct mount_entry *entry)
{
	return detach(entry, entry->mountpoint, UMOUNT_NOFOLLOW);
}

enum error mount_remove_held(const struct mount_entry *entry, int root)
{
	char path[64];
	(void)snprintf(path, sizeof path, "/proc/self/fd/%d", root);
	return detach(entry, path, MNT_DETACH);
}
