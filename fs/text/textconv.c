/* The value is given as a file in memory, so a command that does not read it cannot block us. */
#include "fs/text/textconv.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "fs/text/escape.h"
#include "fs/text/words.h"
#include "store/base/cancel.h"
#include "store/base/clock.h"
#include "store/disk/file.h"

#define OUTPUT_MAX ((size_t)64 << 20)
#define COMPLAINT_MAX 200
#define READ_SIZE 65536
#define UTF8_SIZE_MAX 4
#define STREAMS 3

struct run {
	int theirs[STREAMS]; /* its stdin, stdout and stderr */
	struct pollfd ours[2];
	struct buffer *text;
	struct buffer complaint;
	pid_t pid;
	sigset_t endings;
};

enum error textconv_check_command(const char *command)
{
	if (text_trim(bytes_of_string(command)).size == 0)
		return fail(ERR_INVALID, "the CMD of --textconv is empty");
	return OK;
}

bool textconv_applies(struct bytes start)
{
	const bool is_cut = start.size >= TEXTCONV_SAMPLE_SIZE;
	start.size = smaller(start.size, TEXTCONV_SAMPLE_SIZE);
	while (start.size >= (is_cut ? UTF8_SIZE_MAX : 1)) {
		uint32_t character;
		const size_t size = utf8_next(start, &character);
		if (size == 0 || (character < ' ' && character != '\t' && character != '\n' &&
				  character != '\r'))
			return true;
		start = bytes_after(start, size);
	}
	return false;
}

static enum error open_streams(struct run *run, struct bytes value)
{
	run->theirs[0] = memfd_create("value", MFD_CLOEXEC);
	if (run->theirs[0] < 0)
		return fail_errno("cannot hand the value to the converter");
	TRY(file_write(run->theirs[0], "the converter's input", 0, value));
	for (size_t i = 0; i < COUNT_OF(run->ours); i++) {
		int ends[2];
		if (pipe2(ends, O_CLOEXEC) != 0)
			return fail_errno("cannot make a pipe for the converter");
		run->ours[i] = (struct pollfd){.fd = ends[0], .events = POLLIN};
		run->theirs[i + 1] = ends[1];
	}
	return OK;
}

/* Returns an errno, as the posix_spawn functions do. */
static int spawn_with(struct run *run, const struct textconv *textconv,
		      posix_spawn_file_actions_t *actions, posix_spawnattr_t *attributes)
{
	char *const words[] = {"sh", "-c", (char *)textconv->command, NULL};
	sigset_t signals;
	int failure = 0;
	for (int i = 0; failure == 0 && i < STREAMS; i++)
		failure = posix_spawn_file_actions_adddup2(actions, run->theirs[i], i);
	if (failure == 0)
		failure = posix_spawn_file_actions_addclosefrom_np(actions, STREAMS);
	if (failure == 0 && textconv->directory != NULL && access(textconv->directory, X_OK) == 0)
		failure = posix_spawn_file_actions_addchdir_np(actions, textconv->directory);
	(void)sigemptyset(&signals);
	(void)posix_spawnattr_setsigmask(attributes, &signals);
	(void)sigfillset(&signals);
	(void)posix_spawnattr_setsigdefault(attributes, &signals);
	(void)posix_spawnattr_setflags(attributes, POSIX_SPAWN_SETPGROUP | POSIX_SPAWN_SETSIGMASK |
							   POSIX_SPAWN_SETSIGDEF);
	return failure != 0
		       ? failure
		       : posix_spawn(&run->pid, "/bin/sh", actions, attributes, words, environ);
}

static enum error spawn(struct run *run, const struct textconv *textconv)
{
	posix_spawn_file_actions_t actions;
	posix_spawnattr_t attributes;
	int failure = posix_spawn_file_actions_init(&actions);
	if (failure == 0) {
		failure = posix_spawnattr_init(&attributes);
		if (failure == 0) {
			failure = spawn_with(run, textconv, &actions, &attributes);
			(void)posix_spawnattr_destroy(&attributes);
		}
		(void)posix_spawn_file_actions_destroy(&actions);
	}
	return failure == 0 ? OK
			    : fail(ERR_IO, "cannot start the converter: %s", strerror(failure));
}

static enum error read_stream(struct pollfd *stream, struct buffer *into)
{
	if (stream->fd < 0 || stream->revents == 0)
		return OK;
	void *space = buffer_extend(into, READ_SIZE);
	if (space == NULL)
		return ERR_NO_MEMORY;
	const ssize_t got = read(stream->fd, space, READ_SIZE);
	into->size -= READ_SIZE - (got > 0 ? (size_t)got : 0);
	if (got < 0 && errno != EINTR)
		return fail_errno("cannot read from the converter");
	if (got == 0) {
		file_close(stream->fd);
		stream->fd = -1;
	}
	return OK;
}

/* It is left unreaped, so that the number of its group cannot be reused before that is killed. */
static bool has_exited(const struct run *run)
{
	siginfo_t info = {0};
	return waitid(P_PID, (id_t)run->pid, &info, WEXITED | WNOHANG | WNOWAIT) != 0 ||
	       info.si_pid != 0;
}

static enum error check_wanted(const struct run *run)
{
	sigset_t pending;
	if (sigpending(&pending) == 0 && sigandset(&pending, &pending, &run->endings) == 0 &&
	    !sigisemptyset(&pending))
		return fail(ERR_INTERRUPTED, "interrupted");
	return cancel_check();
}

static enum error collect(struct run *run, int64_t timeout_ms)
{
	const int64_t deadline = clock_steady_ms() + timeout_ms;
	while (run->ours[0].fd >= 0 || run->ours[1].fd >= 0 || !has_exited(run)) {
		TRY(check_wanted(run));
		if (clock_steady_ms() >= deadline)
			return fail(ERR_IO, "the converter did not finish within %" PRId64 " s",
				    timeout_ms / 1000);
		const bool is_silent = run->ours[0].fd < 0 && run->ours[1].fd < 0;
		if (poll(run->ours, COUNT_OF(run->ours), is_silent ? 1 : CANCEL_POLL_MS) <= 0)
			continue;
		TRY(read_stream(&run->ours[0], run->text));
		TRY(read_stream(&run->ours[1], &run->complaint));
		run->complaint.size = smaller(run->complaint.size, COMPLAINT_MAX);
		if (run->text->size > OUTPUT_MAX)
			return fail(ERR_IO, "the converter printed more than %zu MiB",
				    OUTPUT_MAX >> 20);
	}
	return OK;
}

/* Returns `error`, or else what the command's status means. */
static enum error reap(const struct run *run, enum error error)
{
	int status = 0;
	(void)kill(-run->pid, SIGKILL);
	while (waitpid(run->pid, &status, 0) < 0)
		if (errno != EINTR)
			return fail_errno("cannot wait for the converter");
	if (error != OK || status == 0)
		return error;
	struct bytes line = buffer_bytes(&run->complaint);
	line.size = bytes_find(line, '\n');
	return fail(ERR_IO, "the converter ended with %s %d%s%s",
		    WIFEXITED(status) ? "status" : "signal",
		    WIFEXITED(status) ? WEXITSTATUS(status) : WTERMSIG(status),
		    line.size > 0 ? ": " : "", line.size > 0 ? SHOWN(line) : "");
}

enum error textconv_run(const struct textconv *textconv, struct bytes value, int64_t timeout_ms,
			struct buffer *text)
{
	static const int endings[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT};
	struct run run = {.theirs = {-1, -1, -1}, .ours = {{.fd = -1}, {.fd = -1}}, .text = text};
	sigset_t before;
	/* Ctrl-C does not reach another process group, so it waits until the command is killed. */
	(void)sigemptyset(&run.endings);
	for (size_t i = 0; i < COUNT_OF(endings); i++) {
		struct sigaction action;
		if (sigaction(endings[i], NULL, &action) == 0 && action.sa_handler != SIG_IGN)
			(void)sigaddset(&run.endings, endings[i]);
	}
	(void)pthread_sigmask(SIG_BLOCK, &run.endings, &before);
	buffer_clear(text);
	enum error error = open_streams(&run, value);
	if (error == OK)
		error = spawn(&run, textconv);
	for (size_t i = 0; i < STREAMS; i++)
		file_close(run.theirs[i]);
	if (error == OK)
		error = reap(&run, collect(&run, timeout_ms));
	file_close(run.ours[0].fd);
	file_close(run.ours[1].fd);
	buffer_free(&run.complaint);
	(void)pthread_sigmask(SIG_SETMASK, &before, NULL);
	return error;
}
