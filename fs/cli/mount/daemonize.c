/* Becoming a daemon: the fork, the descriptors, the log, and saying that the mount is ready. */
#include "fs/cli/mount/daemonize.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <syslog.h>
#include <unistd.h>

#include "fs/cli/common/output.h"
#include "fs/cli/mount/source.h"
#include "fs/cli/mount/system_files.h"
#include "fs/cli/originals/hidden.h"
#include "fs/daemon/serve.h"
#include "fs/text/escape.h"
#include "store/disk/directory.h"

#define READY_FD 3 /* in the background, the pipe to the command that waits */

struct daemon {
	const struct mount_plan *plan;
	struct guardian guardian;
	/*
	 * libfuse and fusermount3 explain a failed mount only on stderr, so stderr is redirected to
	 * a file while they run.
	 */
	int real_stderr;
	int caught_stderr;
	atomic_bool ready;
	bool upgraded;
	struct buffer warning; /* about the files that the mount hides */
};

static void print_hint(const struct mount_options *options)
{
	if (!isatty(STDOUT_FILENO))
		return;
	const char *shown = SHOWN(bytes_of_string(options->mountpoint));
	const char *slash = bytes_ends_with(bytes_of_string(shown), '/') ? "" : "/";
	printf("Mounted. Every revision is in %s%s@rev; cat %s%s@ctl shows the status.\n", shown,
	       slash, shown, slash);
	(void)fflush(stdout);
}

static void announce_upgrade(const struct mount_plan *plan)
{
	const char *store = SHOWN(bytes_of_string(plan->paths.store));
	if (!isatty(STDERR_FILENO)) {
		syslog(LOG_NOTICE, "%s is now in format %d", store, STORE_FORMAT);
		return;
	}
	cli_say("%s is now in format %d, which older versions of revfs cannot open", store,
		STORE_FORMAT);
	cli_say("its history is packed in the background; `revfs defrag` does that now, and shows "
		"its progress");
}

/* The protocol of sd_notify(3). */
static void notify_systemd(void)
{
	const char *path = getenv("NOTIFY_SOCKET");
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	const size_t size = path != NULL ? strlen(path) : 0;
	if (size == 0 || size >= sizeof address.sun_path)
		return;
	memcpy(address.sun_path, path, size);
	if (path[0] == '@')
		address.sun_path[0] = '\0';
	const struct bytes message = BYTES("READY=1\n");
	const int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	if (fd < 0 || sendto(fd, message.data, message.size, 0, (struct sockaddr *)&address,
			     (socklen_t)(offsetof(struct sockaddr_un, sun_path) + size)) < 0)
		syslog(LOG_WARNING, "cannot tell systemd that the mount is ready: %m");
	if (fd >= 0)
		(void)close(fd);
}

static enum error catch_stderr(struct daemon *daemon)
{
	daemon->real_stderr = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
	daemon->caught_stderr = memfd_create("stderr", MFD_CLOEXEC);
	if (daemon->real_stderr < 0 || daemon->caught_stderr < 0 ||
	    dup2(daemon->caught_stderr, STDERR_FILENO) < 0)
		return fail_errno("cannot start the daemon");
	return OK;
}

/* Restores stderr, and copies what was written to it meanwhile into `text`. */
static void release_stderr(struct daemon *daemon, char *text, size_t capacity)
{
	text[0] = '\0';
	if (daemon->real_stderr >= 0) {
		(void)dup2(daemon->real_stderr, STDERR_FILENO);
		(void)close(daemon->real_stderr);
	}
	if (daemon->caught_stderr >= 0) {
		const ssize_t size = pread(daemon->caught_stderr, text, capacity - 1, 0);
		text[size > 0 ? size : 0] = '\0';
		(void)close(daemon->caught_stderr);
	}
}

/*
 * Replaces the standard descriptors. A caller that reads our output through a pipe waits until
 * every copy of that pipe is closed.
 */
static void leave_terminal(void)
{
	const int nowhere = open("/dev/null", O_RDWR | O_CLOEXEC);
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO && nowhere >= 0; fd++)
		(void)dup2(nowhere, fd);
	if (nowhere >= 0)
		(void)close(nowhere);
}

static void on_ready(void *context)
{
	struct daemon *daemon = context;
	const struct mount_plan *plan = daemon->plan;
	char caught[PATH_MAX];
	release_stderr(daemon, caught, sizeof caught);
	(void)fputs(caught, stderr);
	atomic_store(&daemon->ready, true);
	if (daemon->upgraded)
		announce_upgrade(plan);
	if (daemon->warning.size > 0 && buffer_string(&daemon->warning) != NULL)
		cli_say("%s", buffer_string(&daemon->warning));
	if (plan->hooks != NULL)
		plan->hooks->ready(plan->hooks);
	else
		print_hint(&plan->options);
	if (plan->options.foreground) {
		notify_systemd();
		return;
	}
	leave_terminal();
	if (write(READY_FD, "", 1) != 1)
		syslog(LOG_NOTICE, "the command that asked for the mount has gone");
	(void)close(READY_FD);
}

static enum error on_covered(void *context)
{
	struct mount_hooks *hooks = ((struct daemon *)context)->plan->hooks;
	return hooks->covered(hooks);
}

static enum error serve(struct daemon *daemon, const struct source *source)
{
	const struct mount_plan *plan = daemon->plan;
	if (plan->hooks != NULL)
		TRY(plan->hooks->opened(plan->hooks, source->mvcc, source->beneath));
	else
		hidden_files_describe(source->beneath, plan->paths.mountpoint, plan->paths.store,
				      plan->options.fs.prefix, &daemon->warning);
	TRY(system_files_preload(plan->paths.mountpoint));
	struct fs_config config = plan->options.fs;
	config.source = plan->paths.store;
	config.mountpoint = plan->paths.mountpoint;
	config.revision = source->revision;
	config.read_only |= plan->kind == SOURCE_SNAPSHOT;
	config.guardian = &daemon->guardian;
	config.ready = on_ready;
	config.covered = plan->hooks != NULL ? on_covered : NULL;
	config.ready_context = daemon;
	struct store_status status;
	store_status(mvcc_store(source->mvcc), &status);
	daemon->upgraded = status.upgraded;

	if (chdir("/") != 0)
		return fail_errno("cannot enter /");
	/* Up to this point, Ctrl-C or the death of the waiting command cancels the mount. */
	if (!plan->options.foreground && (setsid() < 0 || prctl(PR_SET_PDEATHSIG, 0) != 0))
		return fail_errno("cannot detach from the terminal");
	enum error error = catch_stderr(daemon);
	if (error == OK)
		error = fs_serve(source->mvcc, &config);
	if (atomic_load(&daemon->ready))
		return error;

	char caught[PATH_MAX];
	release_stderr(daemon, caught, sizeof caught);
	if (caught[0] != '\0')
		return fail(ERR_IO, "cannot mount at %s: %.*s", config.mountpoint,
			    (int)strcspn(caught, "\n"), caught);
	return error != OK ? error : fail(ERR_INTERRUPTED, "the mount ended before it answered");
}

static void prepare_process(const struct mount_options *options)
{
	sigset_t ending;
	sigemptyset(&ending);
	sigaddset(&ending, SIGINT);
	sigaddset(&ending, SIGTERM);
	sigaddset(&ending, SIGHUP);
	(void)pthread_sigmask(SIG_BLOCK, &ending, NULL);
	(void)signal(SIGPIPE, SIG_IGN);
	(void)signal(SIGXFSZ, SIG_IGN);

	struct rlimit limit;
	if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
		limit.rlim_cur = limit.rlim_max;
		(void)setrlimit(RLIMIT_NOFILE, &limit);
	}
	/* systemd sends stderr to the journal too, which would then have each line twice. */
	const bool journalled = getenv("JOURNAL_STREAM") != NULL && getenv("NOTIFY_SOCKET") != NULL;
	openlog("revfs", LOG_PID | (options->foreground && !journalled ? LOG_PERROR : 0),
		LOG_DAEMON);
}

static int log_outcome(const struct mount_plan *plan, enum error error)
{
	if (error == OK)
		return EXIT_DONE;
	const char *message = error_message(error);
	syslog(LOG_ERR, "%s: %s", SHOWN(bytes_of_string(plan->paths.mountpoint)),
	       SHOWN(bytes_of_string(message)));
	return EXIT_FAILED;
}

static int run_here(const struct mount_plan *plan)
{
	prepare_process(&plan->options);
	struct daemon daemon = {.plan = plan, .real_stderr = -1, .caught_stderr = -1};
	struct source source = {.beneath = -1};
	enum error error = guardian_start(&daemon.guardian);
	if (error == OK)
		error = source_open(plan, &source);
	if (error == OK)
		error = serve(&daemon, &source);
	guardian_stop(&daemon.guardian);
	buffer_free(&daemon.warning);
	if (!atomic_load(&daemon.ready)) {
		(void)cli_finish(error);
		source_abandon(plan, &source);
		return EXIT_FAILED;
	}
	const int served = log_outcome(plan, error);
	const int closed = log_outcome(plan, source_close(&source));
	return served != EXIT_DONE ? served : closed;
}

static int wait_for_daemon(pid_t pid, int ready)
{
	char byte;
	ssize_t size;
	while ((size = read(ready, &byte, 1)) < 0 && errno == EINTR)
		continue;
	(void)close(ready);
	if (size == 1)
		return EXIT_DONE;
	int status = 0;
	if (waitpid(pid, &status, 0) == pid && WIFSIGNALED(status))
		cli_say("the daemon died before the mount answered: %s",
			strsignal(WTERMSIG(status)));
	return EXIT_FAILED;
}

int daemon_run(const struct mount_plan *plan)
{
	if (plan->options.foreground)
		return run_here(plan);
	int ready[2];
	if (pipe2(ready, O_CLOEXEC) != 0)
		return cli_finish(fail_errno("cannot start the daemon"));
	const pid_t pid = fork();
	if (pid < 0)
		return cli_finish(fail_errno("cannot start the daemon"));
	if (pid > 0) {
		(void)close(ready[1]);
		return wait_for_daemon(pid, ready[0]);
	}
	/*
	 * Inherited descriptors are closed, or they would keep the caller's pipes and locks open
	 * for as long as the mount lasts.
	 */
	if (dup3(ready[1], READY_FD, O_CLOEXEC) < 0 || prctl(PR_SET_PDEATHSIG, SIGTERM) != 0)
		return cli_finish(fail_errno("cannot start the daemon"));
	closefrom(READY_FD + 1);
	return run_here(plan);
}
