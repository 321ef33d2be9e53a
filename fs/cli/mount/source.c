/* Opening what is to be mounted, readying the mountpoint, and undoing both. */
#include "fs/cli/mount/source.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/cli/common/mount_find.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/terminal.h"
#include "fs/cli/mount/mount_probe.h"
#include "fs/text/notice.h"
#include "fs/text/revision.h"
#include "mvcc/etcd/files/snapshot.h"
#include "store/base/clock.h"

#define RETRY_MS 20
#define SIGNAL_GRACE_MS 500 /* for a daemon that was just signalled to leave the mount table */
#define CLOSING_WAIT_MS 30000
#define SAY_WAITING_AFTER_MS 2000

/* Makes `path`, whose own mode is `mode`, and its parents. */
static enum error make_directories(const char *path, mode_t mode, size_t *made_at)
{
	char partial[PATH_MAX];
	const size_t whole = strlen(path);
	for (size_t size = 1; size <= whole; size++) {
		if (path[size] != '/' && path[size] != '\0')
			continue;
		(void)snprintf(partial, sizeof partial, "%.*s", (int)size, path);
		if (access(partial, F_OK) == 0)
			continue;
		if (mkdir(partial, size == whole ? mode : 0777) == 0)
			*made_at = *made_at != 0 ? *made_at : size;
		else if (errno != EEXIST)
			return fail_errno("cannot make the directory %s", partial);
	}
	return OK;
}

static void unmake_directories(const char *path, size_t made_at)
{
	char partial[PATH_MAX];
	for (size_t size = strlen(path); made_at != 0 && size >= made_at; size--) {
		if (path[size] != '/' && path[size] != '\0')
			continue;
		(void)snprintf(partial, sizeof partial, "%.*s", (int)size, path);
		(void)rmdir(partial);
	}
}

/* Counts a directory's entries, and unlinks them if asked to. A fresh ext4 counts as empty. */
static size_t count_entries(const char *path, bool unlinking)
{
	DIR *directory = opendir(path);
	if (directory == NULL)
		return SIZE_MAX;
	size_t count = 0;
	for (const struct dirent *entry; (entry = readdir(directory)) != NULL;) {
		if (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0 ||
		    strcmp(entry->d_name, "lost+found") == 0)
			continue;
		count++;
		if (unlinking && unlinkat(dirfd(directory), entry->d_name, 0) != 0)
			(void)unlinkat(dirfd(directory), entry->d_name, AT_REMOVEDIR);
	}
	(void)closedir(directory);
	return count;
}

/* Fails if a signal has asked us to stop. Those signals are blocked, so they show as pending. */
static enum error check_interruption(void)
{
	sigset_t pending;
	if (sigpending(&pending) == 0 &&
	    (sigismember(&pending, SIGINT) == 1 || sigismember(&pending, SIGTERM) == 1 ||
	     sigismember(&pending, SIGHUP) == 1))
		return fail(ERR_INTERRUPTED, "interrupted; nothing was mounted");
	return OK;
}

static void pause_briefly(void)
{
	const struct timespec pause = timespec_of_ms(RETRY_MS);
	(void)nanosleep(&pause, NULL);
}

/* Whether the store is held by a daemon that is serving a mount, and not shutting down. */
static bool is_being_served(const char *store)
{
	struct mount_entry entry;
	return mount_find(MOUNT_OF_STORE, store, &entry) == OK &&
	       mount_probe(entry.mountpoint) != MOUNT_DEAD;
}

static enum error open_when_free(const struct mvcc_config *config, struct source *source)
{
	const char *path = config->store.path;
	const int64_t started = clock_steady_ms();
	bool said = !isatty(STDERR_FILENO);
	for (bool last_try = false;; pause_briefly()) {
		const bool was_empty = count_entries(path, false) == 0;
		const enum error error = mvcc_open(config, &source->mvcc);
		source->store_is_new = error == OK && was_empty && mvcc_revision(source->mvcc) == 1;
		if (error != ERR_BUSY || last_try)
			return error;
		TRY(check_interruption());
		const int64_t waited = clock_steady_ms() - started;
		last_try = waited >= CLOSING_WAIT_MS ||
			   (waited >= SIGNAL_GRACE_MS && is_being_served(path));
		if (waited >= SAY_WAITING_AFTER_MS && !said && !last_try) {
			cli_say("waiting for another process to let go of %s", path);
			said = true;
		}
	}
}

static enum error open_snapshot(const char *path, struct source *source)
{
	struct progress_bar bar;
	progress_bar_begin(&bar, "Reading");
	struct snapshot_summary summary;
	const enum error error = snapshot_open(path, &bar.progress, &summary, &source->mvcc);
	progress_bar_end(&bar);
	if (error == OK)
		snapshot_tell(&summary, cli_say);
	return error;
}

static enum error open_keyspace(const struct mount_plan *plan, bool upgrades, struct source *source)
{
	const char *path = plan->paths.store;
	if (plan->kind == SOURCE_SNAPSHOT)
		return open_snapshot(path, source);
	struct mvcc_config config = plan->options.mvcc;
	config.store.path = path;
	config.store.create = true;
	config.store.read_only = config.read_only && plan->options.cluster.endpoints == NULL;
	config.store.keeps_format = !upgrades;
	config.store.holder = plan->paths.mountpoint;
	if (plan->kind == SOURCE_MEMORY)
		return mvcc_open(&config, &source->mvcc);

	TRY(make_directories(path, 0700, &source->store_made_at));
	if (access(path, R_OK | X_OK) != 0)
		return fail_errno("cannot read the store %s", path);
	if (access(path, W_OK) != 0) {
		if (!config.read_only || plan->options.cluster.endpoints != NULL)
			return fail_errno("cannot write to the store %s", path);
		config.store.create = false;
		config.store.inspect = true;
	}
	return open_when_free(&config, source);
}

/* Clears dead mounts, and gives a live one a moment to end. */
static enum error free_mountpoint(const char *mountpoint)
{
	const int64_t started = clock_steady_ms();
	for (;; pause_briefly()) {
		struct mount_entry entry;
		const enum error found = mount_find(MOUNT_AT, mountpoint, &entry);
		if (found != OK)
			return found == ERR_NOT_FOUND ? OK : found;
		const bool overdue = clock_steady_ms() - started >= SIGNAL_GRACE_MS;
		if (mount_probe(mountpoint) == MOUNT_DEAD) {
			/* It fails, harmlessly, if an ending daemon has just done the same. */
			const enum error error = mount_clear_dead(mountpoint);
			if (error != OK && overdue)
				return error;
		} else if (overdue) {
			return fail(ERR_BUSY, "%s is already mounted at %s; unmount it first",
				    entry.store, mountpoint);
		}
	}
}

static enum error ready_mountpoint(const char *path, struct source *source)
{
	TRY(free_mountpoint(path));
	TRY(make_directories(path, 0777, &source->mountpoint_made_at));
	struct stat status;
	if (stat(path, &status) != 0)
		return fail_errno("cannot mount at %s", path);
	if (!S_ISDIR(status.st_mode))
		return fail(ERR_NOT_DIRECTORY, "cannot mount at %s: it is not a directory", path);
	if (geteuid() != 0 && access(path, W_OK) != 0)
		return fail(ERR_DENIED, "cannot mount at %s: you need permission to write to it",
			    path);
	source->beneath = open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);
	return source->beneath >= 0 ? OK : fail_errno("cannot mount at %s", path);
}

/* An upgrade cannot be undone, so it waits until all that can be checked without it has passed. */
static enum error upgrade_if_needed(const struct mount_plan *plan, struct source *source)
{
	const bool follows = plan->options.cluster.endpoints != NULL;
	if (plan->kind != SOURCE_DIRECTORY || (plan->options.mvcc.read_only && !follows) ||
	    store_is_writable(mvcc_store(source->mvcc)))
		return OK;
	TRY(follows ? cluster_check_store(source->mvcc, &plan->options.cluster)
		    : cluster_refuse_replica(source->mvcc));
	TRY(check_interruption());
	TRY(ready_mountpoint(plan->paths.mountpoint, source));
	struct mvcc *unchanged = source->mvcc;
	source->mvcc = NULL;
	TRY(mvcc_close(unchanged));
	return open_keyspace(plan, true, source);
}

enum error source_open(const struct mount_plan *plan, struct source *source)
{
	const struct mount_options *options = &plan->options;
	TRY(open_keyspace(plan, false, source));
	TRY(upgrade_if_needed(plan, source));
	struct cluster_config cluster = options->cluster;
	cluster.store_directory = plan->kind != SOURCE_MEMORY ? plan->paths.store : NULL;
	if (cluster.endpoints != NULL)
		TRY(cluster_attach(source->mvcc, &cluster, &source->cluster));
	else if (!options->mvcc.read_only)
		TRY(cluster_refuse_replica(source->mvcc));
	if (options->revision != NULL)
		TRY(revision_resolve_text(source->mvcc, bytes_of_string(options->revision),
					  &source->revision));
	cli_say_notices(notice_lines());
	TRY(check_interruption());
	return ready_mountpoint(plan->paths.mountpoint, source);
}

enum error source_close(struct source *source)
{
	if (source->beneath >= 0)
		(void)close(source->beneath);
	cluster_detach(source->cluster);
	return source->mvcc != NULL ? mvcc_close(source->mvcc) : OK;
}

void source_abandon(const struct mount_plan *plan, struct source *source)
{
	cluster_detach(source->cluster);
	source->cluster = NULL;
	/* While the store is held, no other process can have put anything in it. */
	if (source->store_is_new)
		(void)count_entries(plan->paths.store, true);
	(void)source_close(source);
	unmake_directories(plan->paths.mountpoint, source->mountpoint_made_at);
	unmake_directories(plan->paths.store, source->store_made_at);
}
