/* `revfs unmount`: a last sync, the unmount, and the wait for the daemon to release the store. */
#include "fs/cli/mount/unmount.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <sys/pidfd.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/cli/common/mount_find.h"
#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/mount/commands.h"
#include "fs/cli/mount/last_sync.h"
#include "fs/cli/mount/mount_probe.h"
#include "fs/cli/mount/mount_users.h"
#include "store/base/clock.h"
#include "store/store.h"

#define BUSY_GRACE_MS 500 /* for programs that are just ending */
#define RETRY_MS 20
#define ENDING_GRACE_MS 1000
#define ENDING_WAIT_MS 120000

struct unmount {
	const struct mount_entry *mount;
	struct last_sync sync;
	int daemon; /* a descriptor for its process, or -1 if this user cannot know it */
};

/*
 * Opens a descriptor for the daemon's process. If the daemon runs in another PID namespace, its
 * number belongs to an unrelated process here.
 */
static int open_daemon(const struct mount_entry *mount, pid_t pid)
{
	char path[64];
	struct stat process;
	(void)snprintf(path, sizeof path, "/proc/%d", (int)pid);
	const bool plausible = stat(path, &process) == 0 && process.st_uid == mount->uid &&
			       process_serves_fuse(pid, mount);
	return plausible ? pidfd_open(pid, 0) : -1;
}

/* Fails if there are unsaved writes that the mount may still be able to save. */
static enum error save_everything(struct unmount *unmount)
{
	const struct last_sync *sync = &unmount->sync;
	TRY(last_sync_run(unmount->mount, &unmount->sync));
	if (unmount->daemon < 0)
		unmount->daemon = open_daemon(unmount->mount, sync->daemon);
	if (sync->error == OK || sync->permanent)
		return OK;
	if (sync->daemon == 0)
		return fail(sync->error, "%s stays mounted: %s", unmount->mount->mountpoint,
			    sync->reason);
	return fail(sync->error,
		    "%s stays mounted: %.700s; remove the cause and try again, or give up what is "
		    "unsaved by sending SIGTERM to process %d",
		    unmount->mount->mountpoint, sync->reason, (int)sync->daemon);
}

struct sibling_search {
	const struct mount_entry *mount;
	struct mount_entry *sibling;
	bool found;
};

static bool take_sibling(void *context, const struct mount_entry *row)
{
	struct sibling_search *search = context;
	const struct mount_identity own = search->mount->identity;
	search->found = row->identity.device == own.device && row->identity.id != own.id &&
			strcmp(row->store, search->mount->store) == 0;
	if (search->found)
		*search->sibling = *row;
	return !search->found;
}

/* Another mount that the same daemon serves, such as a bind mount. */
static bool find_sibling(const struct mount_entry *mount, struct mount_entry *sibling)
{
	struct sibling_search search = {.mount = mount, .sibling = sibling};
	return mounts_each(take_sibling, &search) == OK && search.found;
}

/*
 * Unmounts while watchers have the mount open. Their watches end when the daemon exits, which it
 * does not if it has another mount to serve.
 */
static enum error remove_watched(const struct unmount *unmount)
{
	struct mount_entry sibling;
	int root;
	TRY(mount_hold(unmount->mount, &root));
	const enum error error = mount_remove_held(unmount->mount, root);
	(void)close(root);
	TRY(error);
	if (!find_sibling(unmount->mount, &sibling) &&
	    pidfd_send_signal(unmount->daemon, SIGTERM, NULL, 0) != 0 && errno != ESRCH)
		return fail_errno("cannot end the daemon of %s", unmount->mount->mountpoint);
	return OK;
}

/* Checks for users before the sync, so that a refused unmount saves no half-written file. */
static enum error try_detach(struct unmount *unmount, bool *busy)
{
	bool any_listener;
	*busy = true;
	if (unmount->mount->uid != 0)
		mount_pause_inotify(unmount->mount);
	TRY(mount_check_users(unmount->mount, &any_listener));
	*busy = false;
	TRY(save_everything(unmount));
	const enum error error = mount_remove(unmount->mount);
	if (error != ERR_BUSY)
		return error;
	*busy = true;
	TRY(mount_check_loop_devices(unmount->mount));
	if (any_listener && unmount->daemon >= 0) {
		*busy = false;
		return remove_watched(unmount);
	}
	if (any_listener)
		return error;
	return fail(ERR_BUSY,
		    "%s is busy: another user's process is using it, or a program is waiting to "
		    "open a file there",
		    unmount->mount->mountpoint);
}

static enum error detach(struct unmount *unmount)
{
	const int64_t deadline = clock_steady_ms() + BUSY_GRACE_MS;
	for (;; (void)poll(NULL, 0, RETRY_MS)) {
		bool busy;
		const enum error error = try_detach(unmount, &busy);
		if (!busy || clock_steady_ms() >= deadline)
			return error;
	}
}

/* Waits for the daemon to exit or, if its process is unknown, for the store to be released. */
static bool ends_within(const struct unmount *unmount, int timeout_ms)
{
	if (unmount->daemon >= 0)
		return poll(&(struct pollfd){.fd = unmount->daemon, .events = POLLIN}, 1,
			    timeout_ms) > 0;
	const struct store_config config = {
		.path = unmount->mount->store, .inspect = true, .wait_ms = timeout_ms};
	struct store *store;
	const enum error error = store_open(&config, &store);
	if (error == OK)
		(void)store_close(store);
	return error != ERR_BUSY;
}

static enum error wait_for_exit(const struct unmount *unmount)
{
	const struct mount_entry *mount = unmount->mount;
	if (ends_within(unmount, ENDING_GRACE_MS))
		return OK;
	struct mount_entry sibling;
	if (find_sibling(mount, &sibling) && mount_probe(sibling.mountpoint) != MOUNT_DEAD &&
	    !ends_within(unmount, 0))
		return fail(ERR_BUSY, "%s is unmounted, but %s is still mounted at %s",
			    mount->mountpoint, mount->store, sibling.mountpoint);
	/* A copy of the mount in another namespace would keep the daemon serving. */
	if (unmount->daemon >= 0)
		(void)pidfd_send_signal(unmount->daemon, SIGTERM, NULL, 0);
	if (ends_within(unmount, ENDING_WAIT_MS))
		return OK;
	return fail(ERR_BUSY, "%s is unmounted, but its daemon has not let go of %s yet",
		    mount->mountpoint, mount->store);
}

static enum error unmount_live(const struct mount_entry *mount)
{
	struct unmount unmount = {.mount = mount, .daemon = -1};
	enum error error = detach(&unmount);
	if (error == OK)
		error = wait_for_exit(&unmount);
	if (unmount.daemon >= 0)
		(void)close(unmount.daemon);
	if (error == OK && unmount.sync.error != OK)
		return fail(ERR_IO, "%s is unmounted, but its last saves may be lost: %s",
			    mount->mountpoint, unmount.sync.reason);
	return error;
}

enum error unmount_path(const char *typed)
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
	/* Our own working directory must not keep the mount busy. */
	if (chdir("/") != 0)
		return fail_errno("cannot enter /");
	switch (mount_probe(path)) {
	case MOUNT_ALIVE:
		return unmount_live(&entry);
	case MOUNT_DEAD:
		return mount_clear_dead(path);
	default:
		return fail(ERR_UNAVAILABLE,
			    "the daemon of %s does not answer; continue or kill it, and try again",
			    typed);
	}
}

static int run_unmount(struct arguments *arguments)
{
	const int status = cli_parse(arguments, NULL, 0, 1, 1);
	return status != EXIT_DONE ? status : cli_finish(unmount_path(arguments->words[0]));
}

const struct command command_unmount = {
	.name = "unmount",
	.summary = "end a mount, with everything on disk",
	.usage = "MOUNTPOINT",
	.help = "Ends the mount, and returns once all is on disk and its store is free. A mount\n"
		"that a program is using stays, and that program is named; one that is only being\n"
		"watched ends, and so do the watches. It also clears a dead mount.\n"
		"\n"
		"If something written cannot be saved, as on a full disk, the mount stays. Make\n"
		"room and try again, or send its daemon SIGTERM to give those bytes up.",
	.example = "revfs unmount mnt",
	.run = run_unmount,
};
