/* Forking a producer, and splitting what it prints into lines. */
#include "fs/cli/browse/feed.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define READ_SIZE 16384
#define FAILURE_MARK '\001' /* what follows it is the child's error message */

static _Noreturn void run_child(int output, feed_producer *produce, const void *context)
{
	/* The handlers of ncurses would write to the terminal. */
	static const int handled[] = {SIGINT, SIGTERM, SIGTSTP, SIGWINCH};
	for (size_t i = 0; i < COUNT_OF(handled); i++)
		(void)signal(handled[i], SIG_DFL);
	if (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || dup2(output, STDOUT_FILENO) < 0 ||
	    dup2(output, STDERR_FILENO) < 0)
		_exit(EXIT_FAILURE);
	closefrom(STDERR_FILENO + 1);
	const enum error error = produce(context);
	if (error != OK)
		printf("%c%s", FAILURE_MARK, error_message(error));
	_exit(fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE);
}

enum error feed_start(struct feed *feed, feed_producer *produce, const void *context)
{
	int ends[2];
	feed_free(feed);
	if (pipe2(ends, O_CLOEXEC) != 0)
		return fail_errno("cannot make a pipe");
	const pid_t pid = fork();
	if (pid == 0)
		run_child(ends[1], produce, context);
	const enum error error = pid < 0 ? fail_errno("cannot start a process") : OK;
	(void)close(ends[1]);
	if (error != OK)
		(void)close(ends[0]);
	else
		*feed = (struct feed){.pid = pid, .input = ends[0]};
	return error;
}

/* Returns whether the child ran to its end. */
static bool reap(struct feed *feed)
{
	int status = 0;
	(void)close(feed->input);
	while (waitpid(feed->pid, &status, 0) < 0 && errno == EINTR)
		continue;
	feed->pid = 0;
	return status == 0;
}

static enum error take_bytes(struct feed *feed, struct bytes bytes)
{
	while (bytes.size > 0 && feed->failure.size == 0) {
		const size_t size = bytes_find(bytes, '\n');
		const size_t mark = bytes_find(bytes_of(bytes.data, size), FAILURE_MARK);
		if (mark < size) {
			buffer_append(&feed->failure, BYTES("revfs: "));
			bytes = bytes_after(bytes, mark + 1);
			break;
		}
		const bool whole = size < bytes.size;
		buffer_append(&feed->text, bytes_of(bytes.data, size + whole));
		TRY(buffer_status(&feed->text));
		if (whole)
			buffer_append(&feed->ends, bytes_of(&feed->text.size, sizeof(size_t)));
		bytes = bytes_after(bytes, size + whole);
	}
	buffer_append(&feed->failure, bytes);
	return feed->ends.failed ? ERR_NO_MEMORY : buffer_status(&feed->failure);
}

enum error feed_read(struct feed *feed)
{
	uint8_t piece[READ_SIZE];
	const ssize_t size = read(feed->input, piece, sizeof piece);
	if (size < 0)
		return errno == EINTR ? OK : fail_errno("cannot read from a pipe");
	if (size > 0)
		return take_bytes(feed, bytes_of(piece, (size_t)size));
	if (!reap(feed) && feed->failure.size == 0)
		return buffer_set(&feed->failure,
				  BYTES("revfs: reading the history was cut short"));
	return OK;
}

size_t feed_count(const struct feed *feed)
{
	return feed->ends.size / sizeof(size_t);
}

struct bytes feed_line(const struct feed *feed, size_t index)
{
	const size_t *ends = (const void *)feed->ends.data;
	const size_t start = index > 0 ? ends[index - 1] : 0;
	return bytes_of(feed->text.data + start, ends[index] - start - 1);
}

void feed_free(struct feed *feed)
{
	if (feed->pid != 0) {
		(void)kill(feed->pid, SIGKILL);
		(void)reap(feed);
	}
	buffer_free(&feed->text);
	buffer_free(&feed->ends);
	buffer_free(&feed->failure);
}
