/* Finds etcd's file, and makes a keyspace of it: in memory, or as a store that appears whole. */
#include "mvcc/etcd/files/snapshot.h"

#include <limits.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/stat.h>

#include "mvcc/etcd/files/import_directory.h"
#include "mvcc/etcd/files/snapshot_load.h"

/* Finds the file that `path` stands for: itself, or the one in a data directory. */
static enum error locate(const char *path, char file[PATH_MAX])
{
	struct stat status;
	if (stat(path, &status) != 0)
		return fail_errno("cannot read %s", path);
	const bool directory = S_ISDIR(status.st_mode);
	if (snprintf(file, PATH_MAX, "%s%s", path, directory ? "/member/snap/db" : "") >= PATH_MAX)
		return fail(ERR_NAME_TOO_LONG, "the path of the snapshot is too long");
	if (directory && stat(file, &status) != 0)
		return fail_errno("%s is not an etcd data directory: cannot read %s", path, file);
	return OK;
}

bool snapshot_is_at(const char *path)
{
	char file[PATH_MAX];
	const bool found = strcmp(path, STORE_IN_MEMORY) != 0 && locate(path, file) == OK;
	error_clear();
	return found;
}

/* The SHA-256 takes a good part of the time of an import, so it is verified beside the rest. */
struct verifier {
	const struct bolt *bolt;
	enum error error;
	char message[256];
};

static void *verify(void *context)
{
	struct verifier *verifier = context;
	verifier->error = bolt_verify_digest(verifier->bolt);
	(void)snprintf(verifier->message, sizeof verifier->message, "%s",
		       error_message(verifier->error));
	return NULL;
}

static enum error load_verified(struct bolt *bolt, struct mvcc *mvcc,
				const struct snapshot_job *job)
{
	if (!bolt_has_digest(bolt))
		return snapshot_load(bolt, mvcc, job);
	struct verifier verifier = {.bolt = bolt};
	pthread_t thread;
	if (pthread_create(&thread, NULL, verify, &verifier) != 0)
		return fail(ERR_NO_MEMORY, "cannot start a thread");
	const enum error error = snapshot_load(bolt, mvcc, job);
	(void)pthread_join(thread, NULL);
	return verifier.error != OK ? fail(verifier.error, "%s", verifier.message) : error;
}

static enum error make_keyspace(struct bolt *bolt, const char *store_path,
				const struct snapshot_job *job, struct snapshot_summary *summary,
				struct mvcc **made)
{
	const struct mvcc_config config = {.store = {.path = store_path, .create = true},
					   .read_only = true};
	struct mvcc *mvcc;
	TRY(mvcc_open(&config, &mvcc));
	const enum error error = load_verified(bolt, mvcc, job);
	if (error != OK) {
		char message[1024];
		(void)snprintf(message, sizeof message, "%s", error_message(error));
		(void)mvcc_close(mvcc);
		return fail(error, "%s", message);
	}
	struct mvcc_status status;
	mvcc_status(mvcc, &status);
	*summary = (struct snapshot_summary){
		.revision = status.revision,
		.compact_revision = status.compact_revision,
		.keys = status.keys,
		.versions = status.versions,
		.leases = status.leases,
		.from_member = !bolt_has_digest(bolt),
	};
	*made = mvcc;
	return OK;
}

enum error snapshot_open(const char *path, const struct progress *progress,
			 struct snapshot_summary *summary, struct mvcc **mvcc)
{
	const struct snapshot_job job = {.progress = progress};
	char file[PATH_MAX];
	struct bolt *bolt;
	TRY(locate(path, file));
	enum error error = bolt_open(file, &bolt);
	if (error == OK) {
		error = make_keyspace(bolt, STORE_IN_MEMORY, &job, summary, mvcc);
		bolt_close(bolt);
	}
	return error_context(error, "cannot load %s", file);
}

static enum error import_and_publish(struct bolt *bolt, const char *store_path,
				     const struct snapshot_job *job,
				     struct snapshot_summary *summary)
{
	struct import_directory import;
	struct mvcc *mvcc;
	TRY(import_directory_begin(&import, store_path));
	enum error error = make_keyspace(bolt, import.path, job, summary, &mvcc);
	if (error == OK)
		error = mvcc_close(mvcc);
	if (error == OK)
		error = import_directory_publish(&import);
	import_directory_end(&import);
	return error;
}

enum error snapshot_import(const char *path, const char *store_path, const struct snapshot_job *job,
			   struct snapshot_summary *summary)
{
	char file[PATH_MAX];
	struct bolt *bolt;
	TRY(locate(path, file));
	enum error error = bolt_open(file, &bolt);
	if (error == OK) {
		error = import_and_publish(bolt, store_path, job, summary);
		bolt_close(bolt);
	}
	return error_context(error, "cannot import %s", file);
}
