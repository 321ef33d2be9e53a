/*
 * Running a user's command from a wrapper that has to clean up afterwards. Between child_open and
 * child_close, the signals that would end the wrapper are blocked. They are forwarded to the
 * command while it runs, and otherwise only recorded. Call child_open before starting any thread.
 */
#pragma once

#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "store/base/bytes.h"
#include "store/base/error.h"

struct child {
	pid_t pid;	  /* 0 while no command runs */
	int status;	  /* of the last command, as a shell gives it: 128 + N for signal N */
	int interruption; /* the last of SIGINT, SIGTERM, SIGHUP and SIGQUIT to come, or 0 */
	int signals;	  /* a signalfd */
	sigset_t mask_before;
	bool reaps_orphans; /* set it after child_open, in a subreaper that has no other children */
};

enum error child_open(struct child *child);

/* Stops the command if it still runs, and unblocks the signals. */
void child_close(struct child *child);

struct child_command {
	char *const *words;	  /* ends with NULL; the first is looked up in PATH */
	const char *directory;	  /* to start in, which also sets PWD; or NULL */
	char *const *environment; /* NAME=VALUE additions, ending with NULL; or NULL */
};

/* The name of the program that `words` start with, without its directory. */
struct bytes child_program(char *const *words);

/*
 * Starts a command; the previous one must have ended. If it cannot be executed, this fails and sets
 * `status` to 127 (not found) or 126. The command gets SIGKILL if the calling thread dies first.
 */
enum error child_start(struct child *child, const struct child_command *command);

enum child_event {
	CHILD_ENDED,	   /* see `status` */
	CHILD_INTERRUPTED, /* only while no command runs */
	CHILD_READABLE,
	CHILD_TIMEOUT,
};

/*
 * Waits until the command ends, `fd` is readable or the time is up; `fd` and `timeout_ms` may each
 * be -1. While no command runs, it also returns for an interrupting signal, including one that
 * arrived before the call.
 */
enum error child_wait(struct child *child, int fd, int64_t timeout_ms, enum child_event *event);

/* child_start, then child_wait until it has ended. */
enum error child_run(struct child *child, const struct child_command *command);

/* Sends SIGTERM, then SIGKILL after `grace_ms`, and waits. Does nothing if no command runs. */
void child_stop(struct child *child, int64_t grace_ms);
