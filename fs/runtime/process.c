/* Reading a process's parent, group, name and login user from /proc. */
#include "fs/runtime/process.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "store/record.h"

#define STATUS_MAX 16384 /* the list of groups comes before NSpgid, and can be long */

/* Ends the text with a NUL, and returns its size. It is empty if it cannot be read. */
static size_t read_file(pid_t thread, const char *name, char *text, size_t room)
{
	char path[48];
	(void)snprintf(path, sizeof path, "/proc/%d/%s", (int)thread, name);
	const int file = open(path, O_RDONLY | O_CLOEXEC);
	const ssize_t got = file >= 0 ? read(file, text, room - 1) : 0;
	if (file >= 0)
		(void)close(file);
	const size_t size = got > 0 ? (size_t)got : 0;
	text[size] = '\0';
	return size;
}

bool process_table_is_ours(void)
{
	char text[24];
	const ssize_t size = readlink("/proc/self", text, sizeof text - 1);
	text[size > 0 ? size : 0] = '\0';
	return strtol(text, NULL, 10) == getpid();
}

/* `label` starts with a newline, which the kernel escapes in the name of the process. */
static pid_t number_after(const char *status, const char *label)
{
	const char *line = strstr(status, label);
	return line != NULL ? (pid_t)strtol(line + strlen(label), NULL, 10) : 0;
}

bool process_read(pid_t thread, struct process *process)
{
	char status[STATUS_MAX];
	(void)read_file(thread, "status", status, sizeof status);
	*process =
		(struct process){number_after(status, "\nTgid:"), number_after(status, "\nPPid:"),
				 number_after(status, "\nNSpgid:")};
	return process->id > 0;
}

struct process_name process_name_of(pid_t process)
{
	struct process_name name;
	const size_t size = read_file(process, "comm", (char *)name.data, sizeof name.data);
	name.size = size > 0 ? size - 1 : 0; /* without the newline */
	return name;
}

uint32_t process_login_uid(pid_t thread)
{
	char text[16];
	if (read_file(thread, "loginuid", text, sizeof text) == 0)
		return AUTHOR_UNKNOWN;
	return (uint32_t)strtoul(text, NULL, 10);
}
