/* etcd's HashKV: a checksum of the rows as etcd would have stored them. */
#include <stdlib.h>

#include "mvcc/bump.h"
#include "mvcc/crc32c.h"
#include "mvcc/history.h"
#include "mvcc/key_reader.h"
#include "store/base/cancel.h"

#define READ_SIZE ((size_t)1 << 18)

/* The tags of KeyValue's fields: the number, and a wire type of 0 or 2. */
enum tag {
	TAG_KEY = 1 << 3 | 2,
	TAG_CREATE_REVISION = 2 << 3,
	TAG_MOD_REVISION = 3 << 3,
	TAG_VERSION = 4 << 3,
	TAG_VALUE = 5 << 3 | 2,
	TAG_LEASE = 6 << 3,
};

struct digest {
	struct reader kept; /* rows at or below `compacted` count only if this shows them */
	int64_t compacted;
	int64_t bump; /* until it has been added; else 0 */
	uint32_t crc;
	uint8_t *block;
	enum error error;
};

static void add_bytes(struct digest *digest, struct bytes bytes)
{
	digest->crc = crc32c_extend(digest->crc, bytes);
}

/* A number, or the length of the bytes that follow. Protobuf leaves a zero out. */
static void add_field(struct digest *digest, enum tag tag, uint64_t number)
{
	uint8_t encoded[11] = {(uint8_t)tag};
	size_t size = 1;
	if (number == 0)
		return;
	for (; number >= 0x80; number >>= 7)
		encoded[size++] = (uint8_t)(number | 0x80);
	encoded[size++] = (uint8_t)number;
	add_bytes(digest, bytes_of(encoded, size));
}

static enum error add_blob(struct digest *digest, const struct value *value)
{
	struct content *content;
	TRY(content_open(digest->kept.mvcc->store, value, &content));
	enum error error = OK;
	for (uint64_t offset = 0; offset < value->size && error == OK; offset += READ_SIZE) {
		size_t got = 0;
		error = cancel_check();
		if (error == OK)
			error = content_read(content, offset, digest->block, READ_SIZE, &got);
		add_bytes(digest, bytes_of(digest->block, got));
	}
	content_close(content);
	return error;
}

static enum error counts(const struct digest *digest, const struct record *record, bool *shown)
{
	*shown = record->at.main > digest->compacted;
	if (*shown)
		return OK;
	struct visible_row visible;
	keyspace_lock(digest->kept.mvcc);
	const enum error error = reader_find(&digest->kept, record->key, &visible, shown);
	keyspace_unlock(digest->kept.mvcc);
	*shown = *shown && revision_compare(visible.version.at, record->at) == 0;
	return error;
}

static void add_place(struct digest *digest, struct revision at, bool tombstone)
{
	uint8_t place[18] = {[8] = '_', [17] = 't'};
	be64_store(place, (uint64_t)at.main);
	be64_store(place + 9, (uint64_t)at.sub);
	add_bytes(digest, bytes_of(place, sizeof place - !tombstone));
}

static void add_bump_before(struct digest *digest, int64_t revision)
{
	if (digest->bump == 0 || digest->bump >= revision)
		return;
	add_place(digest, (struct revision){digest->bump, 0}, false);
	digest->bump = 0;
}

static bool add_row(void *context, const struct record *record)
{
	struct digest *digest = context;
	bool shown = false;
	digest->error = cancel_check();
	if (digest->error == OK && !record->dropped)
		digest->error = counts(digest, record, &shown);
	if (!shown)
		return digest->error == OK;
	add_bump_before(digest, record->at.main);
	add_place(digest, record->at, record->tombstone);
	add_field(digest, TAG_KEY, record->key.size);
	add_bytes(digest, record->key);
	if (record->tombstone)
		return true;
	add_field(digest, TAG_CREATE_REVISION, (uint64_t)record->create_revision);
	add_field(digest, TAG_MOD_REVISION, (uint64_t)record->at.main);
	add_field(digest, TAG_VERSION, (uint64_t)record->version);
	add_field(digest, TAG_VALUE, record->value.size);
	if (record->value.blob != 0)
		digest->error = add_blob(digest, &record->value);
	else
		add_bytes(digest, bytes_of(record->value.data, record->value.size));
	add_field(digest, TAG_LEASE, (uint64_t)record->lease);
	return digest->error == OK;
}

static size_t found_any(void *context, const struct visible_row *visible)
{
	(void)visible;
	*(bool *)context = true;
	return WALK_STOP;
}

/* Needs the keyspace's lock. */
static enum error begin(struct mvcc *mvcc, int64_t revision, struct digest *digest)
{
	digest->compacted = mvcc->compacted;
	if (revision < digest->compacted)
		return keyspace_fail_compacted(mvcc, revision);
	TRY(keyspace_check_revision(mvcc, revision));
	bool any_key = digest->bump != 0;
	digest->kept = (struct reader){mvcc, .revision = revision};
	TRY(reader_walk(&digest->kept, (struct key_range){BYTES("\0"), BYTES("\0")}, WALK_LIVE_KEYS,
			found_any, &any_key));
	/* With no key alive, etcd 3.4 takes every row that its compaction left. */
	if (!any_key)
		digest->kept.revision = digest->compacted;
	add_bytes(digest, BYTES("key"));
	return OK;
}

/* Needs the compaction's lock. */
static enum error add_history(struct mvcc *mvcc, int64_t revision, struct digest *digest)
{
	TRY(bump_load(mvcc, &digest->bump));
	keyspace_lock(mvcc);
	if (revision == 0)
		revision = mvcc->head.revision;
	const enum error error = begin(mvcc, revision, digest);
	keyspace_unlock(mvcc);
	TRY(error);
	TRY(history_scan_stored(mvcc, (struct revision){0}, revision, FORWARD, add_row, digest));
	add_bump_before(digest, revision + 1);
	return digest->error;
}

enum error mvcc_hash(struct mvcc *mvcc, int64_t revision, uint32_t *hash, int64_t *compacted)
{
	struct digest digest = {.block = malloc(READ_SIZE)};
	enum error error = digest.block != NULL ? compaction_pause(mvcc) : ERR_NO_MEMORY;
	if (error == OK) {
		error = add_history(mvcc, revision, &digest);
		compaction_resume(mvcc);
	}
	free(digest.block);
	*hash = digest.crc;
	*compacted = digest.compacted;
	return error;
}
