/* Runs diff(1) on two files in memory. If either is empty, the hunk is printed without it. */
#include "fs/cli/history/hunks.h"

#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "fs/cli/common/terminal.h"

#define HEADER_LINES 2 /* in which diff names its two files */

static enum error print_line(struct report *report, struct bytes line)
{
	const enum colour colour = line.data[0] == '+'	 ? COLOUR_GREEN
				   : line.data[0] == '-' ? COLOUR_RED
				   : line.data[0] == '@' ? COLOUR_CYAN
							 : COLOUR_RESET;
	return report_text(report, colour, line);
}

/* `line` is scratch space. */
static enum error print_whole(struct report *report, uint8_t sign, struct bytes text,
			      struct buffer *line)
{
	size_t count = !bytes_ends_with(text, '\n');
	for (size_t i = 0; i < text.size; i++)
		count += text.data[i] == '\n';
	buffer_printf(line, "@@ %s1", sign == '+' ? "-0,0 +" : "-");
	if (count > 1)
		buffer_printf(line, ",%zu", count);
	buffer_printf(line, "%s @@\n", sign == '+' ? "" : " +0,0");
	TRY(buffer_status(line));
	TRY(print_line(report, buffer_bytes(line)));
	while (text.size > 0) {
		const size_t size = bytes_find(text, '\n');
		buffer_clear(line);
		buffer_append_byte(line, sign);
		buffer_append(line, bytes_of(text.data, size));
		buffer_append_byte(line, '\n');
		TRY(buffer_status(line));
		TRY(print_line(report, buffer_bytes(line)));
		if (size == text.size)
			return print_line(report, BYTES("\\ No newline at end of file\n"));
		text = bytes_after(text, size + 1);
	}
	return OK;
}

/* The descriptor stays open across exec. */
static enum error make_file(struct bytes text, int *fd)
{
	*fd = memfd_create("version", 0);
	while (*fd >= 0 && text.size > 0) {
		const ssize_t written = write(*fd, text.data, text.size);
		if (written < 0)
			break;
		text = bytes_after(text, (size_t)written);
	}
	return *fd >= 0 && text.size == 0 ? OK : fail_errno("cannot hold a version in memory");
}

static enum error start_diff(const int files[2], int output, pid_t *pid)
{
	char paths[2][32];
	for (size_t i = 0; i < 2; i++)
		(void)snprintf(paths[i], sizeof paths[i], "/proc/self/fd/%d", files[i]);
	char *const words[] = {"diff", "-a", "-u", paths[0], paths[1], NULL};
	char *const environment[] = {"LC_ALL=C", NULL};
	posix_spawn_file_actions_t actions;
	int failure = posix_spawn_file_actions_init(&actions);
	if (failure == 0) {
		failure = posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
		if (failure == 0)
			failure = posix_spawnp(pid, words[0], &actions, NULL, words, environment);
		(void)posix_spawn_file_actions_destroy(&actions);
	}
	errno = failure;
	return failure == 0 ? OK : fail_errno("cannot run diff, which diffutils provides");
}

/* Closes `input`. */
static enum error relay(struct report *report, int input)
{
	FILE *lines = fdopen(input, "r");
	if (lines == NULL) {
		(void)close(input);
		return ERR_NO_MEMORY;
	}
	char *line = NULL;
	size_t capacity = 0;
	enum error error = OK;
	ssize_t size;
	for (size_t i = 0; error == OK && (size = getline(&line, &capacity, lines)) > 0; i++)
		if (i >= HEADER_LINES)
			error = print_line(report, bytes_of(line, (size_t)size));
	if (error == OK && !feof(lines))
		error = fail_errno("cannot read from diff");
	free(line);
	(void)fclose(lines);
	return error;
}

static enum error run_diff(struct report *report, const int files[2])
{
	int ends[2];
	pid_t pid = 0;
	if (pipe2(ends, O_CLOEXEC) != 0)
		return fail_errno("cannot make a pipe");
	enum error error = start_diff(files, ends[1], &pid);
	(void)close(ends[1]);
	if (error != OK) {
		(void)close(ends[0]);
		return error;
	}
	error = relay(report, ends[0]);
	int status = 0;
	/* ECHILD: our parent had us ignore SIGCHLD, so there is no status to be had. */
	if (waitpid(pid, &status, 0) < 0 && errno != ECHILD && error == OK)
		error = fail_errno("cannot wait for diff");
	if (error == OK && (!WIFEXITED(status) || WEXITSTATUS(status) > 1))
		error = fail(ERR_IO, "diff failed, so the patch is incomplete");
	return error;
}

enum error hunks_print(struct report *report, struct bytes before, struct bytes after)
{
	if (before.size == 0 || after.size == 0) {
		struct buffer line = {0};
		const enum error error = before.size == 0 ? print_whole(report, '+', after, &line)
							  : print_whole(report, '-', before, &line);
		buffer_free(&line);
		return error;
	}
	int files[2] = {-1, -1};
	enum error error = make_file(before, &files[0]);
	if (error == OK)
		error = make_file(after, &files[1]);
	if (error == OK)
		error = run_diff(report, files);
	for (size_t i = 0; i < 2; i++)
		if (files[i] >= 0)
			(void)close(files[i]);
	return error;
}
