/* `revfs import`: a new store from etcd's data. */
#include <inttypes.h>
#include <signal.h>

#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/terminal.h"
#include "fs/cli/store/commands.h"
#include "mvcc/etcd/files/snapshot.h"

static const int ending_signals[] = {SIGINT, SIGTERM, SIGHUP};

static bool signal_is_pending(void)
{
	sigset_t pending;
	if (sigpending(&pending) != 0)
		return false;
	for (size_t i = 0; i < COUNT_OF(ending_signals); i++)
		if (sigismember(&pending, ending_signals[i]) == 1)
			return true;
	return false;
}

/* Blocks the signals that would end the program, until the import has cleaned up. */
static void defer_signals(sigset_t *before)
{
	sigset_t deferred;
	(void)sigemptyset(&deferred);
	for (size_t i = 0; i < COUNT_OF(ending_signals); i++) {
		struct sigaction action;
		if (sigaction(ending_signals[i], NULL, &action) == 0 &&
		    action.sa_handler != SIG_IGN)
			(void)sigaddset(&deferred, ending_signals[i]);
	}
	(void)pthread_sigmask(SIG_BLOCK, &deferred, before);
}

static int run_import(struct arguments *arguments)
{
	const int status = cli_parse(arguments, NULL, 0, 2, 2);
	if (status != EXIT_DONE)
		return status;
	struct progress_bar bar;
	struct snapshot_summary summary;
	sigset_t before;
	const struct snapshot_job job = {.progress = &bar.progress,
					 .interrupted = signal_is_pending};
	defer_signals(&before);
	progress_bar_begin(&bar, "importing");
	const enum error error =
		snapshot_import(arguments->words[0], arguments->words[1], &job, &summary);
	progress_bar_end(&bar);
	(void)pthread_sigmask(SIG_SETMASK, &before, NULL);
	if (error != OK)
		return cli_finish(error);
	if (summary.from_member)
		cli_say(SNAPSHOT_MEMBER_NOTICE);
	printf("revision %" PRId64 "\ncompact_revision %" PRId64 "\nkeys %" PRIu64
	       "\nversions %" PRIu64 "\nleases %" PRIu64 "\n",
	       summary.revision, summary.compact_revision, summary.keys, summary.versions,
	       summary.leases);
	return EXIT_DONE;
}

const struct command command_import = {
	.name = "import",
	.summary = "make a store of an etcd snapshot, history and all",
	.usage = "SNAPSHOT STORE",
	.help = "SNAPSHOT is a file from `etcdctl snapshot save`, a stopped member's\n"
		"member/snap/db, or its data directory. It is only read. STORE must be missing\n"
		"or empty, and appears whole or not at all. Every kept revision and lease\n"
		"arrives under etcd's numbers.",
	.example = "etcdctl snapshot save backup.db\nrevfs import backup.db data\n"
		   "revfs mount data mnt",
	.run = run_import,
};
