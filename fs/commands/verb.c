/* The one way in which a verb is run, from @ctl or from the command line. */
#include "fs/commands/verb.h"

#include "fs/commands/table.h"
#include "fs/runtime/authors.h"
#include "fs/runtime/backlog_gate.h"
#include "fs/runtime/inotify_queue.h"
#include "fs/runtime/last_error.h"
#include "fs/runtime/pending_request.h"
#include "fs/runtime/syncer.h"
#include "fs/text/escape.h"
#include "fs/tree/tree.h"

static enum error refuse_unknown(struct bytes name, bool from_ctl)
{
	if (!from_ctl)
		return fail(ERR_INVALID,
			    "the mount does not know \"%s\"; remount it with this version of revfs",
			    SHOWN(name));
	struct buffer known = {0};
	verbs_of_ctl(BYTES(""), &known);
	const char *names = buffer_string(&known);
	const enum error error = fail(ERR_INVALID, "unknown command \"%s\"; the commands are %s",
				      SHOWN(name), names != NULL ? names : "in revfs(5)");
	buffer_free(&known);
	return error;
}

enum error command_check_writable(const struct call *call)
{
	if (call->fs->config.read_only)
		return fail(ERR_READ_ONLY, "the mount is read-only; remount it for writing first");
	return OK;
}

enum error command_begin_action(struct call *call, struct action_label label)
{
	TRY(action_check_message(label.message));
	if (label.program.size == 0)
		label.program = BYTES("revfs");
	return authors_identify_command(call->fs, &call->caller, label);
}

static enum error run_checked(const struct verb *verb, struct call *call)
{
	if (call->argument_count < verb->arguments_min ||
	    call->argument_count > verb->arguments_max) {
		if (verb->arguments_max == 0)
			return fail(ERR_INVALID, "%s takes no arguments", verb->name);
		return fail(ERR_INVALID, "usage: %s %s", verb->name,
			    verb->usage != NULL ? verb->usage : "...");
	}
	TRY(tree_await_queued_closes(call->fs->root));
	if (verb->writes) {
		TRY(command_check_writable(call));
		TRY(fs_await_backlog(call->fs));
	}
	if (!verb->repeatable)
		fs_mark_request_changed();
	TRY(verb->run(call));
	if (verb->writes) {
		TRY(fs_await_notifications(call->fs));
		TRY(fs_sync(call->fs));
	}
	return buffer_status(&call->reply);
}

enum error verb_run(struct bytes name, bool from_ctl, struct call *call)
{
	const struct verb *verb = verb_find(name);
	call->from_ctl = from_ctl;
	error_clear();
	if (verb == NULL || (from_ctl && !verb->in_ctl))
		return last_error_record(call->fs, refuse_unknown(name, from_ctl));
	const enum error error = run_checked(verb, call);
	/*
	 * These error messages can name the latest revision, so it has to be on disk first. If that
	 * fails, the disk's error is the one to report.
	 */
	if (error == ERR_FUTURE || error == ERR_RANGE || error == ERR_CONFLICT)
		TRY(fs_make_durable(call->fs, mvcc_revision(call->fs->mvcc)));
	return verb->in_ctl ? last_error_record(call->fs, error) : error;
}
