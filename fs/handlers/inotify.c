/*
 * The thread that raises the events of --inotify. It is a client of the mount like any other, so it
 * holds none of our locks during its calls, and must end while requests are still answered.
 */
#include <fcntl.h>
#include <sys/mount.h>
#include <sys/vfs.h>
#include <syslog.h>
#include <unistd.h>

#include "fs/handlers/raise_event.h"
#include "fs/handlers/request.h"
#include "fs/runtime/fs_lock.h"
#include "fs/runtime/invalidation.h"
#include "fs/text/escape.h"

#define ROUND_SIZE 128
#define LINGER_MS 100

/*
 * The thread's way into the mount. If it may, it uses a detached copy, which does not make the
 * mount busy. That does keep the daemon from learning of an unmount, so it is not kept for long.
 */
struct entrance {
	int root; /* or -1 */
	bool is_copy;
	bool failing; /* the log has been told */
};

static void leave(struct entrance *entrance)
{
	if (entrance->root >= 0)
		(void)close(entrance->root);
	entrance->root = -1;
}

/* If this thread's requests were taken for a program's, they would change files. */
static enum error check_recognized(struct fs *fs, int root)
{
	struct own_calls *calls = &fs->handlers->own_calls;
	struct statfs ignored;
	fs_lock(fs);
	calls->thread = gettid();
	calls->recognized = false;
	fs_unlock(fs);
	if (fstatfs(root, &ignored) != 0)
		return fail_errno("cannot use the mount");
	fs_lock(fs);
	const bool recognized = calls->recognized;
	fs_unlock(fs);
	return recognized ? OK : fail(ERR_UNSUPPORTED, "the kernel does not say who is calling");
}

static enum error enter(struct fs *fs, struct entrance *entrance)
{
	struct mount_entry mount;
	TRY(mount_locate(fs->identity, &mount));
	if (entrance->root >= 0)
		return OK;
	TRY(mount_hold(&mount, &entrance->root));
	const int copy =
		open_tree(entrance->root, "", OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC | AT_EMPTY_PATH);
	entrance->is_copy = copy >= 0;
	if (entrance->is_copy) {
		leave(entrance);
		entrance->root = copy;
	}
	return check_recognized(fs, entrance->root);
}

static void raise_all(struct fs *fs, int root, const struct name_event *const *events, size_t count)
{
	for (size_t i = 0; i < count;) {
		const struct node *node = events[i]->directory;
		const int directory = open_event_directory(fs, root, events[i]);
		for (; i < count && events[i]->directory == node; i++)
			if (directory >= 0)
				raise_event(fs, directory, events[i]);
		if (directory >= 0)
			(void)close(directory);
	}
}

static void run_round(struct fs *fs, struct entrance *entrance)
{
	const struct name_event *events[ROUND_SIZE];
	error_clear();
	fs_lock(fs);
	const size_t count = inotify_take(fs, events, COUNT_OF(events));
	/* A program that gets an event must not find the old version in the kernel's cache. */
	enum error error = fs_await_invalidations(fs);
	fs_unlock(fs);
	if (error == OK)
		error = enter(fs, entrance);
	if (error == OK)
		raise_all(fs, entrance->root, events, count);
	else if (!entrance->failing)
		syslog(LOG_WARNING, "cannot raise inotify events: %s",
		       SHOWN(bytes_of_string(error_message(error))));
	entrance->failing = error != OK;
	if (error != OK || !entrance->is_copy)
		leave(entrance);
	fs_lock(fs);
	inotify_end_round(fs);
	fs_unlock(fs);
}

static void *run(void *context)
{
	struct fs *fs = context;
	struct entrance entrance = {.root = -1};
	for (enum round_start start = ROUND_TIMED_OUT; start != ROUND_NEVER;) {
		start = inotify_begin_round(fs, entrance.root >= 0 ? LINGER_MS : -1);
		if (start == ROUND_BEGUN)
			run_round(fs, &entrance);
		else
			leave(&entrance);
	}
	/* A program may get this thread's number next. */
	fs_lock(fs);
	fs->handlers->own_calls.thread = 0;
	fs_unlock(fs);
	return NULL;
}

enum error inotify_start(struct fs *fs)
{
	return fs->inotify != NULL ? thread_start(&fs->handlers->inotify, "inotify", run, fs) : OK;
}

void inotify_stop(struct fs *fs)
{
	inotify_queue_stop(fs);
	if (fs->handlers != NULL)
		thread_join(&fs->handlers->inotify);
}
