#include "tests/model/shell.h"

#include <fcntl.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "tests/model/journal.h"

#define COMMAND_SIZE 1024

void shell_open(struct shell *shell)
{
	int ends[2];
	REQUIRE(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) == 0, "socketpair");
	const pid_t child = fork();
	REQUIRE(child >= 0, "fork");
	if (child == 0) {
		if (dup2(ends[1], STDIN_FILENO) >= 0 && dup2(ends[1], STDOUT_FILENO) >= 0)
			execl("/bin/sh", "sh", (char *)NULL);
		_exit(127);
	}
	shell->socket = ends[0];
	shell->replies = fdopen(ends[0], "r");
	REQUIRE(shell->replies != NULL && close(ends[1]) == 0, "sh");
	shell_write_line(shell, "revfs() { command \"${REVFS:-revfs}\" \"$@\" 4>&-; }");
}

void shell_write_line(struct shell *shell, const char *line)
{
	REQUIRE(dprintf(shell->socket, "%s\n", line) > 0, "sh");
}

void shell_read_line(struct shell *shell, char *line, size_t size)
{
	if (fgets(line, (int)size, shell->replies) == NULL)
		fail("the shell has ended");
	line[strcspn(line, "\n")] = '\0';
}

void shell_start(struct shell *shell, const char *command)
{
	REQUIRE(dprintf(shell->socket, "{ %s; } 4<&0 </dev/null >output-%d 2>&1; echo $?\n",
			command, shell->socket) > 0,
		"sh");
}

int shell_wait(struct shell *shell)
{
	char status[16];
	char path[32];
	shell_read_line(shell, status, sizeof status);
	FORMAT(path, "output-%d", shell->socket);
	const int file = open(path, O_RDONLY);
	REQUIRE(file >= 0, path);
	ssize_t size = read(file, shell->output, sizeof shell->output - 1);
	REQUIRE(size >= 0 && close(file) == 0, path);
	while (size > 0 && shell->output[size - 1] == '\n')
		size--;
	shell->output[size] = '\0';
	return (int)strtol(status, NULL, 10);
}

int shell_run(struct shell *shell, const char *format, ...)
{
	char command[COMMAND_SIZE];
	va_list arguments;
	va_start(arguments, format);
	const int length = vsnprintf(command, sizeof command, format, arguments);
	va_end(arguments);
	if (length < 0 || length >= COMMAND_SIZE)
		fail("the command \"%s\" is too long", format);
	journal_add("%s", command);
	shell_start(shell, command);
	const int status = shell_wait(shell);
	journal_append(" -> %d %.*s", status, (int)strcspn(shell->output, "\n"), shell->output);
	return status;
}
