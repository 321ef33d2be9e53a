/* `revfs import`: a new store from etcd's data. */
#include <inttypes.h>

#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/terminal.h"
#include "fs/cli/store/commands.h"
#include "fs/cli/store/deferred_signals.h"
#include "mvcc/etcd/files/snapshot.h"

static int run_import(struct arguments *arguments)
{
	const int status = cli_parse(arguments, NULL, 0, 2, 2);
	if (status != EXIT_DONE)
		return status;
	struct progress_bar bar;
	struct snapshot_summary summary;
	sigset_t before;
	const struct snapshot_job job = {.progress = &bar.progress,
					 .interrupted = ending_signal_is_pending};
	defer_ending_signals(&before);
	progress_bar_begin(&bar, "importing");
	const enum error error =
		snapshot_import(arguments->words[0], arguments->words[1], &job, &summary);
	progress_bar_end(&bar);
	(void)pthread_sigmask(SIG_SETMASK, &before, NULL);
	if (error != OK)
		return cli_finish(error);
	snapshot_tell(&summary, cli_say);
	printf("revision %" PRId64 "\ncompact_revision %" PRId64 "\nkeys %" PRIu64
	       "\nversions %" PRIu64 "\nleases %" PRIu64 "\n",
	       summary.revision, summary.compact_revision, summary.keys, summary.versions,
	       summary.leases);
	if (summary.log.was_read)
		printf("log_entries %" PRIu64 "\nuncommitted_entries %" PRIu64 "\n",
		       summary.log.entries, summary.log.uncommitted);
	return EXIT_DONE;
}

const struct command command_import = {
	.name = "import",
	.summary = "make a store of an etcd snapshot, history and all",
	.usage = "SNAPSHOT STORE",
	.help = "SNAPSHOT is a file from `etcdctl snapshot save`, a stopped member's\n"
		"member/snap/db, or its data directory. It is only read. STORE must be missing\n"
		"or empty, and appears whole or not at all. Every kept revision and lease\n"
		"arrives under etcd's numbers. A data directory's write-ahead log is applied too,\n"
		"as the member would apply it at its next start.",
	.example = "etcdctl snapshot save backup.db\nrevfs import backup.db data\n"
		   "revfs mount data mnt",
	.run = run_import,
};
