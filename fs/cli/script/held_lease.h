/*
 * Holding a lease for as long as a command runs: what revfs lock and revfs ephemeral share. It uses
 * transactions, watches and leases alone, so with --etcd it works across machines.
 */
#pragma once

#include "fs/cli/common/child.h"
#include "fs/cli/common/command.h"
#include "fs/cli/kv/kv_client.h"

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
	int guard;	     /* the socket to the lease guard, or -1 before the command starts */
	const char *command; /* the command's name, once it has started */
	pid_t watcher;	     /* a process that exits when the watched key changes, or 0 */
	int watcher_pipe;    /* reaches end of file when the watcher exits; or -1 */
};

/*
 * An `each` callback for a cli_option. It parses a DURATION, or a number of seconds, into the
 * int64_t that is its context.
 */
enum error held_lease_read_duration(void *ms, const char *text);

/* Checks that the arguments are one operand, `--` and a command. Returns an exit status. */
int held_lease_check_usage(const struct arguments *arguments);

/*
 * Connects to the mount of `path`, as client_open does. Call held_lease_finish after a failure too.
 */
enum error held_lease_open(struct held_lease *held, const char *path);
enum error held_lease_grant(struct held_lease *held, int64_t ttl_ms);

/*
 * Puts `key` under the lease if every compare in the packed TxnRequest `compares` holds. The put is
 * appended to that buffer.
 */
enum error held_lease_put(struct held_lease *held, struct bytes key, struct bytes value,
			  struct buffer *compares);

/*
 * Makes held_lease_wait return CHILD_READABLE when `key` changes after `revision`. It also returns
 * that if the watch fails, so the caller must read the key again.
 */
enum error held_lease_watch(struct held_lease *held, struct bytes key, int64_t revision);

enum error held_lease_start(struct held_lease *held, const struct child_command *command);

/* As child_wait, renewing the lease meanwhile. It fails if the lease is lost. */
enum error held_lease_wait(struct held_lease *held, int64_t until_ms, enum child_event *event);

/*
 * Stops the command if it still runs, revokes the lease and frees everything. If `error` is a
 * failure, it reports that `what` (the lock or the file) was lost or could not be had. Returns the
 * exit status.
 */
int held_lease_finish(struct held_lease *held, const char *what, enum error error);
