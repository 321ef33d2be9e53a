/*
 * revfs atomic: runs a command in a transaction's view, and commits if it succeeds.
 *
 * Left alone, a retry would be as likely to conflict as the attempt before it. So attempts take
 * flock(2) on @txn: a first attempt takes it shared, and a retry takes it exclusively. The lock
 * only makes conflicts rarer and is not needed for correctness, so an attempt that has waited long
 * enough goes ahead without it.
 */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

#include "fs/cli/common/child.h"
#include "fs/cli/common/client.h"
#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/script/commands.h"
#include "store/base/clock.h"

#define RETRIES_MAX 1000000000
#define FLOCK_WAIT_MS 2000
#define FLOCK_POLL_MS 4
#define BACKOFF_STEP_MS 10
#define BACKOFF_MAX_MS 250

struct atomic {
	char *const *words;
	struct buffer label; /* the payload of the commit */
	struct client client;
	struct child child;
	struct buffer here; /* the working directory, from the mount's root */
	int txn_directory;  /* @txn */
};

/* Sleeps for a random time of up to `limit_ms`, or until a signal comes. */
static enum error pause_randomly(struct atomic *atomic, uint32_t limit_ms)
{
	enum child_event event;
	return child_wait(&atomic->child, -1, 1 + arc4random_uniform(limit_ms), &event);
}

static enum error wait_for_flock(struct atomic *atomic, int64_t attempt)
{
	/* The flock does not cover other machines, so repeated retries also back off at random. */
	if (attempt > 1)
		TRY(pause_randomly(atomic, attempt < BACKOFF_MAX_MS / BACKOFF_STEP_MS
						   ? (uint32_t)attempt * BACKOFF_STEP_MS
						   : BACKOFF_MAX_MS));
	const int64_t deadline_ms = clock_steady_ms() + FLOCK_WAIT_MS;
	while (flock(atomic->txn_directory, LOCK_NB | (attempt == 0 ? LOCK_SH : LOCK_EX)) != 0 &&
	       errno == EWOULDBLOCK && atomic->child.interruption == 0 &&
	       clock_steady_ms() < deadline_ms)
		TRY(pause_randomly(atomic, FLOCK_POLL_MS));
	return OK;
}

static enum error run_in_view(struct atomic *atomic, const char *name)
{
	struct buffer variable = {0};
	struct buffer directory = {0};
	buffer_printf(&variable, "REVFS_TXN=%s/@txn/%s", atomic->client.mountpoint, name);
	buffer_printf(&directory, "%s/@txn/%s%s", atomic->client.mountpoint, name,
		      atomic->here.size > 0 ? "/" : "");
	buffer_append(&directory, buffer_bytes(&atomic->here));
	char *const environment[] = {(char *)buffer_string(&variable), NULL};
	const struct child_command command = {atomic->words, buffer_string(&directory),
					      environment};
	const enum error error = environment[0] != NULL && command.directory != NULL
					 ? child_run(&atomic->child, &command)
					 : ERR_NO_MEMORY;
	buffer_free(&variable);
	buffer_free(&directory);
	return error;
}

/* The daemon abandons the transaction when `holder` closes, however this process ends. */
static enum error attempt_once(struct atomic *atomic)
{
	char name[48];
	(void)snprintf(name, sizeof name, "atomic-%d-%08" PRIx32, (int)getpid(), arc4random());
	const struct bytes argument = bytes_of_string(name);
	struct request request = {.verb = "begin", .arguments = &argument, .argument_count = 1};
	struct client holder;
	enum error error = client_open(&holder, atomic->client.mountpoint);
	if (error == OK)
		error = client_start(&holder, &request);
	if (error == OK)
		error = run_in_view(atomic, name);
	if (error == OK && atomic->child.status == 0 && atomic->child.interruption == 0) {
		request = (struct request){"commit", &argument, 1, buffer_bytes(&atomic->label)};
		error = client_start(&atomic->client, &request);
	}
	client_close(&holder);
	return error;
}

static enum error attempt_until_done(struct atomic *atomic, int64_t retries)
{
	for (int64_t attempt = 0;; attempt++) {
		TRY(wait_for_flock(atomic, attempt));
		if (atomic->child.interruption != 0)
			return OK;
		const enum error error = attempt_once(atomic);
		(void)flock(atomic->txn_directory, LOCK_UN);
		if (error != ERR_CONFLICT)
			return error;
		if (attempt == retries && retries == 0)
			return fail(error, "%s; run it again, or pass --retry N",
				    error_message(error));
		if (attempt == retries)
			return fail(error, "%s; gave up after %" PRId64 " attempts",
				    error_message(error), attempt + 1);
	}
}

static enum error prepare(struct atomic *atomic, const char *message)
{
	buffer_append(&atomic->label, child_program(atomic->words));
	buffer_printf(&atomic->label, "%c%s", '\0', message);
	TRY(buffer_status(&atomic->label));
	TRY(client_open(&atomic->client, NULL));
	TRY(client_path(&atomic->client, ".", &atomic->here));
	struct buffer path = {0};
	buffer_printf(&path, "%s/@txn", atomic->client.mountpoint);
	const char *text = buffer_string(&path);
	atomic->txn_directory = text != NULL ? open(text, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
	const enum error error = atomic->txn_directory >= 0 ? OK
				 : text != NULL		    ? fail_errno("cannot open %s", text)
							    : ERR_NO_MEMORY;
	buffer_free(&path);
	return error;
}

static int exit_status_of(const struct child *child, enum error error)
{
	const int status = cli_finish(error);
	if (child->status != 0)
		return child->status;
	return status == EXIT_DONE && child->interruption != 0 ? 128 + child->interruption : status;
}

static int run(char *const *words, const char *message, int64_t retries)
{
	struct atomic atomic = {.words = words, .txn_directory = -1};
	enum error error = prepare(&atomic, message);
	if (error == OK)
		error = child_open(&atomic.child);
	const bool opened = error == OK;
	if (opened)
		error = attempt_until_done(&atomic, retries);
	const int status = exit_status_of(&atomic.child, error);
	if (opened)
		child_close(&atomic.child);
	if (atomic.txn_directory >= 0)
		(void)close(atomic.txn_directory);
	client_close(&atomic.client);
	buffer_free(&atomic.here);
	buffer_free(&atomic.label);
	return status;
}

/* A bare --retry would take the `--` after it for its number. */
static void default_bare_retry(struct arguments *arguments)
{
	for (int i = 0; i + 1 < arguments->count && strcmp(arguments->words[i], "--") != 0; i++)
		if (strcmp(arguments->words[i], "--retry") == 0 &&
		    strcmp(arguments->words[i + 1], "--") == 0)
			arguments->words[i] = "--retry=100";
}

static int run_atomic(struct arguments *arguments)
{
	const char *retry = "0";
	const char *message = "";
	const struct cli_option options[] = {{.name = "retry", .value = &retry},
					     cli_message_option(&message)};
	default_bare_retry(arguments);
	const int status = cli_parse(arguments, options, COUNT_OF(options), 1, OPERANDS_ANY);
	if (status != EXIT_DONE)
		return status;
	if (arguments->dashes != 0)
		return cli_usage(arguments, "put -- before the command");
	int64_t retries;
	const enum error error = cli_number("--retry", retry, 0, RETRIES_MAX, &retries);
	if (error != OK)
		return cli_usage(arguments, "%s", error_message(error));
	return run(arguments->words, message, retries);
}

const struct command command_atomic = {
	.name = "atomic",
	.summary = "run a command whose changes all take effect at once, or not at all",
	.usage = "[--retry N] [-m MESSAGE] -- CMD...",
	.help = "Runs CMD in a private view of the tree, starting in the view's copy of the\n"
		"working directory; $REVFS_TXN is the view's root. If CMD exits with 0, its\n"
		"changes become one revision. Otherwise they are dropped and its status is\n"
		"passed on. The commit fails if anything that CMD wrote, read, listed or found\n"
		"missing has changed meanwhile. Absolute paths lead out of the view.\n"
		"\n"
		"  --retry N   after such a conflict run CMD again, up to N times (100 if N is\n"
		"              left out)\n"
		"  -m, --message MESSAGE\n"
		"              what revfs history says of it",
	.example = "revfs atomic --retry 10 -- sh -c 'echo $(($(cat count) + 1)) > count'",
	.run = run_atomic,
};
