/* Mounting and unmounting through libfuse. */
#include "fs/daemon/session.h"

#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <sys/sysmacros.h>
#include <syslog.h>
#include <unistd.h>

#include "fs/daemon/parallel_lookups.h"
#include "fs/text/escape.h"
#include "fs/text/limits.h"

/* libfuse only logs why it cannot mount. While this is set, its log becomes the error message. */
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
	/*
	 * The kernel's permission checks cost a GETATTR after each change to a directory. They are
	 * left out when only root, who passes them all, can use the mount. ACLs turn them on.
	 */
	if (fs->config.allow_other || fs->config.acl || fs->uid != 0)
		buffer_append(options, BYTES(",default_permissions"));
	if (fs->config.allow_other)
		buffer_append(options, BYTES(",allow_other"));
	if (fs->config.kernel_options != NULL && fs->config.kernel_options[0] != '\0')
		buffer_printf(options, ",%s", fs->config.kernel_options);
	if (fs->immutable)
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

enum error session_mount(struct fs *fs, const struct fuse_lowlevel_ops *handlers)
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

	(void)fail(ERR_IO, "fusermount3 refused");
	mounting = true;
	fuse_set_log_func(log_for_libfuse);
	fs->session = fuse_session_new(&arguments, handlers, sizeof *handlers, fs);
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
	/*
	 * When it is short of memory, libfuse reports success without mounting. The mount at that
	 * path is then someone else's, and must never be unmounted.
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
 * libfuse frees its copy of the path only in fuse_session_unmount. That also unmounts whatever is
 * at the path, unless polling the descriptor gives an error. So the descriptor is first replaced
 * with a broken pipe, which does give one.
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

void session_unmount(struct fs *fs)
{
	if (fs->session == NULL)
		return;
	struct mount_entry entry;
	int root = -1;
	enum error error = mount_locate(fs->identity, &entry);
	if (error == OK)
		error = mount_hold(&entry, &root);
	/*
	 * Check this last: once the connection has ended, another mount may have the same numbers.
	 */
	const bool own = is_connected(fs);
	/* Close before unmounting, since no thread reads the requests that unmounting may cause. */
	close_session(fs);
	if (own && error == OK)
		error = mount_remove_held(&entry, root);
	if (own && error != OK && error != ERR_NOT_FOUND)
		syslog(LOG_WARNING, "%s", SHOWN(bytes_of_string(error_message(error))));
	if (root >= 0)
		(void)close(root);
}
