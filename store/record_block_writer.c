/* Packing records into a block. */
#include "store/base/byte_list.h"
#include "store/base/varint.h"
#include "store/record_block_layout.h"

#define NEAR_SECONDS (INT64_C(1) << 32)
#define KEYS_SIZE_BYTES 2 /* the usual size of that varint */

struct row_key block_key_of(struct revision last)
{
	struct row_key key = row_key_of(last, true);
	key.data[key.size - 1] = BLOCK_MARK;
	return key;
}

static size_t shared_size(struct bytes a, struct bytes b)
{
	size_t size = 0;
	while (size < a.size && size < b.size && a.data[size] == b.data[size])
		size++;
	return size;
}

/* The earlier key that a new one is cheapest to build on. */
struct base {
	size_t distance; /* 0 for the record just before */
	size_t shared;
	bool same;
};

static struct base find_base(const struct block_writer *writer, struct bytes key)
{
	struct base best = {0};
	size_t best_saving = 0;
	size_t distance = writer->count;
	struct bytes rest = buffer_bytes(&writer->whole_keys);
	for (struct bytes earlier; byte_list_next(&rest, &earlier);) {
		const size_t shared = shared_size(earlier, key);
		const bool same = shared == key.size && shared == earlier.size;
		const size_t saving = shared + (same ? 2 : 0) + (--distance == 0);
		if (saving >= best_saving) {
			best = (struct base){distance, shared, same};
			best_saving = saving;
		}
	}
	return best;
}

static void add_key(struct block_writer *writer, const struct record *record, bool sound)
{
	const struct revision before = writer->state.at;
	const struct revision at = record->at;
	const struct base base = find_base(writer, record->key);
	const bool next_revision = at.main - 1 == before.main && at.sub == 0;
	const bool far = !next_revision && (at.main != before.main || at.sub != before.sub + 1);
	struct buffer *out = &writer->keys;
	buffer_append_byte(out,
			   (uint8_t)((record->tombstone ? HEAD_TOMBSTONE : 0) |
				     (record->dropped ? HEAD_DROPPED : 0) |
				     (next_revision ? HEAD_NEXT_REVISION : 0) |
				     (far ? HEAD_FAR_PLACE : 0) |
				     (base.distance > 0 ? HEAD_FAR_BASE : 0) |
				     (base.same ? HEAD_SAME_KEY : 0) | (sound ? 0 : HEAD_DAMAGED)));
	if (far) {
		varint_append(out, (uint64_t)(at.main - before.main));
		varint_append(out, (uint64_t)at.sub);
	}
	if (base.distance > 0)
		varint_append(out, base.distance);
	if (base.same)
		return;
	varint_append(out, base.shared);
	varint_append(out, record->key.size - base.shared);
	buffer_append(out, bytes_after(record->key, base.shared));
}

/* Each time counts from the one before. One that is far from 1970 keeps its seconds apart. */
static void set_times(const struct record *record, uint64_t *numbers)
{
	const struct timespec times[] = {record->attrs.ctime, record->attrs.mtime,
					 record->attrs.atime};
	uint64_t before = (uint64_t)record->time_ms * 1000000;
	for (size_t i = 0; i < COUNT_OF(times); i++) {
		const bool near = times[i].tv_sec > -NEAR_SECONDS &&
				  times[i].tv_sec < NEAR_SECONDS && times[i].tv_nsec >= 0 &&
				  times[i].tv_nsec < NANOSECONDS;
		const uint64_t ns =
			(uint64_t)((near ? times[i].tv_sec * NANOSECONDS : 0) + times[i].tv_nsec);
		numbers[BLOCK_CTIME + i] = ns - before;

		numbers[BLOCK_CTIME_SECONDS + i] = near ? 0 : (uint64_t)times[i].tv_sec;
		before = ns;
	}
}

/* What does not apply to the record stays as it was, and so takes no room. */
static void set_state(const struct record *record, struct block_state *state)
{
	const struct file_attrs *attrs = &record->attrs;
	uint64_t *numbers = state->numbers;
	numbers[BLOCK_TIME_MS] = (uint64_t)record->time_ms;
	numbers[BLOCK_AUTHOR] = record->author;
	numbers[BLOCK_ACTION] = (uint64_t)record->action;
	state->age = state->earlier_versions = 0;
	state->has_blob = !record->tombstone && record->value.blob != 0;
	if (record->tombstone)
		return;
	state->age = (uint64_t)record->at.main - (uint64_t)record->create_revision;
	state->earlier_versions = (uint64_t)record->version - 1;
	numbers[BLOCK_LEASE] = (uint64_t)record->lease;
	if (state->has_blob) {
		numbers[BLOCK_BLOB] = record->value.blob;
		numbers[BLOCK_BLOB_SIZE] = record->value.size;
		numbers[BLOCK_BLOB_HOLES] = record->value.size - record->value.allocated;
	} else {
		state->strings[BLOCK_VALUE] = bytes_of(record->value.data, record->value.size);
	}
	numbers[BLOCK_MODE] = attrs->mode;
	if (attrs->mode == 0)
		return;
	numbers[BLOCK_UID] = attrs->uid;
	numbers[BLOCK_GID] = attrs->gid;
	numbers[BLOCK_LINKS] = attrs->links;
	numbers[BLOCK_LINKED_SINCE] = (uint64_t)record->linked_since;
	numbers[BLOCK_FILE_ID] = attrs->file_id;
	numbers[BLOCK_DEVICE] = attrs->device;
	state->strings[BLOCK_TARGET] = attrs->target;
	state->strings[BLOCK_XATTRS] = attrs->xattrs;
	set_times(record, numbers);
}

static void add_fields(const struct block_state *before, const struct block_state *state,
		       struct buffer *out)
{
	uint64_t mask = (state->has_blob ? MASK_HAS_BLOB : 0U) | (state->age != 0 ? MASK_AGE : 0U) |
			(state->earlier_versions != 0 ? MASK_VERSION : 0U);
	for (size_t i = 0; i < BLOCK_FIELDS; i++)
		if (state->numbers[i] != before->numbers[i])
			mask |= UINT64_C(1) << (MASK_FIELDS_SHIFT + i);
	for (enum block_string i = 0; i < BLOCK_STRINGS; i++)
		if (!bytes_equal(state->strings[i], before->strings[i]))
			mask |= block_string_bit(i);
	varint_append(out, mask);
	if (state->age != 0)
		varint_append(out, state->age);
	if (state->earlier_versions != 0)
		varint_append(out, state->earlier_versions);
	for (size_t i = 0; i < BLOCK_FIELDS; i++)
		if (state->numbers[i] != before->numbers[i])
			varint_append(out, zigzag_encode((int64_t)(state->numbers[i] -
								   before->numbers[i])));
	for (enum block_string i = 0; i < BLOCK_STRINGS; i++) {
		if ((mask & block_string_bit(i)) == 0)
			continue;
		varint_append(out, state->strings[i].size);
		buffer_append(out, state->strings[i]);
	}
}

bool block_writer_add(struct block_writer *writer, const struct record *record, bool sound,
		      size_t size_max)
{
	/* Finishing reports it. */
	if (writer->failed)
		return true;
	if (writer->count == BLOCK_RECORDS_MAX)
		return false;
	const size_t keys_size = writer->keys.size;
	const size_t fields_size = writer->fields.size;
	for (size_t i = 0; i < BLOCK_STRINGS; i++)
		writer->state.strings[i] = buffer_bytes(&writer->strings[i]);
	struct block_state state = writer->state;
	state.at = record->at;
	add_key(writer, record, sound);
	if (sound) {
		set_state(record, &state);
		add_fields(&writer->state, &state, &writer->fields);
	}
	if (writer->count > 0 &&
	    BLOCK_CHECKSUMS + KEYS_SIZE_BYTES + writer->keys.size + writer->fields.size >
		    size_max) {
		writer->keys.size = keys_size;
		writer->fields.size = fields_size;
		return false;
	}
	for (size_t i = 0; i < BLOCK_STRINGS; i++)
		if (!bytes_equal(state.strings[i], writer->state.strings[i]))
			writer->failed |= buffer_set(&writer->strings[i], state.strings[i]) != OK;
	byte_list_add(&writer->whole_keys, record->key);
	writer->failed |= writer->whole_keys.failed;
	writer->state = state;
	writer->count++;
	return true;
}

static void start_block(struct block_writer *writer)
{
	writer->count = 0;
	writer->failed = false;
	writer->state = (struct block_state){0};
	buffer_clear(&writer->keys);
	buffer_clear(&writer->fields);
	buffer_clear(&writer->whole_keys);
	for (size_t i = 0; i < BLOCK_STRINGS; i++)
		buffer_clear(&writer->strings[i]);
}

enum error block_writer_finish(struct block_writer *writer, struct row_key *key,
			       struct bytes *stored)
{
	struct buffer *row = &writer->row;
	*key = block_key_of(writer->state.at);
	buffer_clear(row);
	(void)buffer_extend(row, BLOCK_CHECKSUMS);
	varint_append(row, writer->keys.size);
	buffer_append(row, buffer_bytes(&writer->keys));
	const size_t keys_end = row->size;
	buffer_append(row, buffer_bytes(&writer->fields));
	const bool failed =
		writer->failed || writer->keys.failed || writer->fields.failed || row->failed;
	start_block(writer);
	if (failed)
		return ERR_NO_MEMORY;
	*stored = buffer_bytes(row);
	const uint32_t checksums[] = {
		block_checksum(row_key_bytes(key), bytes_after(*stored, BLOCK_CHECKSUMS)),
		block_checksum(row_key_bytes(key),
			       bytes_of(row->data + BLOCK_CHECKSUMS, keys_end - BLOCK_CHECKSUMS))};
	memcpy(row->data, checksums, sizeof checksums);
	return OK;
}

void block_writer_free(struct block_writer *writer)
{
	buffer_free(&writer->keys);
	buffer_free(&writer->fields);
	buffer_free(&writer->whole_keys);
	buffer_free(&writer->row);
	for (size_t i = 0; i < BLOCK_STRINGS; i++)
		buffer_free(&writer->strings[i]);
	*writer = (struct block_writer){0};
}
