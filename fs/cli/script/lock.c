/*
 * revfs lock, by etcd's recipe. Each contender puts a leased key in the lock's queue, and the one
 * with the lowest create revision holds it. Each of the others watches the one just ahead of it.
 */
#include <inttypes.h>

#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/kv/request.h"
#include "fs/cli/script/commands.h"
#include "fs/cli/script/held_lease.h"
#include "fs/text/limits.h"
#include "fs/text/paths.h"
#include "store/base/clock.h"

struct lock {
	struct held_lease held;
	const char *name;
	struct buffer queue; /* the prefix of its keys */
	struct buffer key;
	int64_t created;
	/* As of the last look at the queue: */
	int64_t revision;
	struct buffer ahead; /* the key before this one; empty if the lock is held */
};

static enum error join_queue(struct lock *lock)
{
	TRY(kv_key_of_path(&lock->held.session, BYTES(""), &lock->queue));
	buffer_append(&lock->queue, BYTES(LOCKS_COMPONENT "/"));
	/* With its slashes, the queue of a/b would lie inside that of a. */
	for (const char *letter = lock->name; *letter != '\0'; letter++)
		buffer_printf(&lock->queue, *letter == '/' || *letter == '%' ? "%%%02X" : "%c",
			      *letter);
	buffer_append_byte(&lock->queue, '/');
	TRY(buffer_status(&lock->queue));
	buffer_append(&lock->key, buffer_bytes(&lock->queue));
	buffer_printf(&lock->key, "%" PRIx64, (uint64_t)lock->held.lease);
	TRY(buffer_status(&lock->key));
	struct buffer txn = {0};
	const enum error error =
		held_lease_put(&lock->held, buffer_bytes(&lock->key), BYTES(""), &txn);
	buffer_free(&txn);
	if (error == OK)
		lock->created = lock->held.session.piece->revision;
	return error;
}

/*
 * Asks for the queue's keys. A serializable read from a replica is enough: the replica has our key,
 * so it has every earlier one, and it never shows a key as deleted before the cluster does.
 */
static enum error ask_for_queue(struct lock *lock)
{
	Etcd__RangeRequest get = ETCD__RANGE_REQUEST__INIT;
	Etcd__Request request = ETCD__REQUEST__INIT;
	struct buffer end = {0};
	struct buffer txn = {0};
	struct key_range range = {0};
	enum error error = key_range_of_prefix(buffer_bytes(&lock->queue), &end, &range);
	get.key = binary_of_bytes(range.key);
	get.range_end = binary_of_bytes(range.end);
	get.sort_target = ETCD__RANGE_REQUEST__TARGET__CREATE;
	get.keys_only = get.serializable = true;
	request.range = &get;
	kv_txn_add_request(&request, BLOCK_SUCCESS, &txn);
	if (error == OK)
		error = kv_txn(&lock->held.session, &txn);
	buffer_free(&end);
	buffer_free(&txn);
	return error != OK ? error : kv_next(&lock->held.session);
}

static enum error read_queue(struct lock *lock)
{
	struct kv_session *session = &lock->held.session;
	TRY(ask_for_queue(lock));
	lock->revision = session->piece->revision;
	buffer_clear(&lock->ahead);
	for (;;) {
		TRY(kv_next(session));
		const Kv__Piece *piece = session->piece;
		const struct bytes key = bytes_of_binary(piece->key);
		if (piece->kind == KV__PIECE__KIND__END)
			return fail(ERR_NOT_FOUND, "its key was deleted, or its lease has ended");
		/* Skip a key with no lease, such as a restored one: nobody would release it. */
		if (piece->lease == 0)
			continue;
		if (piece->create_revision == lock->created &&
		    bytes_equal(key, buffer_bytes(&lock->key)))
			return OK;
		TRY(buffer_set(&lock->ahead, key));
	}
}

/* Returns with the lock held, or interrupted. */
static enum error wait_for_lock(struct lock *lock, int64_t until_ms)
{
	enum child_event event = CHILD_READABLE;
	while (event != CHILD_INTERRUPTED) {
		TRY(read_queue(lock));
		if (lock->ahead.size == 0)
			break;
		if (event == CHILD_TIMEOUT || clock_steady_ms() >= until_ms)
			return fail(ERR_BUSY, "timed out while another process held it");
		TRY(held_lease_watch(&lock->held, buffer_bytes(&lock->ahead), lock->revision));
		TRY(held_lease_wait(&lock->held, until_ms, &event));
	}
	return OK;
}

static enum error start_command(struct lock *lock, char *const *words)
{
	struct buffer revision = {0};
	struct buffer key = {0};
	buffer_printf(&revision, "REVFS_LOCK_REV=%" PRId64, lock->created);
	buffer_append(&key, BYTES("REVFS_LOCK_KEY="));
	buffer_append(&key, buffer_bytes(&lock->key));
	char *const environment[] = {(char *)buffer_string(&revision), (char *)buffer_string(&key),
				     NULL};
	const struct child_command command = {.words = words, .environment = environment};
	const enum error error = revision.failed || key.failed
					 ? ERR_NO_MEMORY
					 : held_lease_start(&lock->held, &command);
	buffer_free(&revision);
	buffer_free(&key);
	return error;
}

static enum error hold(struct lock *lock, char *const *words)
{
	TRY(start_command(lock, words));
	for (;;) {
		enum child_event event;
		TRY(held_lease_watch(&lock->held, buffer_bytes(&lock->key), lock->revision));
		TRY(held_lease_wait(&lock->held, NO_TIMEOUT, &event));
		if (event == CHILD_ENDED)
			return OK;
		TRY(read_queue(lock));
	}
}

static enum error acquire(struct lock *lock, int64_t ttl_ms, int64_t timeout_ms)
{
	const int64_t until_ms =
		timeout_ms == NO_TIMEOUT ? NO_TIMEOUT : clock_steady_ms() + timeout_ms;
	TRY(held_lease_grant(&lock->held, ttl_ms));
	TRY(join_queue(lock));
	TRY(wait_for_lock(lock, until_ms));
	/*
	 * Picks up a signal that arrived during the last call, since the command would never get
	 * it.
	 */
	enum child_event event;
	return child_wait(&lock->held.child, -1, 0, &event);
}

static int run(struct arguments *arguments)
{
	int64_t ttl_ms = TTL_DEFAULT_MS;
	int64_t timeout_ms = NO_TIMEOUT;
	const struct cli_option options[] = {
		{.name = "ttl", .each = held_lease_read_duration, .context = &ttl_ms},
		{.name = "timeout", .each = held_lease_read_duration, .context = &timeout_ms},
	};
	int status = cli_parse(arguments, options, COUNT_OF(options), 2, OPERANDS_ANY);
	if (status != EXIT_DONE || (status = held_lease_check_usage(arguments)) != EXIT_DONE)
		return status;
	struct lock lock = {.name = arguments->words[0]};
	if (strlen(lock.name) > NAME_SIZE_MAX)
		return cli_usage(arguments, "a lock's name has at most %d bytes", NAME_SIZE_MAX);
	char what[NAME_SIZE_MAX + sizeof "the lock "];
	(void)snprintf(what, sizeof what, "the lock %s", lock.name);
	enum error error = held_lease_open(&lock.held, NULL);
	if (error == OK)
		error = error_context(acquire(&lock, ttl_ms, timeout_ms), "cannot take %s", what);
	if (error == OK && lock.held.child.interruption == 0)
		error = hold(&lock, arguments->words + 1);
	status = held_lease_finish(&lock.held, what, error);
	buffer_free(&lock.queue);
	buffer_free(&lock.key);
	buffer_free(&lock.ahead);
	return status;
}

const struct command command_lock = {
	.name = "lock",
	.summary = "run a command under a fair lock",
	.usage = "NAME [--ttl DURATION] [--timeout DURATION] -- CMD...",
	.help = "Waits for the lock NAME, in order of arrival, runs CMD, and exits with its\n"
		"status. CMD finds a number in REVFS_LOCK_REV that is higher for each new holder.\n"
		"If the lock is lost, or this process is killed, CMD and all that it started are\n"
		"stopped. On a cluster the lock holds between machines.\n"
		"\n"
		"  --ttl DURATION      how long a dead holder can keep it (10s; at least 2s)\n"
		"  --timeout DURATION  give up after that long, with status 1; 0 tries once",
	.example = "revfs lock deploy --timeout 5m -- ./deploy.sh",
	.run = run,
};
