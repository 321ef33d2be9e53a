/*
 * A shell that runs the round's commands. It is started before any file is opened: a child of the
 * round itself would close copies of its descriptors and maps, and so write back dirty pages.
 */
#pragma once

#include <stdio.h>

struct shell {
	FILE *replies;
	int socket;
	char output[1024]; /* the start of what the last command printed */
};

void shell_open(struct shell *shell);

/* Notes a command line in the journal and runs it. Returns its exit status. */
__attribute__((format(printf, 2, 3))) int shell_run(struct shell *shell, const char *format, ...);

/*
 * The same in two halves. Between them, the command's descriptor 4 exchanges lines with the caller.
 */
void shell_start(struct shell *shell, const char *command);
void shell_read_line(struct shell *shell, char *line, size_t size);
void shell_write_line(struct shell *shell, const char *line);
int shell_wait(struct shell *shell);
