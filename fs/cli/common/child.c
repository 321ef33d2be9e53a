/* Starting a user's command, passing signals on to it, and collecting its status. */
#include "fs/cli/common/child.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "store/base/bytes.h"
#include "store/base/clock.h"

#define CLOSE_GRACE_MS 2000
#define STATUS_CANNOT_RUN 126
#define STATUS_NOT_FOUND 127
#define STATUS_SIGNALLED 128

enum error child_open(struct child *child)
{
	static const int passed_on[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGUSR1, SIGUSR2};
	*child = (struct child){.signals = -1};
	sigset_t held;
	sigemptyset(&held);
	sigaddset(&held, SIGCHLD);
	for (size_t i = 0; i < COUNT_OF(passed_on); i++) {
		/*
		 * A signal that nohup or the shell set to be ignored must stay ignored, so it is
		 * not blocked.
		 */
		struct sigaction action;
		if (sigaction(passed_on[i], NULL, &action) == 0 && action.sa_handler != SIG_IGN)
			sigaddset(&held, passed_on[i]);
	}
	child->signals = signalfd(-1, &held, SFD_CLOEXEC | SFD_NONBLOCK);
	if (child->signals < 0)
		return fail_errno("cannot watch for signals");
	(void)pthread_sigmask(SIG_BLOCK, &held, &child->mask_before);
	return OK;
}

/* Reads the pending signals from the signalfd. */
static void take_signals(struct child *child)
{
	struct signalfd_siginfo info;
	while (read(child->signals, &info, sizeof info) == (ssize_t)sizeof info) {
		const int number = (int)info.ssi_signo;
		if (number == SIGCHLD)
			continue;
		if (number != SIGUSR1 && number != SIGUSR2)
			child->interruption = number;
		/* Ctrl-C signals the whole process group, so the command has had it already. */
		const bool typed = info.ssi_code == SI_KERNEL && number != SIGHUP;
		if (child->pid > 0 && !typed)
			(void)kill(child->pid, number);
	}
}

void child_close(struct child *child)
{
	if (child->signals < 0)
		return;
	child_stop(child, CLOSE_GRACE_MS);
	take_signals(child);
	(void)close(child->signals);
	child->signals = -1;
	(void)pthread_sigmask(SIG_SETMASK, &child->mask_before, NULL);
}

static bool reap(struct child *child, int flags)
{
	int status = 0;
	pid_t ended;
	do
		ended = waitpid(child->reaps_orphans ? -1 : child->pid, &status, flags);
	while (ended < 0 ? errno == EINTR : ended != 0 && ended != child->pid);
	if (ended == 0)
		return false;
	if (ended < 0)
		child->status = EXIT_FAILURE;
	else if (WIFSIGNALED(status))
		child->status = STATUS_SIGNALLED + WTERMSIG(status);
	else
		child->status = WEXITSTATUS(status);
	child->pid = 0;
	return true;
}

/* What the forked process reports through a pipe if it cannot execute the command. */
struct exec_failure {
	int number;
	bool of_directory;
};

static struct exec_failure exec_command(const struct child *child,
					const struct child_command *command, pid_t parent)
{
	if (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent)
		return (struct exec_failure){ESRCH, false};
	if (command->directory != NULL &&
	    (chdir(command->directory) != 0 || setenv("PWD", command->directory, 1) != 0))
		return (struct exec_failure){errno, true};
	for (char *const *entry = command->environment; entry != NULL && *entry != NULL; entry++)
		if (putenv(*entry) != 0)
			return (struct exec_failure){errno, false};
	(void)signal(SIGPIPE, SIG_DFL);
	(void)sigprocmask(SIG_SETMASK, &child->mask_before, NULL);
	execvp(command->words[0], command->words);
	return (struct exec_failure){errno, false};
}

struct bytes child_program(char *const *words)
{
	return bytes_of_string(basename(words[0]));
}

enum error child_start(struct child *child, const struct child_command *command)
{
	const char *name = command->words[0];
	child->status = STATUS_CANNOT_RUN;
	int report[2];
	if (pipe2(report, O_CLOEXEC) != 0)
		return fail_errno("cannot run %s", name);
	(void)fflush(NULL);
	const pid_t parent = getpid();
	const pid_t pid = fork();
	if (pid == 0) {
		const struct exec_failure failure = exec_command(child, command, parent);
		const bool told = write(report[1], &failure, sizeof failure) > 0;
		_exit(told && failure.number == ENOENT && !failure.of_directory
			      ? STATUS_NOT_FOUND
			      : STATUS_CANNOT_RUN);
	}
	struct exec_failure failure = {errno, false};
	(void)close(report[1]);
	ssize_t size = 0;
	while (pid > 0 && (size = read(report[0], &failure, sizeof failure)) < 0 && errno == EINTR)
		continue;
	(void)close(report[0]);
	if (pid > 0) {
		child->pid = pid;
		if (size <= 0)
			return OK;
		(void)reap(child, 0);
	}
	errno = failure.number;
	if (failure.of_directory)
		return fail_errno("cannot run %s in %s", name, command->directory);
	return fail_errno("cannot run %s", name);
}

enum error child_wait(struct child *child, int fd, int64_t timeout_ms, enum child_event *event)
{
	const int64_t started = clock_steady_ms();
	struct pollfd watched[] = {{.fd = child->signals, .events = POLLIN},
				   {.fd = fd, .events = POLLIN}};
	for (bool polled = false;; polled = true) {
		take_signals(child);
		const int64_t left = timeout_ms - (clock_steady_ms() - started);
		if (child->pid > 0 && reap(child, WNOHANG))
			*event = CHILD_ENDED;
		else if (child->pid == 0 && child->interruption != 0)
			*event = CHILD_INTERRUPTED;
		else if (watched[1].revents != 0)
			*event = CHILD_READABLE;
		else if (polled && timeout_ms >= 0 && left <= 0)
			*event = CHILD_TIMEOUT;
		else {
			const int bounded = left > INT_MAX ? INT_MAX : left < 0 ? 0 : (int)left;
			if (poll(watched, COUNT_OF(watched), timeout_ms < 0 ? -1 : bounded) < 0 &&
			    errno != EINTR)
				return fail_errno("cannot wait for the command");
			continue;
		}
		return OK;
	}
}

enum error child_run(struct child *child, const struct child_command *command)
{
	TRY(child_start(child, command));
	enum child_event event;
	return child_wait(child, -1, -1, &event);
}

void child_stop(struct child *child, int64_t grace_ms)
{
	if (child->pid == 0)
		return;
	(void)kill(child->pid, SIGTERM);
	enum child_event event;
	(void)child_wait(child, -1, grace_ms, &event);
	if (child->pid == 0)
		return;
	(void)kill(child->pid, SIGKILL);
	(void)reap(child, 0);
}
