/* One version of one key, and its stored form: protobuf with a checksum. */
#include "store/record.h"

#include <inttypes.h>

#include "store/base/clock.h"
#include "store/base/hash_table.h"
#include "store/base/varint.h"
#include "store/record.pb-c.h"

#define ROW_KEY_SIZE 12
#define TOMBSTONE_MARK 't'
#define USUAL_MODE 0100644U
#define NANOSECONDS INT64_C(1000000000)
#define NEAR_SECONDS (INT64_C(1) << 32) /* two times this near 1970 differ by an int64_t of ns */
#define TIME_COUNT ((size_t)3)

/* Room for protobuf-c to unpack in, besides the bytes: for most records, and for any. */
#define ARENA_USUAL (sizeof(Revfs__Record) + 48)
#define ARENA_LARGEST (ARENA_USUAL + 4096)

enum wire_type {
	WIRE_VARINT = 0,
	WIRE_BYTES = 2,
	WIRE_FIXED32 = 5,
};

/* The fields of record.proto that are read or written without protobuf-c. */
enum field {
	FIELD_KEY = 1,
	FIELD_CREATE_REVISION = 2,
	FIELD_VERSION = 4,
	FIELD_LEASE = 6,
	FIELD_TIME_MS = 7,
	FIELD_CHECKSUM = 14,
	FIELD_KEY_CHECKSUM = 15,
	FIELD_BLOB = 23,
	FIELD_DROPPED = 28,
};

struct __attribute__((packed)) checksums {
	uint8_t tag;
	uint32_t of_message;
	uint8_t key_tag;
	uint32_t of_key;
};

static struct bytes keep(struct buffer *memory, struct bytes bytes)
{
	const uint8_t *copy = memory->data + memory->size;
	buffer_append(memory, bytes);
	return bytes_of(copy, bytes.size);
}

enum error row_set(struct row *row, const struct record *record)
{
	struct record copy = *record;
	const struct bytes value = bytes_of(copy.value.data, copy.value.blob ? 0 : copy.value.size);
	/* New memory, since the record may point into the old. */
	struct buffer memory = {0};
	if (buffer_extend(&memory, copy.key.size + value.size + copy.attrs.target.size +
					   copy.attrs.xattrs.size) == NULL)
		return ERR_NO_MEMORY;
	buffer_clear(&memory);
	copy.key = keep(&memory, copy.key);
	copy.value.data = keep(&memory, value).data;
	copy.attrs.target = keep(&memory, copy.attrs.target);
	copy.attrs.xattrs = keep(&memory, copy.attrs.xattrs);
	buffer_free(&row->memory);
	*row = (struct row){copy, memory};
	return OK;
}

void row_free(struct row *row)
{
	buffer_free(&row->memory);
	*row = (struct row){0};
}

struct row_key row_key_of(struct revision at, bool tombstone)
{
	struct row_key key = {.size = ROW_KEY_SIZE + tombstone};
	const uint32_t sub =
		htobe32(at.sub > UINT32_MAX ? UINT32_MAX : (uint32_t)(at.sub > 0 ? at.sub : 0));
	be64_store(key.data, (uint64_t)at.main);
	memcpy(key.data + 8, &sub, sizeof sub);
	key.data[ROW_KEY_SIZE] = TOMBSTONE_MARK;
	return key;
}

bool row_key_parse(struct bytes key, struct revision *at, bool *tombstone)
{
	*tombstone = key.size == ROW_KEY_SIZE + 1 && key.data[ROW_KEY_SIZE] == TOMBSTONE_MARK;
	if (key.size != ROW_KEY_SIZE && !*tombstone)
		return false;
	uint32_t sub;
	memcpy(&sub, key.data + 8, sizeof sub);
	*at = (struct revision){(int64_t)be64_load(key.data), be32toh(sub)};
	return true;
}

static uint32_t checksum_of(struct bytes row_key, struct bytes bytes)
{
	return htole32((uint32_t)hash_bytes(bytes, hash_bytes(row_key, 0)));
}

static ProtobufCBinaryData binary_of(struct bytes bytes)
{
	return (ProtobufCBinaryData){bytes.size, (uint8_t *)bytes.data};
}

static bool is_near(struct timespec time)
{
	return time.tv_sec > -NEAR_SECONDS && time.tv_sec < NEAR_SECONDS && time.tv_nsec >= 0 &&
	       time.tv_nsec < NANOSECONDS;
}

/* What ctime counts from. */
static int64_t origin_ns(int64_t time_ms)
{
	return time_ms > 0 && is_near(timespec_of_ms(time_ms)) ? time_ms * 1000000 : 0;
}

static void encode_times(const struct record *record, Revfs__Record *message, int64_t *far)
{
	const struct timespec times[] = {record->attrs.ctime, record->attrs.mtime,
					 record->attrs.atime};
	if (!is_near(times[0]) || !is_near(times[1]) || !is_near(times[2])) {
		for (size_t i = 0; i < TIME_COUNT; i++) {
			far[2 * i] = times[i].tv_sec;
			far[2 * i + 1] = times[i].tv_nsec;
		}
		message->far_times = far;
		message->n_far_times = 2 * TIME_COUNT;
		return;
	}
	int64_t *const offsets[] = {&message->ctime, &message->mtime, &message->atime};
	int64_t before = origin_ns(record->time_ms);
	for (size_t i = 0; i < TIME_COUNT; i++) {
		const int64_t ns = times[i].tv_sec * NANOSECONDS + times[i].tv_nsec;
		*offsets[i] = ns - before;
		before = ns;
	}
}

static void decode_times(const Revfs__Record *message, struct file_attrs *attrs)
{
	struct timespec *const times[] = {&attrs->ctime, &attrs->mtime, &attrs->atime};
	const int64_t offsets[] = {message->ctime, message->mtime, message->atime};
	int64_t ns = origin_ns(message->time_ms);
	for (size_t i = 0; i < TIME_COUNT; i++) {
		ns = (int64_t)((uint64_t)ns + (uint64_t)offsets[i]);
		const int64_t borrow = ns % NANOSECONDS < 0;
		*times[i] = message->n_far_times == 2 * TIME_COUNT
				    ? (struct timespec){message->far_times[2 * i],
							message->far_times[2 * i + 1]}
				    : (struct timespec){ns / NANOSECONDS - borrow,
							ns % NANOSECONDS + borrow * NANOSECONDS};
	}
}

static void encode_version(const struct record *record, Revfs__Record *message, int64_t *far)
{
	const struct file_attrs *attrs = &record->attrs;
	message->create_revision = record->create_revision;
	message->version = record->version;
	message->lease = record->lease;
	if (record->value.blob != 0) {
		message->blob = record->value.blob;
		message->blob_size = record->value.size;
		message->blob_allocated = record->value.allocated;
	} else {
		message->value = binary_of(bytes_of(record->value.data, record->value.size));
	}
	message->mode = attrs->mode ^ USUAL_MODE;
	if (attrs->mode == 0)
		return;
	message->file_id = attrs->file_id;
	message->uid = attrs->uid ^ record->author;
	message->gid = attrs->gid ^ attrs->uid;
	message->links = attrs->links;
	message->linked_since = record->linked_since;
	message->device = attrs->device;
	message->target = binary_of(attrs->target);
	message->xattrs = binary_of(attrs->xattrs);
	encode_times(record, message, far);
}

static void decode_version(const Revfs__Record *message, struct record *record)
{
	record->create_revision = message->create_revision;
	record->version = message->version;
	record->lease = message->lease;
	record->value = message->blob != 0
				? (struct value){.size = message->blob_size,
						 .blob = message->blob,
						 .allocated = message->blob_allocated}
				: value_of_bytes(bytes_of(message->value.data, message->value.len));
	if (message->mode == USUAL_MODE)
		return;
	record->attrs = (struct file_attrs){
		.mode = message->mode ^ USUAL_MODE,
		.uid = message->uid ^ message->author,
		.gid = message->gid ^ message->uid ^ message->author,
		.links = message->links,
		.file_id = message->file_id,
		.device = message->device,
		.target = bytes_of(message->target.data, message->target.len),
		.xattrs = bytes_of(message->xattrs.data, message->xattrs.len),
	};
	record->linked_since = message->linked_since;
	decode_times(message, &record->attrs);
}

void record_encode(const struct record *record, struct buffer *out)
{
	int64_t far_times[2 * TIME_COUNT];
	Revfs__Record message = REVFS__RECORD__INIT;
	message.key = binary_of(record->key);
	message.time_ms = record->time_ms;
	message.author = record->author;
	message.action_age = record->action != 0 ? record->at.main - record->action + 1 : 0;
	message.dropped = record->tombstone && record->dropped;
	if (!record->tombstone)
		encode_version(record, &message, far_times);

	/*
	 * A bound spares a second pass over the fields: a tag and a varint take 12 bytes at most.
	 */
	const size_t bound = (revfs__record__descriptor.n_fields + 2 * TIME_COUNT) * 12 +
			     message.key.len + message.value.len + message.target.len +
			     message.xattrs.len;
	uint8_t *start = buffer_extend(out, sizeof(struct checksums) + bound);
	if (start == NULL)
		return;
	uint8_t *body = start + sizeof(struct checksums);
	const size_t size = revfs__record__pack(&message, body);
	out->size -= bound - size;

	const struct row_key key = row_key_of(record->at, record->tombstone);
	const struct checksums checksums = {
		.tag = FIELD_CHECKSUM << 3 | WIRE_FIXED32,
		.of_message = checksum_of(row_key_bytes(&key), bytes_of(body, size)),
		.key_tag = FIELD_KEY_CHECKSUM << 3 | WIRE_FIXED32,
		.of_key = checksum_of(row_key_bytes(&key), record->key),
	};
	memcpy(start, &checksums, sizeof checksums);
}

static bool split_checksums(struct bytes stored, struct checksums *checksums, struct bytes *body)
{
	if (stored.size <= sizeof *checksums)
		return false;
	memcpy(checksums, stored.data, sizeof *checksums);
	*body = bytes_after(stored, sizeof *checksums);
	return true;
}

struct arena {
	uint8_t *next;
	size_t left;
};

static void *arena_take(void *context, size_t size)
{
	struct arena *arena = context;
	const size_t padding = -(uintptr_t)arena->next % sizeof(uint64_t);
	if (size > arena->left || padding > arena->left - size)
		return NULL;
	void *taken = arena->next + padding;
	arena->next += padding + size;
	arena->left -= padding + size;
	return taken;
}

static void arena_give_back(void *context, void *taken)
{
	(void)context;
	(void)taken;
}

/* Unpacks into the end of `memory`. If that is not empty, `body` is what it ends with. */
static const Revfs__Record *unpack(struct bytes body, struct buffer *memory, size_t spare)
{
	const size_t used = memory->size;
	struct arena arena = {buffer_extend(memory, body.size + spare), body.size + spare};
	if (arena.next == NULL)
		return NULL;
	ProtobufCAllocator allocator = {arena_take, arena_give_back, &arena};
	const Revfs__Record *message = revfs__record__unpack(
		&allocator, body.size, used > 0 ? arena.next - body.size : body.data);
	if (message == NULL)
		memory->size = used;
	return message;
}

enum error record_fail_damaged(struct revision at)
{
	if (at.main == 0)
		return fail(ERR_CORRUPT, "the revision of a record is damaged; run revfs check");
	return fail(ERR_CORRUPT,
		    "the record of change %" PRId64 " in revision %" PRId64
		    " is damaged; run revfs check on the store",
		    at.sub, at.main);
}

enum error record_decode(struct bytes key, struct bytes stored, struct row *row)
{
	struct record *record = &row->record;
	struct checksums checksums;
	struct bytes body;
	*record = (struct record){0};
	if (!row_key_parse(key, &record->at, &record->tombstone))
		return record_fail_damaged(record->at);
	if (!split_checksums(stored, &checksums, &body) ||
	    checksums.of_message != checksum_of(key, body))
		return record_fail_damaged(record->at);

	if (stored.data != row->memory.data)
		buffer_clear(&row->memory);
	const Revfs__Record *message = unpack(body, &row->memory, ARENA_USUAL);
	if (message == NULL)
		message = unpack(body, &row->memory, ARENA_LARGEST);
	TRY(buffer_status(&row->memory));
	if (message == NULL)
		return record_fail_damaged(record->at);
	record->key = bytes_of(message->key.data, message->key.len);
	record->time_ms = message->time_ms;
	record->author = message->author;
	if (message->action_age > 0 && message->action_age <= record->at.main)
		record->action = record->at.main - message->action_age + 1;
	record->dropped = record->tombstone && message->dropped;
	if (!record->tombstone)
		decode_version(message, record);
	return OK;
}

static inline bool peek_field(struct bytes *rest, struct record *record)
{
	uint64_t tag;
	uint64_t number;
	if (!varint_take(rest, &tag) || !varint_take(rest, &number))
		return false;
	if (tag % 8 == WIRE_BYTES) {
		if (number > rest->size)
			return false;
		if (tag / 8 == FIELD_KEY)
			record->key = bytes_of(rest->data, number);
		*rest = bytes_after(*rest, number);
		return true;
	}
	if (tag / 8 == FIELD_CREATE_REVISION)
		record->create_revision = (int64_t)number;
	else if (tag / 8 == FIELD_VERSION)
		record->version = (int64_t)number;
	else if (tag / 8 == FIELD_LEASE)
		record->lease = (int64_t)number;
	else if (tag / 8 == FIELD_TIME_MS)
		record->time_ms = (int64_t)number;
	else if (tag / 8 == FIELD_BLOB)
		record->value.blob = number;
	else if (tag / 8 == FIELD_DROPPED)
		record->dropped = record->tombstone && number != 0;
	return tag % 8 == WIRE_VARINT;
}

enum record_health record_peek(struct bytes key, struct bytes stored, struct record *record)
{
	struct checksums checksums;
	struct bytes body;
	*record = (struct record){0};
	if (!row_key_parse(key, &record->at, &record->tombstone) ||
	    !split_checksums(stored, &checksums, &body))
		return RECORD_LOST;
	const bool sound = checksums.of_message == checksum_of(key, body);
	if (!peek_field(&body, record) || record->key.size == 0)
		return RECORD_LOST;
	if (!sound)
		return checksums.of_key == checksum_of(key, record->key) ? RECORD_DAMAGED
									 : RECORD_LOST;
	while (body.size > 0)
		if (!peek_field(&body, record))
			return RECORD_LOST;
	return RECORD_SOUND;
}
