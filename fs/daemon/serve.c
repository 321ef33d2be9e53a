/* The life of a mount: setting it up, waiting for its end, and taking it down in order. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/signalfd.h>
#include <sys/sysmacros.h>
#include <syslog.h>
#include <unistd.h>

#include "fs/entries/entries.h"
#include "fs/handlers/handlers.h"
#include "fs/runtime/threads.h"
#include "fs/text/escape.h"
#include "fs/text/limits.h"
#include "fs/tree/tree.h"
#include "mvcc/replica.h"
#include "store/base/clock.h"

/* libfuse logs why it cannot mount, and returns no more than -1. */
static _Thread_local bool mounting;

static void log_for_libfuse(enum fuse_log_level level, const char *format, va_list arguments)
{
	char text[512];
	if (vsnprintf(text, sizeof text, format, arguments) < 0)
		return;
	text[strcspn(text, "\n")] = '\0';
	if (mounting)
		(void)fail(ERR_IO, "%s", text);
	else
		syslog((int)level, "%s", text);
}

static void append_mount_options(const struct fs *fs, struct buffer *options)
{
	buffer_append(options, BYTES("subtype=revfs,fsname="));
	for (const char *at = fs->config.source; *at != '\0'; at++) {
		if (*at == ',' || *at == '\\')
			buffer_append_byte(options, '\\');
		buffer_append_byte(options, (uint8_t)*at);
	}
	/* The kernel's checks cost a GETATTR after each change to a directory. Root passes all. */
	if (fs->config.allow_other || fs->uid != 0)
		buffer_append(options, BYTES(",default_permissions"));
	if (fs->config.allow_other)
		buffer_append(options, BYTES(",allow_other"));
	if (fs->config.kernel_options != NULL && fs->config.kernel_options[0] != '\0')
		buffer_printf(options, ",%s", fs->config.kernel_options);
	if (fs->frozen)
		buffer_append(options, BYTES(",ro"));
}

/*
 * The kernel reads ahead the lesser of this setting, 128 KiB at first, and what INIT asks for. Only
 * root may raise it; for anyone else large reads are just slower.
 */
static void widen_read_ahead(dev_t device)
{
	char path[64];
	(void)snprintf(path, sizeof path, "/sys/class/bdi/%u:%u/read_ahead_kb", major(device),
		       minor(device));
	const int setting = open(path, O_WRONLY | O_CLOEXEC);
	if (setting < 0)
		return;
	(void)dprintf(setting, "%d\n", READ_AHEAD_KIB);
	(void)close(setting);
}

static enum error mount_session(struct fs *fs)
{
	struct mount_identity beneath = {0};
	(void)mount_identify(AT_FDCWD, fs->config.mountpoint, &beneath);
	struct buffer options = {0};
	append_mount_options(fs, &options);
	if (buffer_string(&options) == NULL) {
		buffer_free(&options);
		return ERR_NO_MEMORY;
	}
	char *words[] = {"revfs", "-o", (char *)options.data};
	struct fuse_args arguments = FUSE_ARGS_INIT(COUNT_OF(words), words);
	const struct fuse_lowlevel_ops operations = handlers_table(fs);

	(void)fail(ERR_IO, "fusermount3 refused");
	mounting = true;
	fuse_set_log_func(log_for_libfuse);
	fs->session = fuse_session_new(&arguments, &operations, sizeof operations, fs);
	if (fs->session != NULL && fuse_session_mount(fs->session, fs->config.mountpoint) != 0) {
		fuse_session_destroy(fs->session);
		fs->session = NULL;
	}
	mounting = false;
	fuse_opt_free_args(&arguments);
	buffer_free(&options);
	if (fs->session == NULL)
		return error_context(ERR_IO, "cannot mount %s", fs->config.mountpoint);
	struct mount_identity identity;
	if (!mount_identify(AT_FDCWD, fs->config.mountpoint, &identity))
		return fail_errno("cannot find the new mount at %s", fs->config.mountpoint);
	/* Short of memory, libfuse reports a mount that it has not made. What is there is not ours.
	 */
	if (mount_is_same(identity, beneath))
		return fail(ERR_IO, "cannot mount %s: libfuse made no mount",
			    fs->config.mountpoint);
	fs->identity = identity;
	widen_read_ahead(fs->identity.device);
	TRY(allow_parallel_lookups(fs));
	return guardian_guard(fs->config.guardian, fuse_session_fd(fs->session));
}

static bool is_connected(const struct fs *fs)
{
	struct pollfd device = {.fd = fuse_session_fd(fs->session)};
	return poll(&device, 1, 0) == 0;
}

/*
 * libfuse frees its copy of the path only in fuse_session_unmount, which also unmounts whatever is
 * at that path, unless the descriptor polls as an error. The end of a broken pipe does.
 */
static void close_session(struct fs *fs)
{
	int ends[2];
	if (pipe2(ends, O_CLOEXEC) == 0) {
		(void)close(ends[0]);
		if (dup3(ends[1], fuse_session_fd(fs->session), O_CLOEXEC) >= 0)
			fuse_session_unmount(fs->session);
		(void)close(ends[1]);
	}
	fuse_session_destroy(fs->session);
	fs->session = NULL;
	guardian_stop(fs->config.guardian);
}

/* Takes this mount off, wherever it is now. One that another covers is left behind, dead. */
static void unmount_session(struct fs *fs)
{
	struct mount_entry entry;
	int root = -1;
	enum error error = mount_locate(fs->identity, &entry);
	if (error == OK)
		error = mount_hold(&entry, &root);
	/* Asked last: once the connection has ended, the numbers may be those of another mount. */
	const bool own = is_connected(fs);
	/* First, since nothing reads the requests that unmounting may cause. */
	close_session(fs);
	if (own && error == OK)
		error = mount_remove_held(&entry, root);
	if (own && error != OK && error != ERR_NOT_FOUND)
		syslog(LOG_WARNING, "%s", SHOWN(bytes_of_string(error_message(error))));
	if (root >= 0)
		(void)close(root);
}

static enum error open_root(struct fs *fs)
{
	const int64_t revision = fs->config.revision;
	struct view *view;
	TRY(view_open(fs->mvcc, revision != 0 ? VIEW_PINNED : VIEW_LIVE, revision, &view));
	TRY(tree_open(fs, view, &fs->root));
	return entries_start(fs);
}

static enum error start(struct fs *fs, int ended)
{
	TRY(handlers_create(fs));
	TRY(pendings_create(fs));
	TRY(jobs_create(fs));
	TRY(syncer_start(fs));
	TRY(gate_start(fs));
	TRY(notifier_start(fs));
	TRY(scheduler_start(fs));
	fs_lock(fs);
	enum error error = open_root(fs);
	if (error == OK)
		error = mount_session(fs);
	fs_unlock(fs);
	TRY(error);
	return workers_start(fs, ended);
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
		tree_collect_mapped_writes(fs->root, NULL);
		fs_unlock(fs);
	}
	return OK;
}

/* Saves what is still open, and lets go of every node. */
static enum error close_root(struct fs *fs)
{
	if (fs->root == NULL)
		return OK;
	fs_lock(fs);
	handlers_close_all(fs);
	if (fs->views != NULL)
		entries_stop(fs);
	const enum error error = tree_save_open_files(fs->root);
	tree_retire(fs->root);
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
	/* The notifier may be waiting for a request to be answered, so it goes first. */
	notifier_stop(fs);
	workers_stop(fs);
	gate_stop(fs);
	syncer_drain(fs);
	scheduler_stop(fs);
	const enum error error = close_root(fs);
	char reason[1024];
	(void)snprintf(reason, sizeof reason, "%s", error_message(error));
	if (fs->session != NULL)
		unmount_session(fs);
	jobs_free(fs);
	syncer_free(fs);
	pendings_free(fs);
	scheduler_free(fs);
	notifier_free(fs);
	handlers_free(fs);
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
	if (!fs->greeted)
		return fail(ERR_IO, "the mount at %s ended before it had answered the kernel",
			    fs->config.mountpoint);
	return stopped;
}

/* Unlike the time of the mount, it stays the same. A store in memory is born now. */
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
	};
	fs.config.read_only = config->read_only || config->revision != 0;
	fs.frozen = fs.config.read_only && mvcc_upstream(mvcc) == NULL;

	sigset_t endings;
	(void)sigemptyset(&endings);
	(void)sigaddset(&endings, SIGTERM);
	(void)sigaddset(&endings, SIGINT);
	(void)sigaddset(&endings, SIGHUP);
	const int signals = signalfd(-1, &endings, SFD_CLOEXEC);
	if (signals < 0)
		return fail_errno("cannot watch for signals");
	const int ended = eventfd(0, EFD_CLOEXEC);
	enum error error = ended >= 0 ? workers_create(&fs) : fail_errno("cannot make an eventfd");
	if (error == OK)
		error = serve(&fs, ended, signals);
	workers_free(&fs);
	if (ended >= 0)
		(void)close(ended);
	(void)close(signals);
	return error;
}
