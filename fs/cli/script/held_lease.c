/* Granting, renewing and revoking the lease that a command runs under. */
#include "fs/cli/script/held_lease.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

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

enum error held_lease_open(struct held_lease *tenure, const char *path)
{
	*tenure = (struct held_lease){.child.signals = -1, .guard = -1, .lookout_alive = -1};
	TRY(kv_session_open(&tenure->session, path));
	return child_open(&tenure->child);
}

/* The lease's time runs from some moment after `asked_ms`, so counting from there is safe. */
static void note_renewal(struct held_lease *tenure, int64_t asked_ms)
{
	tenure->lease = tenure->session.piece->lease;
	tenure->ttl_ms = tenure->session.piece->granted_ttl * 1000;
	tenure->deadline_ms = asked_ms + tenure->ttl_ms;
	tenure->renewal_ms = asked_ms + tenure->ttl_ms / 4;
	if (tenure->guard >= 0)
		guard_tell(tenure->guard, tenure->deadline_ms);
}

enum error held_lease_grant(struct held_lease *tenure, int64_t ttl_ms)
{
	const int64_t asked_ms = clock_steady_ms();
	TRY(kv_grant(&tenure->session, 0, (ttl_ms + 999) / 1000));
	note_renewal(tenure, asked_ms);
	return OK;
}

static enum error renew(struct held_lease *tenure)
{
	const int64_t asked_ms = clock_steady_ms();
	TRY(kv_ask_lease(&tenure->session, "lease-renew", tenure->lease, false));
	note_renewal(tenure, asked_ms);
	return OK;
}

enum error held_lease_put(struct held_lease *tenure, struct bytes key, struct bytes value,
			  struct buffer *compares)
{
	Etcd__PutRequest put = ETCD__PUT_REQUEST__INIT;
	Etcd__Request request = ETCD__REQUEST__INIT;
	put.key = binary_of_bytes(key);
	put.value = binary_of_bytes(value);
	put.lease = tenure->lease;
	request.put = &put;
	kv_txn_add_request(&request, BLOCK_SUCCESS, compares);
	return kv_txn(&tenure->session, compares);
}

static void dismiss_lookout(struct held_lease *tenure)
{
	if (tenure->lookout > 0 && kill(tenure->lookout, SIGKILL) == 0)
		while (waitpid(tenure->lookout, NULL, 0) < 0 && errno == EINTR)
			continue;
	if (tenure->lookout_alive >= 0)
		(void)close(tenure->lookout_alive);
	tenure->lookout = 0;
	tenure->lookout_alive = -1;
}

static void look_out(const struct held_lease *tenure, struct bytes key, int64_t revision)
{
	Etcd__WatchRequest__Create watch = ETCD__WATCH_REQUEST__CREATE__INIT;
	watch.key = binary_of_bytes(key);
	watch.start_revision = revision + 1;
	struct buffer payload = {0};
	wire_append(&watch.base, &payload);
	struct kv_session session;
	/* After a failure the holder looks for itself and tries again, which must not spin. */
	if (kv_session_open(&session, tenure->session.client.mountpoint) != OK ||
	    kv_start(&session, "kv-watch", &payload) != OK || kv_next(&session) != OK)
		(void)poll(NULL, 0, RETRY_MS);
}

/* A reply cannot be polled for, so a process waits for it, and its end can be. */
enum error held_lease_watch(struct held_lease *tenure, struct bytes key, int64_t revision)
{
	dismiss_lookout(tenure);
	int ends[2];
	if (pipe2(ends, O_CLOEXEC) != 0)
		return fail_errno("cannot watch");
	const pid_t holder = getpid();
	const pid_t pid = fork();
	if (pid == 0) {
		if (prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == holder)
			look_out(tenure, key, revision);
		_exit(EXIT_DONE);
	}
	const enum error error = pid < 0 ? fail_errno("cannot watch") : OK;
	(void)close(ends[1]);
	tenure->lookout = pid < 0 ? 0 : pid;
	tenure->lookout_alive = ends[0];
	return error;
}

static void revoke_for_dead_holder(void *context)
{
	struct held_lease *tenure = context;
	(void)kv_ask_lease(&tenure->session, "lease-revoke", tenure->lease, false);
}

enum error held_lease_start(struct held_lease *tenure, const struct child_command *command)
{
	dismiss_lookout(tenure);
	if (clock_steady_ms() >= tenure->renewal_ms)
		TRY(renew(tenure));
	const struct guard_order order = {
		.command = *command,
		.deadline_ms = tenure->deadline_ms,
		.grace_ms = tenure->ttl_ms / 5 < GRACE_MAX_MS ? tenure->ttl_ms / 5 : GRACE_MAX_MS,
		.orphaned = revoke_for_dead_holder,
		.context = tenure,
	};
	TRY(guard_start(&tenure->child, &order, &tenure->guard));
	tenure->command = command->words[0];
	return OK;
}

enum error held_lease_wait(struct held_lease *tenure, int64_t until_ms, enum child_event *event)
{
	for (;;) {
		const int64_t next_ms =
			until_ms < tenure->renewal_ms ? until_ms : tenure->renewal_ms;
		const int64_t left_ms = next_ms - clock_steady_ms();
		TRY(child_wait(&tenure->child, tenure->lookout_alive, left_ms > 0 ? left_ms : 0,
			       event));
		if (*event == CHILD_ENDED && guard_timed_out(tenure->guard))
			return fail(ERR_UNAVAILABLE, "its lease was not renewed in time");
		if (*event == CHILD_ENDED || *event == CHILD_INTERRUPTED)
			return OK;
		const int64_t now_ms = clock_steady_ms();
		const enum error error = now_ms >= tenure->renewal_ms ? renew(tenure) : OK;
		if (error == ERR_UNAVAILABLE && clock_steady_ms() < tenure->deadline_ms)
			tenure->renewal_ms = clock_steady_ms() + RETRY_MS;
		else if (error != OK)
			return error;
		if (now_ms >= until_ms)
			*event = CHILD_TIMEOUT;
		if (now_ms >= until_ms || *event == CHILD_READABLE)
			return OK;
	}
}

static int report(struct held_lease *tenure, const char *what, enum error error)
{
	if (error != OK && tenure->command != NULL)
		return cli_finish(
			error_context(error, "lost %s, so %s was stopped", what, tenure->command));
	if (error != OK)
		return cli_finish(error);
	return tenure->command != NULL ? tenure->child.status
				       : STATUS_SIGNALLED + tenure->child.interruption;
}

int held_lease_finish(struct held_lease *tenure, const char *what, enum error error)
{
	enum child_event event;
	if (tenure->child.pid > 0) {
		guard_tell(tenure->guard, DEADLINE_NOW);
		(void)child_wait(&tenure->child, -1, -1, &event);
	}
	int status = report(tenure, what, error);
	dismiss_lookout(tenure);
	const enum error revoked =
		tenure->lease != 0
			? kv_ask_lease(&tenure->session, "lease-revoke", tenure->lease, false)
			: OK;
	if (error == OK && revoked == ERR_NOT_FOUND && tenure->command != NULL) {
		cli_say("lost %s before %s ended", what, tenure->command);
		status = status != EXIT_DONE ? status : EXIT_FAILED;
	} else if (error == OK && revoked != OK && revoked != ERR_NOT_FOUND) {
		cli_say("%s stays until its lease expires: %s", what, error_message(revoked));
	}
	if (tenure->guard >= 0)
		(void)close(tenure->guard);
	child_close(&tenure->child);
	kv_session_close(&tenure->session);
	return status;
}
