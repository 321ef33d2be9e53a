/* The system calls that raise each event. */
#include "fs/handlers/raise_event.h"

#include <fcntl.h>
#include <linux/openat2.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "fs/handlers/request.h"
#include "fs/runtime/fs_lock.h"
#include "fs/text/limits.h"
#include "fs/tree/tree.h"

#define ATTEMPTS 4 /* another program can bring a name into the kernel's cache at any moment */

/* One directory on the way from the root. */
struct step {
	const struct name_event *deletion; /* NULL if it still exists */
	char name[NAME_SIZE_MAX + 1];
};

static const char *name_of(const struct name_event *event)
{
	return (const char *)event->name.data;
}

/* It never leaves the mount, since anywhere else the calls that follow would take effect. */
static int open_name(int directory, const char *name)
{
	const struct open_how how = {.flags = O_PATH | O_NOFOLLOW | O_CLOEXEC,
				     .resolve = RESOLVE_NO_XDEV | RESOLVE_NO_SYMLINKS};
	return (int)syscall(SYS_openat2, directory, name, &how, sizeof how);
}

/* Until end_former, this thread's lookups of the event's name give `node`. */
static void begin_former(struct fs *fs, const struct name_event *event, struct node *node)
{
	fs_lock(fs);
	fs->handlers->own_calls.former = (struct former_name){
		.directory = event->directory, .name = event->name, .node = node};
	fs_unlock(fs);
	(void)fuse_lowlevel_notify_inval_entry(fs->session, node_id(event->directory),
					       name_of(event), event->name.size);
}

/* False if the kernel did not ask. */
static bool end_former(struct fs *fs)
{
	fs_lock(fs);
	const bool was_given = fs->handlers->own_calls.former.was_given;
	fs->handlers->own_calls.former = (struct former_name){0};
	fs_unlock(fs);
	return was_given;
}

static int open_deleted(struct fs *fs, int directory, const struct name_event *deletion)
{
	for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
		begin_former(fs, deletion, deletion->node);
		const int opened = open_name(directory, name_of(deletion));
		if (end_former(fs))
			return opened;
		if (opened >= 0)
			(void)close(opened);
	}
	return -1;
}

/* Appends the steps to a directory, the last one first. False if there is no way. */
static bool find_steps(struct fs *fs, struct node *directory, struct buffer *steps)
{
	while (directory != fs->root) {
		struct step *step = buffer_extend(steps, sizeof *step);
		if (step == NULL)
			return false;
		struct bytes name;
		struct node *above = tree_directory_above(directory, &name);
		*step = (struct step){0};
		if (above != NULL)
			memcpy(step->name, name.data, name.size);
		else if ((step->deletion = inotify_find_deletion(fs, directory)) == NULL)
			return false;
		directory = above != NULL ? above : step->deletion->directory;
	}
	return true;
}

int open_event_directory(struct fs *fs, int root, const struct name_event *event)
{
	struct buffer found = {0};
	fs_lock(fs);
	const bool has_way = find_steps(fs, event->directory, &found);
	fs_unlock(fs);
	const struct step *steps = (const void *)found.data;
	int directory = has_way ? fcntl(root, F_DUPFD_CLOEXEC, 0) : -1;
	for (size_t i = found.size / sizeof *steps; directory >= 0 && i-- > 0;) {
		const int above = directory;
		directory = steps[i].deletion != NULL ? open_deleted(fs, above, steps[i].deletion)
						      : open_name(above, steps[i].name);
		(void)close(above);
	}
	buffer_free(&found);
	return directory;
}

static void raise_deletion(struct fs *fs, int directory, const struct name_event *event)
{
	struct node *node =
		event->node != NULL ? event->node : stand_in_new(fs, event->was_directory);
	bool asked = false;
	for (int attempt = 0; node != NULL && !asked && attempt < ATTEMPTS; attempt++) {
		begin_former(fs, event, node);
		(void)unlinkat(directory, name_of(event), event->was_directory ? AT_REMOVEDIR : 0);
		asked = end_former(fs);
	}
	fs_lock(fs);
	if (node != event->node)
		node_release(node);
	fs_unlock(fs);
}

static void raise_creation(struct fs *fs, int directory, const struct name_event *event,
			   const struct stat *file)
{
	const char *name = name_of(event);
	bool asked = false;
	for (int attempt = 0; !asked && attempt < ATTEMPTS; attempt++) {
		begin_former(fs, event, NULL);
		const int result =
			S_ISDIR(file->st_mode) ? mkdirat(directory, name, 0)
			: S_ISLNK(file->st_mode)
				? symlinkat(".", directory, name)
				: mknodat(directory, name, file->st_mode & S_IFMT, file->st_rdev);
		asked = end_former(fs) || result == 0;
	}
}

/* Setting both times is IN_ATTRIB, and setting the mtime alone is IN_MODIFY. */
static void raise_change(int opened, const struct stat *file)
{
	const struct timespec both[] = {file->st_atim, file->st_mtim};
	const struct timespec mtime[] = {{.tv_nsec = UTIME_OMIT}, file->st_mtim};
	(void)utimensat(opened, "", both, AT_EMPTY_PATH);
	if (!S_ISREG(file->st_mode))
		return;
	(void)utimensat(opened, "", mtime, AT_EMPTY_PATH);
	/* A program cannot be started while it is open for writing. */
	if ((file->st_mode & (S_IXUSR | S_IXGRP | S_IXOTH)) != 0)
		return;
	char path[32];
	(void)snprintf(path, sizeof path, "/proc/self/fd/%d", opened);
	const int writer = open(path, O_WRONLY | O_NONBLOCK | O_CLOEXEC);
	if (writer >= 0)
		(void)close(writer);
}

/* Returns a descriptor of what has the name now, or -1. */
static int open_present(int directory, const struct name_event *event, struct stat *file)
{
	const int opened = open_name(directory, name_of(event));
	if (opened < 0 || fstat(opened, file) == 0)
		return opened;
	(void)close(opened);
	return -1;
}

void raise_event(struct fs *fs, int directory, const struct name_event *event)
{
	struct stat file;
	if (event->change == NAME_DELETED)
		raise_deletion(fs, directory, event);
	int opened = open_present(directory, event, &file);
	if (opened >= 0 && event->change != NAME_CHANGED) {
		(void)close(opened);
		raise_creation(fs, directory, event, &file);
		opened = S_ISREG(file.st_mode) ? open_present(directory, event, &file) : -1;
	}
	if (opened >= 0) {
		raise_change(opened, &file);
		(void)close(opened);
	}
}
