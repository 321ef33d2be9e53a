/* The one place that puts a mount together: it starts each part, and stops them in order. */
#include "fs/daemon/serve.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/eventfd.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "fs/daemon/session.h"
#include "fs/entries/entries.h"
#include "fs/handlers/handlers.h"
#include "fs/runtime/authors.h"
#include "fs/runtime/backlog_gate.h"
#include "fs/runtime/fs_lock.h"
#include "fs/runtime/heap_trim.h"
#include "fs/runtime/inotify_queue.h"
#include "fs/runtime/invalidation.h"
#include "fs/runtime/jobs.h"
#include "fs/runtime/last_error.h"
#include "fs/runtime/pending_request.h"
#include "fs/runtime/request_counts.h"
#include "fs/runtime/scheduler.h"
#include "fs/runtime/syncer.h"
#include "fs/runtime/workers.h"
#include "fs/tree/file_id.h"
#include "fs/tree/tree.h"
#include "fs/txn/registry.h"
#include "fs/virtual/stream_reader.h"
#include "fs/virtual/virtual.h"
#include "mvcc/replica.h"
#include "store/base/clock.h"

static enum error open_root(struct fs *fs)
{
	const int64_t revision = fs->config.revision;
	struct view *view;
	TRY(view_open(fs->mvcc, revision != 0 ? VIEW_PINNED : VIEW_LIVE, revision, &view));
	if (revision != 0)
		view_hide_excluded(view);
	TRY(tree_open(fs, view, &fs->root));
	TRY(txn_registry_create(fs));
	return entries_start(fs);
}

static enum error mount_root(struct fs *fs, const struct fuse_lowlevel_ops *handlers)
{
	if (fs->config.covered == NULL) {
		TRY(open_root(fs));
		return session_mount(fs, handlers);
	}
	TRY(session_mount(fs, handlers));
	TRY(fs->config.covered(fs->config.ready_context));
	return open_root(fs);
}

static enum error start(struct fs *fs, int ended)
{
	TRY(request_counts_create(fs));
	TRY(last_error_create(fs));
	TRY(authors_create(fs));
	TRY(trimmer_create(fs));
	TRY(file_ids_create(fs));
	TRY(virtual_directories_create(fs));
	TRY(waiting_readers_create(fs));
	TRY(handlers_create(fs));
	if (fs->config.inotify && !fs->immutable)
		TRY(inotify_queue_create(fs));
	TRY(pendings_create(fs));
	TRY(jobs_create(fs));
	TRY(syncer_start(fs));
	TRY(gate_start(fs));
	TRY(notifier_start(fs));
	TRY(scheduler_start(fs));
	const struct fuse_lowlevel_ops handlers = handlers_table(fs);
	fs_lock(fs);
	const enum error error = mount_root(fs, &handlers);
	fs_unlock(fs);
	TRY(error);
	TRY(workers_start(fs, ended));
	return inotify_start(fs);
}

static void end_waits(struct fs *fs)
{
	gate_open(fs);
	pendings_end_all(fs);
}

static enum error await_end(struct fs *fs, int ended, int signals)
{
	struct pollfd sources[] = {{.fd = ended, .events = POLLIN},
				   {.fd = signals, .events = POLLIN}};
	while (poll(sources, COUNT_OF(sources), -1) < 0)
		if (errno != EINTR)
			return fail_errno("cannot wait for the end of the mount");
	if (sources[0].revents == 0) {
		end_waits(fs);
		fs_lock(fs);
		(void)tree_collect_mapped_writes(fs->root, NULL); /* nothing cancels this thread */
		fs_unlock(fs);
	}
	return OK;
}

/* Saves the files that are still open, and releases every node. */
static enum error close_root(struct fs *fs)
{
	if (fs->root == NULL)
		return OK;
	fs_lock(fs);
	handlers_close_all(fs);
	txn_registry_free(fs);
	entries_stop(fs);
	const enum error error = tree_save_open_files(fs->root);
	tree_close(fs->root);
	handlers_forget_all(fs);
	struct node *root = fs->root;
	fs->root = NULL;
	node_release(root);
	fs_unlock(fs);
	return error;
}

static enum error stop(struct fs *fs)
{
	end_waits(fs);
	/*
	 * These two may be waiting for a request to be answered, so stop them before the
	 * workers.
	 */
	inotify_stop(fs);
	notifier_stop(fs);
	workers_stop(fs);
	gate_stop(fs);
	syncer_drain(fs);
	scheduler_stop(fs);
	inotify_queue_free(fs);
	const enum error error = close_root(fs);
	char reason[1024];
	(void)snprintf(reason, sizeof reason, "%s", error_message(error));
	session_unmount(fs);
	jobs_free(fs);
	syncer_free(fs);
	pendings_free(fs);
	waiting_readers_free(fs);
	scheduler_free(fs);
	trimmer_free(fs);
	notifier_free(fs);
	handlers_free(fs);
	virtual_directories_free(fs);
	file_ids_free(fs);
	authors_free(fs);
	last_error_free(fs);
	request_counts_free(fs);
	return error != OK ? fail(error, "%s", reason) : OK;
}

static enum error serve(struct fs *fs, int ended, int signals)
{
	enum error error = start(fs, ended);
	if (error == OK)
		error = await_end(fs, ended, signals);
	char reason[1024];
	(void)snprintf(reason, sizeof reason, "%s", error_message(error));
	const enum error stopped = stop(fs);
	if (error != OK)
		return fail(error, "%s", reason);
	if (!fs->initialized)
		return fail(ERR_IO, "the mount at %s ended before it had answered the kernel",
			    fs->config.mountpoint);
	return stopped;
}

/* The store's creation time, which is the same at every mount. For a store in memory, it is now. */
static struct timespec birth_time(const char *store)
{
	struct statx status;
	if (store[0] != '/' || statx(AT_FDCWD, store, 0, STATX_BTIME, &status) != 0 ||
	    (status.stx_mask & STATX_BTIME) == 0)
		return clock_now(CLOCK_REALTIME);
	return (struct timespec){status.stx_btime.tv_sec, status.stx_btime.tv_nsec};
}

enum error fs_serve(struct mvcc *mvcc, const struct fs_config *config)
{
	struct fs fs = {
		.mvcc = mvcc,
		.config = *config,
		.uid = getuid(),
		.gid = getgid(),
		.default_time = birth_time(config->source),
		.catch_up = tree_catch_up,
	};
	fs.config.read_only = config->read_only || config->revision != 0;
	/* A converter can fail, and then the open has to. */
	fs.immutable = fs.config.read_only && mvcc_upstream(mvcc) == NULL &&
		       config->textconv.command == NULL;

	sigset_t endings;
	(void)sigemptyset(&endings);
	(void)sigaddset(&endings, SIGTERM);
	(void)sigaddset(&endings, SIGINT);
	(void)sigaddset(&endings, SIGHUP);
	const int signals = signalfd(-1, &endings, SFD_CLOEXEC);
	if (signals < 0)
		return fail_errno("cannot watch for signals");
	const int ended = eventfd(0, EFD_CLOEXEC);
	enum error error = ended >= 0 ? fs_lock_create(&fs) : fail_errno("cannot make an eventfd");
	if (error == OK)
		error = workers_create(&fs);
	if (error == OK)
		error = serve(&fs, ended, signals);
	workers_free(&fs);
	fs_lock_free(&fs);
	if (ended >= 0)
		(void)close(ended);
	(void)close(signals);
	return error;
}
