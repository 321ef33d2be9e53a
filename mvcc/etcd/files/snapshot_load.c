/* Reads etcd's rows, leases and compaction marks from its file, and hands them to a replica. */
#include "mvcc/etcd/files/snapshot_load.h"

#include <inttypes.h>
#include <stdlib.h>

#include "mvcc/bump.h"
#include "mvcc/etcd/files/snapshot.pb-c.h"
#include "mvcc/etcd/schema/rpc.pb-c.h"
#include "mvcc/index/key_version.h"
#include "mvcc/replica.h"

#define ROW_KEY_SIZE 17

/* A batch ends between revisions once it is due, and within one only when it is full. */
#define BATCH_ROWS_DUE 1024
#define BATCH_ROWS_MAX 8192
#define BATCH_BYTES_DUE ((size_t)1 << 20)
#define BATCH_BYTES_MAX ((size_t)32 << 20)

struct load {
	struct bolt *bolt;
	struct mvcc *mvcc;
	const struct snapshot_job *job;
	int64_t revision;
	int64_t compact_revision;
	struct sides *sides;
	size_t count;
	size_t bytes;
	struct record records[BATCH_ROWS_MAX];
	Etcd__KeyValue *messages[BATCH_ROWS_MAX]; /* what the records point into */
};

/* A revision is 8 bytes of main, an underscore, and 8 bytes of sub. */
static bool parse_revision(struct bytes text, struct revision *at)
{
	if (text.size < ROW_KEY_SIZE || text.data[8] != '_')
		return false;
	const uint64_t main = be64_load(text.data);
	const uint64_t sub = be64_load(text.data + 9);
	*at = (struct revision){(int64_t)main, (int64_t)sub};
	return main <= REVISION_MAX && sub <= SUB_REVISION_MAX;
}

static void drop_batch(struct load *load)
{
	while (load->count > 0)
		etcd__key_value__free_unpacked(load->messages[--load->count], NULL);
	load->bytes = 0;
}

static enum error append_batch(struct load *load)
{
	TRY(snapshot_job_check(load->job));
	TRY(sides_attach(load->sides, load->records, load->count));
	const enum error error = replica_append(load->mvcc, load->records, load->count);
	if (error == ERR_INVALID)
		return fail(ERR_CORRUPT, "it is damaged: %s", error_message(error));
	TRY(error);
	drop_batch(load);
	progress_report(load->job->progress, bolt_pages_read(load->bolt),
			bolt_page_count(load->bolt));
	return OK;
}

static enum error bad_row(struct revision at, const char *cause)
{
	return fail(ERR_CORRUPT, "it is damaged: a row of revision %" PRId64 " %s", at.main, cause);
}

static enum error fill_record(const Etcd__KeyValue *message, struct record *record)
{
	const int64_t revision = record->at.main;
	record->key = bytes_of(message->key.data, message->key.len);
	if (record->key.size == 0)
		return bad_row(record->at, "has no key");
	if (record->key.size > KEY_SIZE_MAX)
		return fail(ERR_NAME_TOO_LONG,
			    "revision %" PRId64 " has a key of %zu bytes, and the limit is %d",
			    revision, record->key.size, KEY_SIZE_MAX);
	if (record->tombstone)
		return OK;
	if (message->mod_revision != revision || message->create_revision < 1 ||
	    message->create_revision > revision || message->version < 1 ||
	    message->version > REVISION_MAX)
		return bad_row(record->at, "has numbers that contradict each other");
	record->create_revision = message->create_revision;
	record->version = message->version;
	record->lease = message->lease;
	record->value = value_of_bytes(bytes_of(message->value.data, message->value.len));
	return OK;
}

/* A restore that bumps the revision also marks it as compacted, and damage would not. */
static enum error take_bump(struct load *load, struct revision at)
{
	if (at.sub != 0 || at.main > load->compact_revision)
		return bad_row(at, "is empty");
	load->revision = at.main;
	return bump_save(load->mvcc, at.main);
}

static enum error take_row(void *context, struct bytes key, struct bytes value)
{
	struct load *load = context;
	struct record record = {.author = AUTHOR_UNKNOWN};
	record.tombstone = key.size == ROW_KEY_SIZE + 1 && bytes_ends_with(key, 't');
	const bool is_bump = value.size == 0 && !record.tombstone;
	if ((key.size != ROW_KEY_SIZE && !record.tombstone) || !parse_revision(key, &record.at) ||
	    record.at.main < (is_bump ? load->revision : 2))
		return fail(ERR_CORRUPT,
			    "it is damaged: a row after revision %" PRId64
			    " has no proper revision",
			    load->revision);
	if (is_bump)
		return take_bump(load, record.at);
	const bool due = load->count >= BATCH_ROWS_DUE || load->bytes >= BATCH_BYTES_DUE;
	const bool full = load->count == BATCH_ROWS_MAX || load->bytes >= BATCH_BYTES_MAX;
	if (full || (due && record.at.main != load->revision))
		TRY(append_batch(load));
	Etcd__KeyValue *message = etcd__key_value__unpack(NULL, value.size, value.data);
	if (message == NULL)
		return bad_row(record.at, "does not decode");
	load->messages[load->count] = message;
	load->records[load->count] = record;
	load->bytes += value.size;
	load->revision = record.at.main;
	return fill_record(message, &load->records[load->count++]);
}

static enum error take_lease(void *context, struct bytes key, struct bytes value)
{
	struct load *load = context;
	Snapshot__Lease *lease = snapshot__lease__unpack(NULL, value.size, value.data);
	if (lease == NULL)
		return fail(ERR_CORRUPT, "it is damaged: a lease does not decode");
	const int64_t id = lease->id;
	const int64_t seconds = lease->seconds;
	snapshot__lease__free_unpacked(lease, NULL);
	if (key.size != sizeof id || be64_load(key.data) != (uint64_t)id || id == 0 || seconds < 0)
		return fail(ERR_CORRUPT, "it is damaged: lease %016" PRIx64 " contradicts itself",
			    (uint64_t)id);
	return replica_add_lease(load->mvcc, id, seconds);
}

/* A compaction that was only scheduled counts too: etcd would finish it at its next start. */
static enum error take_mark(void *context, struct bytes key, struct bytes value)
{
	struct load *load = context;
	struct revision at;
	if (!bytes_equal(key, BYTES("scheduledCompactRev")) &&
	    !bytes_equal(key, BYTES("finishedCompactRev")))
		return OK;
	if (!parse_revision(value, &at))
		return fail(ERR_CORRUPT, "it is damaged: its compact revision does not decode");
	if (at.main > load->compact_revision)
		load->compact_revision = at.main;
	return OK;
}

static enum error load_buckets(struct load *load)
{
	TRY(bolt_walk(load->bolt, "meta", take_mark, load));
	TRY(bolt_walk(load->bolt, "lease", take_lease, load));
	TRY(bolt_walk(load->bolt, "key", take_row, load));
	TRY(append_batch(load));
	if (load->compact_revision > load->revision)
		load->revision = load->compact_revision;
	TRY(replica_advance(load->mvcc, load->revision, REPLICA_COMPLETE, NULL));
	return load->compact_revision > 0 ? replica_compact(load->mvcc, load->compact_revision)
					  : OK;
}

enum error snapshot_load(struct bolt *bolt, struct mvcc *mvcc, struct sides *sides,
			 const struct snapshot_job *job)
{
	struct load *load = calloc(1, sizeof *load);
	if (load == NULL)
		return ERR_NO_MEMORY;
	load->bolt = bolt;
	load->mvcc = mvcc;
	load->job = job;
	load->revision = 1;
	load->sides = sides;
	const enum error error = load_buckets(load);
	drop_batch(load);
	free(load);
	return error;
}
