/*
 * Running a user's command under a wrapper that has to clean up afterwards. From child_open to
 * child_close the signals that would end the wrapper are held: they are passed on to the command
 * while it runs, and noted otherwise. Open before starting a thread.
 */
#pragma once

#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "store/base/error.h"

struct child {
	pid_t pid;	  /* 0 while no command runs */
	int status;	  /* of the last command, as a shell gives it: 128 + N for signal N */
	int interruption; /* the last of SIGINT, SIGTERM, SIGHUP and SIGQUIT to come, or 0 */
	int signals;	  /* a signalfd */
	sigset_t mask_before;
};

enum error child_open(struct child *child);

/* Stops a command that still runs, and lets the signals through again. */
void child_close(struct child *child);

struct child_command {
	char *const *words;	  /* ends with NULL; the first is looked up in PATH */
	const char *directory;	  /* to start in, which also sets PWD; or NULL */
	char *const *environment; /* NAME=VALUE additions, ending with NULL; or NULL */
};

/*
 * Starts one command; the last must have ended. If it cannot be run, that is the error, and the
 * status is 127 (not found) or 126. It gets SIGKILL should the calling thread die first.
 */
enum error child_start(struct child *child, const struct child_command *command);

enum child_event {
	CHILD_ENDED,	   /* see `status` */
	CHILD_INTERRUPTED, /* only while no command runs */
	CHILD_READABLE,
	CHILD_TIMEOUT,
};

/*
 * Waits for the first of these; `fd` and `timeout_ms` may each be -1. With no command running, it
 * is a sleep or a poll that an interruption, also an earlier one, cuts short.
 */
enum error child_wait(struct child *child, int fd, int64_t timeout_ms, enum child_event *event);

/* child_start, then child_wait until it has ended. */
enum error child_run(struct child *child, const struct child_command *command);

/* Sends SIGTERM, then SIGKILL after `grace_ms`, and waits for the end. Idle if none runs. */
void child_stop(struct child *child, int64_t grace_ms);
