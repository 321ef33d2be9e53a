/* The key bucket is written first, and the leases that its live keys have are noted on the way. */
#include "mvcc/etcd/files/export.h"

#include <inttypes.h>
#include <stdlib.h>

#include "mvcc/background.h"
#include "mvcc/bump.h"
#include "mvcc/etcd/files/snapshot.pb-c.h"
#include "mvcc/etcd/schema/lease_note.h"
#include "mvcc/etcd/schema/messages.h"
#include "mvcc/exclusion.h"
#include "mvcc/history.h"
#include "mvcc/replica.h"
#include "store/base/byte_list.h"
#include "store/base/cancel.h"

#define ROWS_PER_CALL 4096

/*
 * etcd holds a value in memory several times over, and takes 1.5 MiB unless it is told
 * otherwise.
 */
#define EXPORT_VALUE_SIZE_MAX ((uint64_t)256 << 20)

enum part {
	PART_COMPACTED, /* the rows that are live at the compact revision */
	PART_HISTORY,
	PART_LEASES,
};

struct etcd_export {
	struct mvcc *mvcc;
	struct export_summary summary;
	struct view *first; /* pinned at the compact revision */
	struct view *last;
	struct view *present;
	enum part part;
	struct revision next;
	int64_t written; /* the last revision that has a row */
	int64_t bump;	 /* until its row is written; else 0 */
	struct hidden_rows hidden;
	struct ordered_map leases; /* of bool, by ID */
	bool cluster_is_silent;
	bool holds_retention;
	struct buffer value;

	struct buffer *out; /* these four are of the current call */
	size_t out_limit;
	size_t rows_left;
	enum error error;
};

static void add_row(struct etcd_export *export, struct bytes bucket, struct bytes key,
		    const ProtobufCMessage *value)
{
	const size_t size = value != NULL ? protobuf_c_message_get_packed_size(value) : 0;
	byte_list_add(export->out, bucket);
	byte_list_add(export->out, key);
	buffer_append(export->out, bytes_of(&size, sizeof size));
	uint8_t *packed = size > 0 ? buffer_extend(export->out, size) : NULL;
	if (packed != NULL)
		(void)protobuf_c_message_pack(value, packed);
}

struct revision_key {
	uint8_t data[18];
};

static struct bytes revision_key(struct revision_key *key, struct revision at, bool tombstone)
{
	*key = (struct revision_key){{[8] = '_', [17] = 't'}};
	be64_store(key->data, (uint64_t)at.main);
	be64_store(key->data + 9, (uint64_t)at.sub);
	return bytes_of(key->data, sizeof key->data - !tombstone);
}

static void add_bump_before(struct etcd_export *export, int64_t revision)
{
	struct revision_key key;
	if (export->bump == 0 || export->bump >= revision)
		return;
	add_row(export, BYTES("key"), revision_key(&key, (struct revision){export->bump, 0}, false),
		NULL);
	export->bump = 0;
}

static enum error write_record(void *context, const struct record *record)
{
	struct etcd_export *export = context;
	struct revision_key key;
	Etcd__KeyValue pair = ETCD__KEY_VALUE__INIT;
	pair.key = binary_of_bytes(record->key);
	if (!record->tombstone) {
		if (record->value.size > EXPORT_VALUE_SIZE_MAX)
			return fail(ERR_FILE_TOO_BIG,
				    "revision %" PRId64 " has a value of %" PRIu64
				    " bytes, which is too large for etcd",
				    record->at.main, record->value.size);
		buffer_clear(&export->value);
		TRY(value_load(mvcc_store(export->mvcc), &record->value, &export->value));
		pair.value = binary_of_bytes(buffer_bytes(&export->value));
		pair.create_revision = record->create_revision;
		pair.mod_revision = record->at.main;
		pair.version = record->version;
		pair.lease = record->lease;
	}
	add_bump_before(export, record->at.main);
	add_row(export, BYTES("key"), revision_key(&key, record->at, record->tombstone),
		&pair.base);
	export->summary.versions++;
	return buffer_status(export->out);
}

/* Ends the revisions before `revision`. Watchers count on a row in each that is not compacted. */
static enum error end_revisions_before(struct etcd_export *export, int64_t revision)
{
	if (export->written >= revision)
		return OK;
	TRY(hidden_rows_end_revision(&export->hidden));
	const int64_t start = view_revision(export->first);
	for (int64_t empty = (export->written > start ? export->written : start) + 1;
	     empty < revision; empty++)
		TRY(hidden_rows_fill(&export->hidden, empty));
	export->written = revision;
	return OK;
}

static size_t take_modified(void *modified, const struct key_state *state)
{
	*(struct revision *)modified = state->modified;
	return WALK_STOP;
}

/* Leaves `*modified` as it is unless the key is live. */
static enum error find_live(struct view *view, struct bytes key, struct revision *modified)
{
	return view_walk(view, (struct key_range){.key = key}, WALK_LIVE_KEYS, take_modified,
			 modified);
}

static enum error is_live_in(struct view *view, const struct record *record, bool *live)
{
	struct revision modified = {0};
	TRY(find_live(view, record->key, &modified));
	*live = revision_compare(modified, record->at) == 0;
	return OK;
}

static enum error add_lease(struct etcd_export *export, int64_t id)
{
	struct number_key key;
	return ordered_map_add(&export->leases, number_key(&key, id)) != NULL ? OK : ERR_NO_MEMORY;
}

/* A marker becomes a tombstone only after a put. Else etcd would number the key's versions anew. */
static enum error follows_put(struct mvcc *mvcc, const struct record *marker, bool *follows)
{
	struct view *view;
	struct revision modified = {0};
	TRY(view_open(mvcc, VIEW_SNAPSHOT, marker->at.main - 1, &view));
	const enum error error = find_live(view, marker->key, &modified);
	view_close(view);
	*follows = modified.main != 0;
	return error;
}

/* Whether the record goes into the snapshot, and whether its key has it at the end. */
static enum error judge(struct etcd_export *export, const struct record *record, bool *wanted,
			bool *live)
{
	*wanted = true;
	/* An excluded key has no past, but a cluster needs its one version as much as any other. */
	if (mvcc_is_excluded(export->mvcc, record->key)) {
		TRY(is_live_in(export->present, record, wanted));
		*live = *wanted;
		return OK;
	}
	TRY(is_live_in(export->last, record, live));
	if (export->part == PART_COMPACTED)
		return is_live_in(export->first, record, wanted);
	return record->dropped ? follows_put(export->mvcc, record, wanted) : OK;
}

/* For a marker, or a put that is left out. Its key is missing unless a later row follows. */
static enum error count_if_missing(struct etcd_export *export, const struct record *record)
{
	struct revision newest = {0};
	TRY(view_walk(export->last, (struct key_range){.key = record->key}, WALK_WITH_DELETED,
		      take_modified, &newest));
	export->summary.missing_keys += revision_compare(newest, record->at) == 0;
	return OK;
}

static enum error take_record(struct etcd_export *export, const struct record *record)
{
	bool wanted;
	bool live;
	TRY(cancel_check());
	TRY(judge(export, record, &wanted, &live));
	if (record->dropped || (!wanted && !record->tombstone))
		TRY(count_if_missing(export, record));
	if (!wanted)
		return OK;
	TRY(end_revisions_before(export, record->at.main));
	TRY(write_record(export, record));
	TRY(hidden_rows_note(&export->hidden, record));
	export->summary.keys += live;
	return live && record->lease != 0 ? add_lease(export, record->lease) : OK;
}

static bool has_room(const struct etcd_export *export)
{
	return export->error == OK && export->rows_left > 0 &&
	       export->out->size < export->out_limit;
}

static bool visit_record(void *context, const struct record *record)
{
	struct etcd_export *export = context;
	export->error = take_record(export, record);
	export->next = (struct revision){record->at.main, record->at.sub + 1};
	export->rows_left--;
	return has_room(export);
}

static void list_lease(void *context, int64_t id)
{
	struct etcd_export *export = context;
	if (export->error == OK)
		export->error = add_lease(export, id);
}

/* A lease with no key leaves no trace in history, so only those of the present can be known. */
static enum error begin_leases(struct etcd_export *export)
{
	TRY(end_revisions_before(export, export->summary.revision + 1));
	add_bump_before(export, export->summary.revision + 1);
	add_row(export, BYTES("key"), BYTES(""), NULL);
	add_row(export, BYTES("lease"), BYTES(""), NULL);
	if (export->summary.revision < mvcc_revision(export->mvcc))
		return OK;
	const enum error error = lease_each(export->mvcc, list_lease, export);
	export->cluster_is_silent = error != OK;
	return error == ERR_NO_MEMORY ? error : export->error;
}

static enum error scan_rows(struct etcd_export *export)
{
	const int64_t start = view_revision(export->first);
	const struct revision from = export->next;
	const bool is_history = export->part == PART_HISTORY;
	const int64_t until = is_history ? export->summary.revision : start;
	TRY(history_scan_stored(export->mvcc, from, until, FORWARD, visit_record, export));
	/* The compact revision rises before any row is deleted. */
	if (is_history && from.main <= until && mvcc_compact_revision(export->mvcc) > from.main)
		return fail(ERR_COMPACTED, "a compaction overtook it; try again");
	if (!has_room(export))
		return export->error;
	export->next = (struct revision){start + 1, 0};
	return ++export->part == PART_LEASES ? begin_leases(export) : OK;
}

static enum error find_ttl(struct etcd_export *export, int64_t id, int64_t *seconds)
{
	enum error error = lease_note_find(export->mvcc, id, seconds);
	if (error != ERR_NOT_FOUND)
		return error;
	struct lease_info info;
	if (!export->cluster_is_silent)
		error = lease_describe(export->mvcc, id, &info, NULL, NULL);
	export->cluster_is_silent |= error != OK && error != ERR_NOT_FOUND;
	export->summary.guessed_leases += error != OK;
	*seconds = error == OK ? info.granted_seconds : EXPORT_LEASE_SECONDS;
	return cancel_check();
}

static enum error write_lease(struct etcd_export *export, void *item)
{
	const struct bytes key = ordered_map_key(&export->leases, item);
	Snapshot__Lease lease = SNAPSHOT__LEASE__INIT;
	lease.id = (int64_t)be64_load(key.data);
	TRY(find_ttl(export, lease.id, &lease.seconds));
	add_row(export, BYTES("lease"), key, &lease.base);
	ordered_map_remove(&export->leases, item);
	export->summary.leases++;
	return OK;
}

static void add_plain_row(struct buffer *out, struct bytes bucket, struct bytes key,
			  struct bytes value)
{
	byte_list_add(out, bucket);
	byte_list_add(out, key);
	byte_list_add(out, value);
}

static void write_end(struct etcd_export *export)
{
	struct revision_key memory;
	const struct bytes mark = revision_key(
		&memory, (struct revision){export->summary.compact_revision, 0}, false);
	add_row(export, BYTES("meta"), BYTES(""), NULL);
	if (export->summary.compact_revision > 0) {
		add_plain_row(export->out, BYTES("meta"), BYTES("finishedCompactRev"), mark);
		add_plain_row(export->out, BYTES("meta"), BYTES("scheduledCompactRev"), mark);
	}
	export->summary.keys += (uint64_t) export->hidden.added_keys;
	add_plain_row(export->out, BYTES(""), BYTES(""),
		      bytes_of(&export->summary, sizeof export->summary));
}

enum error etcd_export_next(struct etcd_export *export, size_t size, struct buffer *out,
			    bool *ended)
{
	struct map_cursor cursor;
	export->out = out;
	export->out_limit = out->size + size;
	export->rows_left = ROWS_PER_CALL;
	*ended = false;
	if (export->part != PART_LEASES)
		return scan_rows(export);
	for (void *lease; has_room(export) &&
			  (lease = ordered_map_seek(&export->leases, BYTES(""), &cursor)) != NULL;)
		TRY(write_lease(export, lease));
	*ended = export->leases.count == 0;
	if (*ended)
		write_end(export);
	return buffer_status(out);
}

static void take_span(void *context, int64_t first, int64_t last)
{
	struct export_summary *summary = context;
	if (first <= summary->revision && summary->revision <= last)
		summary->compact_revision = first;
}

static enum error begin(struct etcd_export *export)
{
	struct export_summary *summary = &export->summary;
	TRY(background_hold_retention(export->mvcc));
	export->holds_retention = true;
	TRY(view_open(export->mvcc, VIEW_PINNED, summary->revision, &export->last));
	TRY(view_open(export->mvcc, VIEW_LIVE, 0, &export->present));
	summary->compact_revision = summary->revision;
	TRY(history_each_span(export->mvcc, take_span, summary));
	TRY(view_open(export->mvcc, VIEW_PINNED, summary->compact_revision, &export->first));
	if (summary->compact_revision == 1)
		summary->compact_revision = 0;
	return bump_load(export->mvcc, &export->bump);
}

enum error etcd_export_open(struct mvcc *mvcc, int64_t revision, struct export_source source,
			    struct etcd_export **opened)
{
	struct etcd_export *export = malloc(sizeof *export);
	if (export == NULL)
		return ERR_NO_MEMORY;
	*export = (struct etcd_export){
		.mvcc = mvcc, .summary.revision = revision, .leases = ORDERED_MAP_OF(bool)};
	hidden_rows_init(&export->hidden, source, write_record, export);
	const enum error error = begin(export);
	if (error != OK)
		etcd_export_close(export);
	else
		*opened = export;
	return error;
}

void etcd_export_close(struct etcd_export *export)
{
	if (export->first != NULL)
		view_close(export->first);
	if (export->last != NULL)
		view_close(export->last);
	if (export->present != NULL)
		view_close(export->present);
	if (export->holds_retention)
		background_release_retention(export->mvcc);
	hidden_rows_free(&export->hidden);
	ordered_map_free(&export->leases, NULL);
	buffer_free(&export->value);
	free(export);
}
