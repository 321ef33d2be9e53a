/* Finds etcd's file, and makes a keyspace of it: in memory, or as a store that appears whole. */
#include "mvcc/etcd/files/snapshot.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>

#include "mvcc/etcd/files/import_directory.h"
#include "mvcc/etcd/files/replay.h"
#include "mvcc/etcd/files/snapshot_load.h"

bool snapshot_is_at(const char *path)
{
	struct member member;
	const bool found = strcmp(path, STORE_IN_MEMORY) != 0 && member_locate(path, &member) == OK;
	error_clear();
	return found;
}

void snapshot_tell(const struct snapshot_summary *summary,
		   void (*say)(const char *format, ...) __attribute__((format(printf, 1, 2))))
{
	const struct log_summary *log = &summary->log;
	if (summary->from_member && !log->was_read)
		say("this is a member's own file, so the last moments in its write-ahead log are "
		    "not "
		    "included");
	if (log->torn)
		say("the write-ahead log ends in a write that was cut short; that is left out, as "
		    "etcd "
		    "leaves it out");
	if (log->certain_revision < summary->revision && log->uncommitted > 0)
		say("%" PRIu64
		    " of the entries that were applied from the write-ahead log may never have "
		    "been committed, so the revisions after %" PRId64 " may not be the cluster's",
		    log->uncommitted, log->certain_revision);
	else if (log->uncommitted > 0)
		say("%" PRIu64
		    " of the entries that were applied from the write-ahead log may never have "
		    "been committed, but no key depends on that",
		    log->uncommitted);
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

static enum error load_verified(struct bolt *bolt, struct mvcc *mvcc, struct sides *sides,
				const struct snapshot_job *job)
{
	if (!bolt_has_digest(bolt))
		return snapshot_load(bolt, mvcc, sides, job);
	struct verifier verifier = {.bolt = bolt};
	pthread_t thread;
	if (pthread_create(&thread, NULL, verify, &verifier) != 0)
		return fail(ERR_NO_MEMORY, "cannot start a thread");
	const enum error error = snapshot_load(bolt, mvcc, sides, job);
	(void)pthread_join(thread, NULL);
	return verifier.error != OK ? fail(verifier.error, "%s", verifier.message) : error;
}

static enum error load_member(const struct member *member, struct mvcc *mvcc,
			      const struct snapshot_job *job, struct log_summary *log)
{
	struct sides sides;
	sides_init(&sides, bolt_modified_ms(member->db));
	enum error error = load_verified(member->db, mvcc, &sides, job);
	if (error == OK && member->log.end.segments > 0)
		error = replay_log(member, mvcc, &sides, job, log);
	sides_free(&sides);
	return error;
}

static enum error make_keyspace(const struct member *member, const char *store_path,
				const struct snapshot_job *job, struct snapshot_summary *summary,
				struct mvcc **made)
{
	const struct mvcc_config config = {.store = {.path = store_path, .create = true},
					   .read_only = true};
	struct mvcc *mvcc;
	TRY(mvcc_open(&config, &mvcc));
	struct log_summary log = {0};
	const enum error error = load_member(member, mvcc, job, &log);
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
		.from_member = !bolt_has_digest(member->db),
		.log = log,
	};
	*made = mvcc;
	return OK;
}

enum error snapshot_open(const char *path, const struct progress *progress,
			 struct snapshot_summary *summary, struct mvcc **mvcc)
{
	const struct snapshot_job job = {.progress = progress};
	struct member member;
	TRY(member_locate(path, &member));
	enum error error = member_open(&member);
	if (error == OK)
		error = make_keyspace(&member, STORE_IN_MEMORY, &job, summary, mvcc);
	member_close(&member);
	return error_context(error, "cannot load %s", path);
}

static enum error import_and_publish(const struct member *member, const char *store_path,
				     const struct snapshot_job *job,
				     struct snapshot_summary *summary)
{
	struct import_directory import;
	struct mvcc *mvcc;
	TRY(import_directory_begin(&import, store_path));
	enum error error = make_keyspace(member, import.path, job, summary, &mvcc);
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
	struct member member;
	TRY(member_locate(path, &member));
	enum error error = member_open(&member);
	if (error == OK)
		error = import_and_publish(&member, store_path, job, summary);
	member_close(&member);
	return error_context(error, "cannot import %s", path);
}
