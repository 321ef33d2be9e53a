/* Starting the user's pager, and never ending before it does. */
#include "fs/cli/common/pager.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "fs/cli/common/terminal.h"
#include "store/base/bytes.h"

#define SHELL_SYNTAX "|&;<>()$`\\\"'\n*?[#~="
#define PLAIN_WORDS_MAX 32

/* Otherwise the shell would print its prompt while the pager still has the terminal. */
static void end_after_pager(int number)
{
	closefrom(STDOUT_FILENO);
	while (wait(NULL) > 0 || errno == EINTR)
		continue;
	if (number == SIGPIPE)
		_exit(EXIT_SUCCESS);
	(void)signal(number, SIG_DFL);
	(void)raise(number);
}

static void handle_signals(void (*handler)(int))
{
	static const int numbers[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGPIPE};
	for (size_t i = 0; i < COUNT_OF(numbers); i++)
		if (signal(numbers[i], handler) == SIG_IGN)
			(void)signal(numbers[i], SIG_IGN);
}

static const char *chosen_command(void)
{
	const char *command = getenv("REVFS_PAGER");
	if (command == NULL)
		command = getenv("PAGER");
	if (command == NULL)
		command = cli_is_capable_terminal(STDOUT_FILENO) ? "less" : "";
	return command + strspn(command, " \t");
}

/* Only a command that needs a shell gets one, since a shell would hide that it is missing. */
static void split_command(char *command, char *words[PLAIN_WORDS_MAX + 1])
{
	size_t count = 0;
	size_t spaces = 0;
	for (const char *next = command; *next != '\0'; next++)
		spaces += *next == ' ' || *next == '\t';
	if (strpbrk(command, SHELL_SYNTAX) != NULL || spaces >= PLAIN_WORDS_MAX) {
		words[count++] = "/bin/sh";
		words[count++] = "-c";
		words[count++] = command;
	} else {
		char *rest = NULL;
		for (char *word = strtok_r(command, " \t", &rest); word != NULL;
		     word = strtok_r(NULL, " \t", &rest))
			words[count++] = word;
	}
	words[count] = NULL;
}

/* Returns an errno. */
static int spawn_pager(const char *command, int input, pid_t *pid)
{
	char *words[PLAIN_WORDS_MAX + 1];
	char *copy = strdup(command);
	posix_spawn_file_actions_t actions;
	int failure = copy == NULL || setenv("LESS", "FRX", 0) != 0
			      ? ENOMEM
			      : posix_spawn_file_actions_init(&actions);
	if (failure == 0) {
		split_command(copy, words);
		failure = posix_spawn_file_actions_adddup2(&actions, input, STDIN_FILENO);
		if (failure == 0 && words[0] == NULL)
			failure = ENOENT;
		if (failure == 0)
			failure = posix_spawnp(pid, words[0], &actions, NULL, words, environ);
		(void)posix_spawn_file_actions_destroy(&actions);
	}
	free(copy);
	return failure;
}

static enum error redirect_outputs(struct pager *pager, int pipe_end)
{
	for (int i = 0; i < 2; i++) {
		const int fd = STDOUT_FILENO + i;
		if (!isatty(fd))
			continue;
		pager->outputs[i] = fcntl(fd, F_DUPFD_CLOEXEC, 0);
		if (pager->outputs[i] < 0 || dup2(pipe_end, fd) < 0)
			return fail_errno("cannot send the output to the pager");
	}
	return OK;
}

enum error pager_start(struct pager *pager)
{
	*pager = (struct pager){.outputs = {-1, -1}};
	const char *command = chosen_command();
	if (!isatty(STDOUT_FILENO) || command[0] == '\0')
		return OK;
	int ends[2];
	if (fflush(stdout) != 0 || pipe2(ends, O_CLOEXEC) != 0)
		return fail_errno("cannot start the pager");
	pid_t pid = 0;
	enum error error = OK;
	errno = spawn_pager(command, ends[0], &pid);
	if (errno == 0) {
		pager->pid = pid;
		handle_signals(end_after_pager);
		error = redirect_outputs(pager, ends[1]);
	} else if (errno != ENOENT) {
		error = fail_errno("cannot run the pager %s", command);
	}
	(void)close(ends[0]);
	(void)close(ends[1]);
	return error;
}

void pager_flush(const struct pager *pager)
{
	struct pollfd output = {.fd = STDOUT_FILENO};
	(void)fflush(stdout);
	if (pager->pid != 0 && poll(&output, 1, 0) > 0)
		end_after_pager(SIGPIPE);
}

void pager_finish(struct pager *pager)
{
	if (pager->pid == 0)
		return;
	(void)fflush(stdout);
	for (int i = 0; i < 2; i++) {
		if (pager->outputs[i] < 0)
			continue;
		(void)dup2(pager->outputs[i], STDOUT_FILENO + i);
		(void)close(pager->outputs[i]);
	}
	while (waitpid(pager->pid, NULL, 0) < 0 && errno == EINTR)
		continue;
	handle_signals(SIG_DFL);
	pager->pid = 0;
}
