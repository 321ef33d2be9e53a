/* The verbs that begin, commit and abort a transaction. */
#include <inttypes.h>

#include "fs/commands/table.h"
#include "fs/runtime/authors.h"
#include "fs/runtime/invalidation.h"
#include "fs/text/escape.h"
#include "fs/text/limits.h"
#include "fs/txn/registry.h"

static enum error run_begin_held(struct call *call)
{
	const struct bytes name = call->arguments[0];
	TRY(command_check_writable(call));
	if (name.size == 0 || name.size > NAME_SIZE_MAX || name.data[0] == '.' ||
	    bytes_find(name, '/') < name.size || bytes_find(name, '\0') < name.size)
		return fail(ERR_INVALID, "\"%s\" cannot name a transaction", SHOWN(name));
	return txn_begin_held(call->fs, name, &call->stream);
}

/* Takes a name as completion leaves it too: "@txn/NAME/". */
static struct bytes name_in(const struct call *call)
{
	struct bytes name = call->arguments[0];
	if (bytes_has_prefix(name, BYTES("@txn/")) && name.size > BYTES("@txn/").size)
		name = bytes_after(name, BYTES("@txn/").size);
	name.size -= bytes_ends_with(name, '/');
	return name;
}

/* For `revfs atomic` the payload is its program, a NUL and its message. */
static enum error run_commit(struct call *call)
{
	struct action_label label = {.kind = ACTION_ATOMIC};
	struct bytes rest = call->payload;
	int64_t revision = 0;
	if (rest.size > 0) {
		label.program = bytes_of(rest.data, bytes_find(rest, '\0'));
		label.message =
			bytes_after(rest, label.program.size + (label.program.size < rest.size));
		TRY(command_begin_action(call, label));
	} else {
		authors_identify(call->fs, &call->caller, false);
	}
	TRY(txn_commit_named(call->fs, name_in(call), caller_author(&call->caller), &revision));
	buffer_printf(&call->reply, "revision %" PRId64 "\n", revision);
	return OK;
}

static enum error run_abort(struct call *call)
{
	struct txn *txn;
	TRY(txn_find_idle(call->fs, name_in(call), &txn));
	txn_end(txn);
	return fs_await_invalidations(call->fs);
}

#define TAKES_NAME .usage = "NAME", .arguments_min = 1, .arguments_max = 1

const struct verb txn_verbs[] = {
	{.name = "begin", TAKES_NAME, .run = run_begin_held},
	{.name = "commit", TAKES_NAME, .writes = true, .in_ctl = true, .run = run_commit},
	{.name = "abort", TAKES_NAME, .in_ctl = true, .run = run_abort},
	{0},
};
