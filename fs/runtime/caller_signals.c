/* Reading a caller's pending signals. Unlike `stat`, `status` takes no lock that execve holds. */
#include "fs/runtime/caller_signals.h"

#include <dirent.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "store/base/hash_table.h"

#define STATUS_MAX 16384
#define BIT(signal) (UINT64_C(1) << ((signal)-1))
#define QUIT_SIGNALS (BIT(SIGINT) | BIT(SIGTERM) | BIT(SIGHUP) | BIT(SIGQUIT))
#define HARMLESS_BY_DEFAULT                                                                        \
	(BIT(SIGCHLD) | BIT(SIGCONT) | BIT(SIGURG) | BIT(SIGWINCH) | BIT(SIGSTOP) | BIT(SIGTSTP) | \
	 BIT(SIGTTIN) | BIT(SIGTTOU))

/* `label` starts with a newline, which the kernel escapes in the name of the process. */
static bool read_mask(const char *status, const char *label, uint64_t *mask)
{
	const char *line = strstr(status, label);
	if (line == NULL)
		return false;
	char *end;
	*mask = strtoull(line + strlen(label), &end, 16);
	return *end == '\n';
}

enum caller_state caller_state_in(const char *status)
{
	uint64_t own, shared, blocked, ignored, caught;
	if (!read_mask(status, "\nSigPnd:", &own) || !read_mask(status, "\nShdPnd:", &shared) ||
	    !read_mask(status, "\nSigBlk:", &blocked) ||
	    !read_mask(status, "\nSigIgn:", &ignored) || !read_mask(status, "\nSigCgt:", &caught))
		return CALLER_UNKNOWN;
	const uint64_t due = (own | shared) & ~blocked & ~ignored;
	if ((due & ~caught & ~HARMLESS_BY_DEFAULT) != 0)
		return CALLER_DYING;
	return (due & QUIT_SIGNALS) != 0 ? CALLER_QUITTING : CALLER_WAITING;
}

/* The text is empty if it cannot be read. */
static void read_status(pid_t thread, char text[STATUS_MAX])
{
	(void)snprintf(text, STATUS_MAX, "/proc/%d/status", (int)thread);
	const int file = open(text, O_RDONLY | O_CLOEXEC);
	const ssize_t size = file >= 0 ? read(file, text, STATUS_MAX - 1) : 0;
	if (file >= 0)
		(void)close(file);
	text[size > 0 ? size : 0] = '\0';
}

enum caller_state caller_state_of(pid_t thread)
{
	char text[STATUS_MAX];
	read_status(thread, text);
	return caller_state_in(text);
}

static bool is_stuck(pid_t process)
{
	char text[STATUS_MAX];
	read_status(process, text);
	/* The first thread stays as a zombie for as long as another cannot exit. */
	const bool waits =
		strstr(text, "\nState:\tD") != NULL ||
		(strstr(text, "\nState:\tZ") != NULL && strstr(text, "\nThreads:\t1\n") == NULL);
	return waits && caller_state_in(text) == CALLER_DYING;
}

uint64_t hash_stuck_processes(void)
{
	uint64_t hash = 0;
	DIR *processes = opendir("/proc");
	if (processes == NULL)
		return 0;
	for (const struct dirent *entry; (entry = readdir(processes)) != NULL;) {
		const pid_t process = (pid_t)strtol(entry->d_name, NULL, 10);
		if (process > 0 && is_stuck(process))
			hash = hash_bytes(bytes_of(&process, sizeof process), hash) | 1;
	}
	(void)closedir(processes);
	return hash;
}
