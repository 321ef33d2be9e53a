/*
 * Holding a lease for as long as a command runs: what revfs lock and revfs ephemeral share. It
 * uses transactions, watches and leases alone, so under a cluster it holds between machines.
 */
#pragma once

#include "fs/cli/common/child.h"
#include "fs/cli/common/command.h"
#include "fs/cli/kv/session.h"

#define TTL_DEFAULT_MS 10000
#define NO_TIMEOUT INT64_MAX

struct held_lease {
	struct kv_session session;
	struct child child;
	int64_t lease; /* 0 until it is granted */
	int64_t ttl_ms;
	/* On clock_steady_ms: */
	int64_t deadline_ms;
	int64_t renewal_ms;
	int guard;	     /* the line to it, or -1 before the command starts */
	const char *command; /* its name, from then on */
	pid_t watcher;	     /* a process that ends when a key changes, or 0 */
	int watcher_pipe;    /* a pipe that ends with it, or -1 */
};

/* For a cli_option's `each`, with an int64_t as context: a DURATION, or a number of seconds. */
enum error held_lease_read_duration(void *ms, const char *text);

/* Checks that parsed arguments are one operand, `--` and a command. Yields a status. */
int held_lease_check_usage(const struct arguments *arguments);

/* Connects to the mount of `path`, as client_open does. Call held_lease_finish after a failure too.
 */
enum error held_lease_open(struct held_lease *held, const char *path);
enum error held_lease_grant(struct held_lease *held, int64_t ttl_ms);

/* Puts `key` under the lease if all of the TxnRequest `compares` holds, which it extends. */
enum error held_lease_put(struct held_lease *held, struct bytes key, struct bytes value,
			  struct buffer *compares);

/* Has held_lease_wait end with CHILD_READABLE if `key` changes after `revision`, or might have. */
enum error held_lease_watch(struct held_lease *held, struct bytes key, int64_t revision);

enum error held_lease_start(struct held_lease *held, const struct child_command *command);

/* As child_wait, renewing the lease meanwhile. It fails if the lease is lost. */
enum error held_lease_wait(struct held_lease *held, int64_t until_ms, enum child_event *event);

/*
 * Stops the command if `error` says that the held of `what` has failed, revokes the lease and
 * frees all. Yields the exit status, having said what went wrong.
 */
int held_lease_finish(struct held_lease *held, const char *what, enum error error);
