/* The daemon sends the rows, and this writes the file, with the rights of whoever asked for it. */
#include "fs/cli/copy/export_etcd.h"

#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fs/cli/common/client.h"
#include "fs/cli/common/output.h"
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
	TRY(bolt_writer_finish(&receiver->writer));
	return fsync(receiver->writer.fd) == 0 ? OK : fail_errno("cannot flush it");
}

/* It may change `partial`. */
static enum error publish(char *partial, const char *file)
{
	if (rename(partial, file) != 0)
		return fail_errno("cannot rename %s", partial);
	const int directory = open(dirname(partial), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	const enum error error = directory >= 0 && fsync(directory) == 0
					 ? OK
					 : fail_errno("cannot flush its directory");
	if (directory >= 0)
		(void)close(directory);
	return error;
}

static enum error write_and_publish(struct receiver *receiver, const char *file)
{
	char partial[PATH_MAX];
	char published[PATH_MAX];
	if (snprintf(partial, sizeof partial, "%s.part.XXXXXX", file) >= PATH_MAX)
		return fail(ERR_NAME_TOO_LONG, "the path is too long");
	receiver->writer.fd = mkostemp(partial, O_CLOEXEC);
	if (receiver->writer.fd < 0)
		return fail_errno("cannot make a file there");
	enum error error = write_file(receiver);
	if (close(receiver->writer.fd) != 0 && error == OK)
		error = fail_errno("cannot close it");
	memcpy(published, partial, sizeof partial);
	if (error == OK)
		error = publish(published, file);
	if (error != OK)
		(void)unlink(partial);
	return error;
}

static void print_summary(const struct export_summary *summary)
{
	printf("revision %" PRId64 "\ncompact_revision %" PRId64 "\nkeys %" PRIu64
	       "\nversions %" PRIu64 "\nleases %" PRIu64 "\n",
	       summary->revision, summary->compact_revision, summary->keys, summary->versions,
	       summary->leases);
	(void)fflush(stdout);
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
	return error;
}

static enum error start(struct receiver *receiver, const char *file, const char *revision)
{
	struct stat status;
	if (file[0] == '\0' || strcmp(file, "-") == 0 ||
	    (lstat(file, &status) == 0 && !S_ISREG(status.st_mode)))
		return fail(ERR_INVALID, "cannot export to '%s': name a regular file, or a new one",
			    file);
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
		error = start(&receiver, file, revision);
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
