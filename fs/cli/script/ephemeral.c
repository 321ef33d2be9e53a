/* revfs ephemeral: a file under a lease that lasts as long as a command. */
#include <errno.h>
#include <sys/stat.h>

#include "fs/cli/common/mount_find.h"
#include "fs/cli/common/options.h"
#include "fs/cli/kv/request.h"
#include "fs/cli/script/commands.h"
#include "fs/cli/script/held_lease.h"
#include "fs/text/paths.h"

struct ephemeral {
	struct held_lease held;
	const char *path;
	const char *value;
	int64_t ttl_ms;
	struct buffer from_root;
	struct buffer key;
	struct buffer bounds;
	struct buffer txn;
};

static enum error refuse_existing(const char *path)
{
	return fail(ERR_EXISTS, "%s exists already; remove it, or wait for its lease to end", path);
}

static void require_absent(struct bytes key, struct bytes end, struct buffer *txn)
{
	Etcd__Compare compare = ETCD__COMPARE__INIT;
	compare.key = binary_of_bytes(key);
	compare.range_end = binary_of_bytes(end);
	compare.target = ETCD__COMPARE__TARGET__CREATE;
	compare.operand_case = ETCD__COMPARE__OPERAND_CREATE_REVISION;
	kv_txn_add_compare(&compare, txn);
}

/* Only the live tree has leases, so a path in a snapshot or a transaction would never appear. */
static enum error check_place(const char *path, const char *mountpoint)
{
	char resolved[PATH_MAX];
	TRY(path_resolve(path, resolved));
	if (!path_is_within(resolved, mountpoint))
		return OK;
	const char *rest = resolved + strlen(mountpoint);
	rest += strspn(rest, "/");
	const struct bytes first = bytes_of(rest, strcspn(rest, "/"));
	if (name_is_special(first) && !bytes_equal(first, NAME_OF_BARE))
		return fail(ERR_INVALID,
			    "%s lies in %.*s; an ephemeral file must be in the live tree", path,
			    (int)first.size, rest);
	return OK;
}

static enum error find_key(struct ephemeral *file)
{
	struct kv_session *session = &file->held.session;
	struct stat stat;
	if (lstat(file->path, &stat) == 0)
		return refuse_existing(file->path);
	if (errno != ENOENT)
		return fail_errno("cannot make %s", file->path);
	if (bytes_ends_with(bytes_of_string(file->path), '/'))
		return fail(ERR_INVALID, "%s names a directory, and only a file can be ephemeral",
			    file->path);
	TRY(check_place(file->path, session->client.mountpoint));
	TRY(client_path(&session->client, file->path, &file->from_root));
	if (file->from_root.size == 0)
		return refuse_existing(file->path);
	return kv_key_of_path(session, buffer_bytes(&file->from_root), &file->key);
}

/*
 * Creates the file in a transaction, so that only one of two racing processes succeeds. It requires
 * that neither the key nor a directory of the same name exists.
 */
static enum error create(struct ephemeral *file)
{
	const struct bytes key = buffer_bytes(&file->key);
	for (const char *last = "/0"; *last != '\0'; last++) {
		buffer_append(&file->bounds, key);
		buffer_append_byte(&file->bounds, (uint8_t)*last);
	}
	TRY(buffer_status(&file->bounds));
	require_absent(key, BYTES(""), &file->txn);
	require_absent(bytes_of(file->bounds.data, key.size + 1),
		       bytes_after(buffer_bytes(&file->bounds), key.size + 1), &file->txn);
	TRY(held_lease_put(&file->held, key, bytes_of_string(file->value), &file->txn));
	return file->held.session.piece->succeeded ? OK : refuse_existing(file->path);
}

static enum error keep(struct ephemeral *file, char *const *words)
{
	struct held_lease *held = &file->held;
	enum child_event event;
	TRY(held_lease_open(held, file->path));
	TRY(find_key(file));
	TRY(held_lease_grant(held, file->ttl_ms));
	TRY(create(file));
	TRY(child_wait(&held->child, -1, 0, &event));
	if (event == CHILD_INTERRUPTED)
		return OK;
	TRY(held_lease_start(held, &(struct child_command){.words = words}));
	return held_lease_wait(held, NO_TIMEOUT, &event);
}

static int run(struct arguments *arguments)
{
	struct ephemeral file = {.value = "", .ttl_ms = TTL_DEFAULT_MS};
	const struct cli_option options[] = {
		{.name = "ttl", .each = held_lease_read_duration, .context = &file.ttl_ms},
		{.name = "value", .value = &file.value},
	};
	int status = cli_parse(arguments, options, COUNT_OF(options), 2, OPERANDS_ANY);
	if (status != EXIT_DONE || (status = held_lease_check_usage(arguments)) != EXIT_DONE)
		return status;
	file.path = arguments->words[0];
	const enum error error = keep(&file, arguments->words + 1);
	status = held_lease_finish(&file.held, file.path, error);
	buffer_free(&file.from_root);
	buffer_free(&file.key);
	buffer_free(&file.bounds);
	buffer_free(&file.txn);
	return status;
}

const struct command command_ephemeral = {
	.name = "ephemeral",
	.summary = "keep a file for as long as a command runs",
	.usage = "PATH [--ttl DURATION] [--value TEXT] -- CMD...",
	.help = "Makes the file PATH under a lease, runs CMD, removes the file, and exits with\n"
		"CMD's status. PATH must not exist. CMD may write to it. If the lease is lost, or\n"
		"this process is killed, CMD and all that it started are stopped.\n"
		"\n"
		"  --ttl DURATION  how long the file can outlast a crash (10s; at least 2s)\n"
		"  --value TEXT    what the file holds from the start (nothing)",
	.example = "revfs ephemeral services/web-1 --value 10.0.0.7:8080 -- ./web",
	.run = run,
};
