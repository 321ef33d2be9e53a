/* The guard's process: running the command, and ending it with all its descendants. */
#include "fs/cli/script/lease_guard.h"

#include <dirent.h>
#include <errno.h>
#include <limits.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "fs/cli/common/output.h"
#include "store/base/clock.h"

#define PAUSE_MS 10
#define ANCESTORS_MAX 4096

enum guard_outcome {
	GUARD_NONE,
	GUARD_ENDED,
	GUARD_TOLD,
	GUARD_LATE,
	GUARD_ORPHANED,
};

/* 0 if the process is gone. */
static pid_t parent_of(pid_t pid)
{
	char text[256];
	(void)snprintf(text, sizeof text, "/proc/%d/stat", pid);
	FILE *file = fopen(text, "re");
	if (file == NULL)
		return 0;
	text[fread(text, 1, sizeof text - 1, file)] = '\0';
	(void)fclose(file);
	/* "PID (NAME) STATE PARENT ...", where NAME may hold anything. */
	const char *name_end = strrchr(text, ')');
	if (name_end == NULL || strlen(name_end) < strlen(") S 1"))
		return 0;
	return (pid_t)strtol(name_end + strlen(") S "), NULL, 10);
}

static bool is_descendant(pid_t pid)
{
	const pid_t self = getpid();
	for (int steps = 0; pid > 0 && steps < ANCESTORS_MAX; steps++)
		if ((pid = parent_of(pid)) == self)
			return true;
	return false;
}

/* Opens /proc, unless it belongs to another PID namespace, where PIDs mean other processes. */
static DIR *open_processes(void)
{
	char self[16] = "";
	if (readlink("/proc/self", self, sizeof self - 1) < 0 || strtol(self, NULL, 10) != getpid())
		return NULL;
	return opendir("/proc");
}

/* Returns whether any process was signalled. `command` is 0 once it has been reaped. */
static bool signal_descendants(pid_t command, int number)
{
	bool any = command > 0 && kill(command, number) == 0;
	DIR *processes = open_processes();
	if (processes == NULL)
		return any;
	for (const struct dirent *entry; (entry = readdir(processes)) != NULL;) {
		const pid_t pid = (pid_t)strtol(entry->d_name, NULL, 10);
		if (pid != command && is_descendant(pid) && kill(pid, number) == 0)
			any = true;
	}
	(void)closedir(processes);
	return any;
}

/* The guard is a subreaper and adopts orphans, so once it has no child it has no descendant. */
static void stop_descendants(pid_t command, int64_t kill_ms)
{
	(void)signal_descendants(command, SIGTERM);
	for (pid_t ended; (ended = waitpid(-1, NULL, WNOHANG)) >= 0;) {
		if (ended == command)
			command = 0;
		if (ended > 0)
			continue;
		if (clock_steady_ms() >= kill_ms && !signal_descendants(command, SIGKILL))
			return;
		(void)poll(NULL, 0, PAUSE_MS);
	}
}

static void reap_orphans(pid_t command)
{
	for (;;) {
		siginfo_t info = {0};
		if (waitid(P_ALL, 0, &info, WEXITED | WNOHANG | WNOWAIT) != 0 || info.si_pid == 0 ||
		    info.si_pid == command || waitpid(info.si_pid, NULL, 0) < 0)
			return;
	}
}

static enum guard_outcome listen_to_holder(int channel, int64_t *deadline_ms)
{
	int64_t told = 0;
	ssize_t size;
	while ((size = recv(channel, &told, sizeof told, MSG_DONTWAIT)) == (ssize_t)sizeof told) {
		if (told == DEADLINE_NOW)
			return GUARD_TOLD;
		*deadline_ms = told;
	}
	return size < 0 && (errno == EAGAIN || errno == EINTR) ? GUARD_NONE : GUARD_ORPHANED;
}

static enum guard_outcome stand_guard(struct child *child, struct guard_config *config, int channel)
{
	struct pollfd watched[] = {{.fd = child->signals, .events = POLLIN},
				   {.fd = channel, .events = POLLIN}};
	for (;;) {
		enum child_event event = CHILD_TIMEOUT;
		if (cli_finish(child_wait(child, -1, 0, &event)) != EXIT_DONE)
			return GUARD_TOLD;
		const enum guard_outcome outcome = listen_to_holder(channel, &config->deadline_ms);
		if (outcome != GUARD_NONE)
			return outcome;
		if (event == CHILD_ENDED)
			return GUARD_ENDED;
		const int64_t left = config->deadline_ms - config->grace_ms - clock_steady_ms();
		if (left <= 0)
			return GUARD_LATE;
		reap_orphans(child->pid);
		(void)poll(watched, COUNT_OF(watched), left < INT_MAX ? (int)left : INT_MAX);
	}
}

static int run_guard(struct child *child, struct guard_config config, int channel)
{
	if (prctl(PR_SET_CHILD_SUBREAPER, 1) != 0)
		return cli_finish(fail_errno("cannot keep track of the command's processes"));
	const enum error error = child_start(child, &config.command);
	if (error != OK) {
		(void)cli_finish(error);
		return child->status;
	}
	const enum guard_outcome outcome = stand_guard(child, &config, channel);
	if (outcome == GUARD_ENDED)
		return child->status;
	const int64_t graceful_ms = clock_steady_ms() + config.grace_ms;
	stop_descendants(child->pid,
			 graceful_ms < config.deadline_ms ? graceful_ms : config.deadline_ms);
	if (outcome == GUARD_LATE)
		guard_set_deadline(channel, DEADLINE_NOW);
	if (outcome == GUARD_ORPHANED)
		config.orphaned(config.context);
	return EXIT_FAILED;
}

enum error guard_start(struct child *child, const struct guard_config *config, int *channel)
{
	int ends[2];
	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) != 0)
		return fail_errno("cannot run %s", config->command.words[0]);
	(void)fflush(NULL);
	const pid_t pid = fork();
	if (pid == 0) {
		(void)close(ends[0]);
		_exit(run_guard(child, *config, ends[1]));
	}
	const enum error error =
		pid < 0 ? fail_errno("cannot run %s", config->command.words[0]) : OK;
	(void)close(ends[1]);
	*channel = ends[0];
	child->pid = pid < 0 ? 0 : pid;
	return error;
}

void guard_set_deadline(int channel, int64_t deadline_ms)
{
	/* A guard that misses this keeps an earlier deadline, which is safe. */
	(void)send(channel, &deadline_ms, sizeof deadline_ms, MSG_NOSIGNAL | MSG_DONTWAIT);
}

bool guard_timed_out(int channel)
{
	int64_t told = 0;
	ssize_t size;
	/* ECONNRESET only means that the guard exited with a deadline unread. */
	do
		size = recv(channel, &told, sizeof told, MSG_DONTWAIT);
	while (size < 0 && errno == ECONNRESET);
	return size > 0;
}
