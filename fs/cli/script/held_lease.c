/* Granting, renewing and revoking the lease that a command runs under. */
#include "fs/cli/script/held_lease.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "fs/cli/common/output.h"
#include "fs/cli/kv/request.h"
#include "fs/cli/script/lease_guard.h"
#include "fs/text/number.h"
#include "store/base/clock.h"

#define RETRY_MS 100
#define GRACE_MAX_MS 2000
#define DURATION_MAX_SECONDS INT64_C(9000000000)
#define STATUS_SIGNALLED 128

enum error held_lease_read_duration(void *ms, const char *text)
{
	int64_t *duration = ms;
	int64_t seconds = 0;
	enum error error = OK;
	if (integer_parse_within(bytes_of_string(text), 0, DURATION_MAX_SECONDS, &seconds) == OK)
		*duration = seconds * 1000;
	else
		error = duration_parse(bytes_of_string(text), duration);
	if (error != OK)
		return fail(ERR_INVALID, "%s", error_message(error));
	if (*duration > DURATION_MAX_SECONDS * 1000)
		return fail(ERR_INVALID, "%s is too long a time", text);
	return OK;
}

int held_lease_check_usage(const struct arguments *arguments)
{
	if (arguments->dashes > 1)
		return cli_usage(arguments, "unexpected argument '%s'", arguments->words[1]);
	if (arguments->dashes == 0 || arguments->words[0][0] == '\0')
		return cli_usage(arguments, "a name must come before -- and the command");
	return EXIT_DONE;
}

enum error held_lease_open(struct held_lease *held, const char *path)
{
	*held = (struct held_lease){.child.signals = -1, .guard = -1, .watcher_pipe = -1};
	TRY(kv_session_open(&held->session, path));
	return child_open(&held->child);
}

/* The TTL started at some moment after `asked_ms`, so a deadline counted from there is safe. */
static void record_renewal(struct held_lease *held, int64_t asked_ms)
{
	held->lease = held->session.piece->lease;
	held->ttl_ms = held->session.piece->granted_ttl * 1000;
	held->deadline_ms = asked_ms + held->ttl_ms;
	held->renewal_ms = asked_ms + held->ttl_ms / 4;
	if (held->guard >= 0)
		guard_set_deadline(held->guard, held->deadline_ms);
}

enum error held_lease_grant(struct held_lease *held, int64_t ttl_ms)
{
	const int64_t asked_ms = clock_steady_ms();
	TRY(kv_grant(&held->session, 0, (ttl_ms + 999) / 1000));
	record_renewal(held, asked_ms);
	return OK;
}

static enum error renew(struct held_lease *held)
{
	const int64_t asked_ms = clock_steady_ms();
	TRY(kv_ask_lease(&held->session, "lease-renew", held->lease, false));
	record_renewal(held, asked_ms);
	return OK;
}

enum error held_lease_put(struct held_lease *held, struct bytes key, struct bytes value,
			  struct buffer *compares)
{
	Etcd__PutRequest put = ETCD__PUT_REQUEST__INIT;
	Etcd__Request request = ETCD__REQUEST__INIT;
	put.key = binary_of_bytes(key);
	put.value = binary_of_bytes(value);
	put.lease = held->lease;
	request.put = &put;
	kv_txn_add_request(&request, BLOCK_SUCCESS, compares);
	return kv_txn(&held->session, compares);
}

static void stop_watcher(struct held_lease *held)
{
	if (held->watcher > 0 && kill(held->watcher, SIGKILL) == 0)
		while (waitpid(held->watcher, NULL, 0) < 0 && errno == EINTR)
			continue;
	if (held->watcher_pipe >= 0)
		(void)close(held->watcher_pipe);
	held->watcher = 0;
	held->watcher_pipe = -1;
}

static void wait_for_change(const struct held_lease *held, struct bytes key, int64_t revision)
{
	Etcd__WatchRequest__Create watch = ETCD__WATCH_REQUEST__CREATE__INIT;
	watch.key = binary_of_bytes(key);
	watch.start_revision = revision + 1;
	struct buffer payload = {0};
	wire_append(&watch.base, &payload);
	struct kv_session session;
	/*
	 * After a failure the holder reads the key and watches again. The pause keeps that from
	 * spinning.
	 */
	if (kv_session_open(&session, held->session.client.mountpoint) != OK ||
	    kv_start(&session, "kv-watch", &payload) != OK || kv_next(&session) != OK)
		(void)poll(NULL, 0, RETRY_MS);
}

/*
 * poll(2) cannot wait for a verb's reply, so a child process waits for it and then exits. That
 * closes a pipe, which poll can wait for.
 */
enum error held_lease_watch(struct held_lease *held, struct bytes key, int64_t revision)
{
	stop_watcher(held);
	int ends[2];
	if (pipe2(ends, O_CLOEXEC) != 0)
		return fail_errno("cannot watch");
	const pid_t holder = getpid();
	const pid_t pid = fork();
	if (pid == 0) {
		if (prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == holder)
			wait_for_change(held, key, revision);
		_exit(EXIT_DONE);
	}
	const enum error error = pid < 0 ? fail_errno("cannot watch") : OK;
	(void)close(ends[1]);
	held->watcher = pid < 0 ? 0 : pid;
	held->watcher_pipe = ends[0];
	return error;
}

static void revoke_for_dead_holder(void *context)
{
	struct held_lease *held = context;
	(void)kv_ask_lease(&held->session, "lease-revoke", held->lease, false);
}

enum error held_lease_start(struct held_lease *held, const struct child_command *command)
{
	stop_watcher(held);
	if (clock_steady_ms() >= held->renewal_ms)
		TRY(renew(held));
	const struct guard_config config = {
		.command = *command,
		.deadline_ms = held->deadline_ms,
		.grace_ms = held->ttl_ms / 5 < GRACE_MAX_MS ? held->ttl_ms / 5 : GRACE_MAX_MS,
		.orphaned = revoke_for_dead_holder,
		.context = held,
	};
	TRY(guard_start(&held->child, &config, &held->guard));
	held->command = command->words[0];
	return OK;
}

enum error held_lease_wait(struct held_lease *held, int64_t until_ms, enum child_event *event)
{
	for (;;) {
		const int64_t next_ms = until_ms < held->renewal_ms ? until_ms : held->renewal_ms;
		const int64_t left_ms = next_ms - clock_steady_ms();
		TRY(child_wait(&held->child, held->watcher_pipe, left_ms > 0 ? left_ms : 0, event));
		if (*event == CHILD_ENDED && guard_timed_out(held->guard))
			return fail(ERR_UNAVAILABLE, "its lease was not renewed in time");
		if (*event == CHILD_ENDED || *event == CHILD_INTERRUPTED)
			return OK;
		const int64_t now_ms = clock_steady_ms();
		const enum error error = now_ms >= held->renewal_ms ? renew(held) : OK;
		if (error == ERR_UNAVAILABLE && clock_steady_ms() < held->deadline_ms)
			held->renewal_ms = clock_steady_ms() + RETRY_MS;
		else if (error != OK)
			return error;
		if (now_ms >= until_ms)
			*event = CHILD_TIMEOUT;
		if (now_ms >= until_ms || *event == CHILD_READABLE)
			return OK;
	}
}

static int report(struct held_lease *held, const char *what, enum error error)
{
	if (error != OK && held->command != NULL)
		return cli_finish(
			error_context(error, "lost %s, so %s was stopped", what, held->command));
	if (error != OK)
		return cli_finish(error);
	return held->command != NULL ? held->child.status
				     : STATUS_SIGNALLED + held->child.interruption;
}

int held_lease_finish(struct held_lease *held, const char *what, enum error error)
{
	enum child_event event;
	if (held->child.pid > 0) {
		guard_set_deadline(held->guard, DEADLINE_NOW);
		(void)child_wait(&held->child, -1, -1, &event);
	}
	int status = report(held, what, error);
	stop_watcher(held);
	const enum error revoked =
		held->lease != 0 ? kv_ask_lease(&held->session, "lease-revoke", held->lease, false)
				 : OK;
	if (error == OK && revoked == ERR_NOT_FOUND && held->command != NULL) {
		cli_say("lost %s before %s ended", what, held->command);
		status = status != EXIT_DONE ? status : EXIT_FAILED;
	} else if (error == OK && revoked != OK && revoked != ERR_NOT_FOUND) {
		cli_say("%s stays until its lease expires: %s", what, error_message(revoked));
	}
	if (held->guard >= 0)
		(void)close(held->guard);
	child_close(&held->child);
	kv_session_close(&held->session);
	return status;
}
