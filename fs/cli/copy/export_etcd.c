/* The daemon sends the rows, and this writes the file, with the rights of whoever asked for it. */
#include "fs/cli/copy/export_etcd.h"

#include <inttypes.h>
#include <limits.h>
#include <sys/stat.h>

#include "fs/cli/common/client.h"
#include "fs/cli/common/mount_find.h"
#include "fs/cli/common/output.h"
#include "fs/cli/copy/whole_file.h"
#include "fs/cli/history/report.h"
#include "fs/cli/store/deferred_signals.h"
#include "fs/text/revision.h"
#include "mvcc/etcd/files/bbolt_writer.h"
#include "mvcc/etcd/files/export.h"
#include "store/base/byte_list.h"

struct receiver {
	struct client client;
	struct bolt_writer writer;
	struct buffer arrived;
	struct export_summary summary;
	bool is_complete;
};

/* Takes a bucket, a key and a value off `rest`. False if they have not all arrived. */
static bool take_row(struct bytes *rest, struct bytes row[3])
{
	struct bytes left = *rest;
	for (size_t i = 0; i < 3; i++) {
		size_t size;
		if (left.size < sizeof size)
			return false;
		memcpy(&size, left.data, sizeof size);
		if (size > left.size - sizeof size || !byte_list_next(&left, &row[i]))
			return false;
	}
	*rest = left;
	return true;
}

static enum error write_arrived(struct receiver *receiver)
{
	struct bytes rest = buffer_bytes(&receiver->arrived);
	for (struct bytes row[3]; take_row(&rest, row);) {
		receiver->is_complete = row[0].size == 0 && row[2].size == sizeof receiver->summary;
		if (receiver->is_complete)
			memcpy(&receiver->summary, row[2].data, row[2].size);
		else
			TRY(bolt_write(&receiver->writer, row[0], row[1], row[2]));
	}
	if (rest.size > 0 && rest.size < receiver->arrived.size)
		memmove(receiver->arrived.data, rest.data, rest.size);
	receiver->arrived.size = rest.size;
	return OK;
}

static enum error write_file(struct receiver *receiver)
{
	for (bool ended = false; !ended;) {
		if (ending_signal_is_pending())
			return fail(ERR_INTERRUPTED, "interrupted");
		TRY(client_read(&receiver->client, &receiver->arrived, &ended));
		TRY(write_arrived(receiver));
	}
	if (!receiver->is_complete)
		return fail(ERR_FORMAT, "the mount runs another version of revfs; mount it again");
	return bolt_writer_finish(&receiver->writer);
}

static enum error write_and_publish(struct receiver *receiver, const char *path)
{
	struct whole_file file;
	enum error error = whole_file_open(&file, path);
	receiver->writer.fd = file.fd;
	if (error == OK)
		error = write_file(receiver);
	if (error == OK)
		error = whole_file_publish(&file);
	whole_file_close(&file);
	return error;
}

static void print_summary(const struct export_summary *summary)
{
	printf("revision %" PRId64 "\ncompact_revision %" PRId64 "\nkeys %" PRIu64
	       "\nversions %" PRIu64 "\nleases %" PRIu64 "\n",
	       summary->revision, summary->compact_revision, summary->keys, summary->versions,
	       summary->leases);
	(void)fflush(stdout);
	if (summary->missing_keys > 0)
		cli_say("the snapshot lacks at least %" PRIu64
			" %s whose version at that revision was purged or excluded",
			summary->missing_keys, summary->missing_keys == 1 ? "key" : "keys");
	if (summary->guessed_leases > 0)
		cli_say("the TTL of %" PRIu64
			" of the leases is not known any more, and was set to %d s",
			summary->guessed_leases, EXPORT_LEASE_SECONDS);
	cli_say("the snapshot has no users or roles, so a cluster that is restored from it does "
		"not ask "
		"for passwords");
}

static enum error connect_to_root(struct client *client, const char *mountpoint)
{
	struct buffer inside = {0};
	enum error error = client_open_path(client, mountpoint, &inside);
	if (error == OK && inside.size > 0)
		error = fail(ERR_INVALID, "a snapshot holds every key, so name the mountpoint, %s",
			     client->mountpoint);
	buffer_free(&inside);
	TRY(error);
	bool in_view;
	TRY(client_path_in_view(client, mountpoint != NULL ? mountpoint : ".", &in_view));
	if (in_view)
		return fail(ERR_INVALID,
			    "a view cannot be exported; name the mountpoint, %s, and give the "
			    "revision with --rev",
			    client->mountpoint);
	return OK;
}

static enum error check_file(const struct client *client, const char *file)
{
	struct stat status;
	char resolved[PATH_MAX];
	if (file[0] == '\0' || strcmp(file, "-") == 0 || file[strlen(file) - 1] == '/' ||
	    (lstat(file, &status) == 0 && !S_ISREG(status.st_mode)))
		return fail(ERR_INVALID, "cannot export to '%s': name a regular file, or a new one",
			    file);
	TRY(error_context(path_resolve(file, resolved), "cannot export to %s", file));
	if (path_is_within(resolved, client->mountpoint))
		return fail(ERR_INVALID,
			    "%s lies inside the mount that it would copy; name a place outside",
			    resolved);
	return OK;
}

static enum error start(struct receiver *receiver, const char *revision)
{
	struct buffer portable = {0};
	enum error error = revision != NULL
				   ? revision_make_portable(bytes_of_string(revision), &portable)
				   : OK;
	const struct bytes argument = buffer_bytes(&portable);
	if (error == OK)
		error = client_start(&receiver->client,
				     &(struct request){"export-etcd", &argument, 1, {0}});
	buffer_free(&portable);
	return error;
}

enum error export_etcd(const char *file, const char *revision, const char *mountpoint)
{
	struct receiver receiver = {.client.descriptor = -1};
	enum error error = connect_to_root(&receiver.client, mountpoint);
	if (error == OK)
		error = check_file(&receiver.client, file);
	if (error == OK)
		error = start(&receiver, revision);
	if (error == OK) {
		sigset_t before;
		defer_ending_signals(&before);
		error = error_context(write_and_publish(&receiver, file), "cannot export to %s",
				      file);
		(void)pthread_sigmask(SIG_SETMASK, &before, NULL);
	}
	if (error == OK)
		print_summary(&receiver.summary);
	client_close(&receiver.client);
	bolt_writer_free(&receiver.writer);
	buffer_free(&receiver.arrived);
	return error;
}
