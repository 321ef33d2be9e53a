/* Reading the records of a block. Stepping over a record copies nothing. */
#include "store/base/varint.h"
#include "store/record_block_layout.h"

bool block_key_parse(struct bytes key, struct revision *last)
{
	bool tombstone;
	return key.size == sizeof(struct row_key){0}.data && bytes_ends_with(key, BLOCK_MARK) &&
	       row_key_parse(bytes_of(key.data, key.size - 1), last, &tombstone);
}

bool block_reader_open(struct block_reader *reader, struct bytes key, struct bytes stored)
{
	uint32_t checksums[2];
	reader->health = RECORD_LOST;
	reader->count = 0;
	reader->state = (struct block_state){0};
	if (!block_key_parse(key, &reader->last) || stored.size <= BLOCK_CHECKSUMS)
		return false;
	memcpy(checksums, stored.data, sizeof checksums);
	const struct bytes body = bytes_after(stored, BLOCK_CHECKSUMS);
	reader->fields = body;
	if (!varint_take_bytes(&reader->fields, &reader->keys) || reader->keys.size == 0)
		return false;
	reader->fields_sound = checksums[0] == block_checksum(key, body);
	return reader->fields_sound ||
	       checksums[1] ==
		       block_checksum(key, bytes_of(body.data, body.size - reader->fields.size));
}

static inline bool take_place(struct block_reader *reader, unsigned head)
{
	struct revision *at = &reader->state.at;
	uint64_t step = (head & HEAD_NEXT_REVISION) != 0;
	uint64_t sub = step != 0 ? 0 : (uint64_t)at->sub + 1;
	if ((head & HEAD_FAR_PLACE) != 0 &&
	    (!varint_take(&reader->keys, &step) || !varint_take(&reader->keys, &sub)))
		return false;
	if (reader->last.main < at->main || step > (uint64_t)(reader->last.main - at->main) ||
	    sub > UINT32_MAX || (step == 0 && (int64_t)sub <= at->sub && reader->count > 0))
		return false;
	*at = (struct revision){at->main + (int64_t)step, (int64_t)sub};
	return true;
}

static inline bool take_key(struct block_reader *reader, unsigned head)
{
	uint64_t distance = 0;
	if ((head & HEAD_FAR_BASE) != 0 &&
	    (!varint_take(&reader->keys, &distance) || distance >= reader->count))
		return false;
	const size_t base = reader->count > 0 ? reader->count - 1 - distance : 0;
	const uint32_t base_size = reader->count > 0 ? reader->parts[base].size : 0;
	uint64_t shared = base_size;
	struct bytes suffix = {0};
	if ((head & HEAD_SAME_KEY) == 0 &&
	    (!varint_take(&reader->keys, &shared) || shared > base_size ||
	     !varint_take_bytes(&reader->keys, &suffix)))
		return false;
	reader->parts[reader->count] = (struct block_key){
		suffix.data, (uint32_t)shared, (uint32_t)(shared + suffix.size), (uint32_t)base};
	return shared + suffix.size > 0;
}

static inline bool take_fields(struct block_reader *reader)
{
	struct block_state *state = &reader->state;
	struct bytes rest = reader->fields;
	uint64_t mask;
	if (!varint_take(&rest, &mask) || mask > MASK_ALL)
		return false;
	state->has_blob = (mask & MASK_HAS_BLOB) != 0;
	state->age = state->earlier_versions = 0;
	if (((mask & MASK_AGE) != 0 && !varint_take(&rest, &state->age)) ||
	    ((mask & MASK_VERSION) != 0 && !varint_take(&rest, &state->earlier_versions)))
		return false;
	for (uint64_t left = (mask & (MASK_TARGET - 1)) >> MASK_FIELDS_SHIFT; left != 0;
	     left &= left - 1) {
		uint64_t difference;
		if (!varint_take(&rest, &difference))
			return false;
		state->numbers[__builtin_ctzll(left)] += (uint64_t)zigzag_decode(difference);
	}
	for (enum block_string i = 0; i < BLOCK_STRINGS; i++)
		if ((mask & block_string_bit(i)) != 0 &&
		    !varint_take_bytes(&rest, &state->strings[i]))
			return false;
	reader->fields = rest;
	return true;
}

bool block_reader_next(struct block_reader *reader)
{
	if (reader->keys.size == 0) {
		if (revision_compare(reader->state.at, reader->last) != 0)
			reader->health = RECORD_LOST;
		return false;
	}
	const unsigned head = reader->keys.data[0];
	const bool sound = reader->fields_sound && (head & HEAD_DAMAGED) == 0;
	reader->keys = bytes_after(reader->keys, 1);
	reader->health = RECORD_LOST;
	if (head > HEAD_ALL || reader->count == BLOCK_RECORDS_MAX || !take_place(reader, head) ||
	    !take_key(reader, head) || (sound && !take_fields(reader)))
		return false;
	reader->health = sound ? RECORD_SOUND : RECORD_DAMAGED;
	reader->tombstone = (head & HEAD_TOMBSTONE) != 0;
	reader->dropped = reader->tombstone && (head & HEAD_DROPPED) != 0;
	reader->count++;
	return true;
}

static void read_times(const uint64_t *numbers, struct file_attrs *attrs)
{
	struct timespec *const times[] = {&attrs->ctime, &attrs->mtime, &attrs->atime};
	uint64_t sum = numbers[BLOCK_TIME_MS] * 1000000;
	for (size_t i = 0; i < COUNT_OF(times); i++) {
		sum += numbers[BLOCK_CTIME + i];
		const int64_t ns = (int64_t)sum;
		const int64_t seconds = (int64_t)numbers[BLOCK_CTIME_SECONDS + i];
		const int64_t borrow = ns % NANOSECONDS < 0;
		*times[i] = seconds != 0
				    ? (struct timespec){seconds, ns}
				    : (struct timespec){ns / NANOSECONDS - borrow,
							ns % NANOSECONDS + borrow * NANOSECONDS};
	}
}

void block_reader_record(const struct block_reader *reader, struct record *record)
{
	const struct block_state *state = &reader->state;
	const uint64_t *numbers = state->numbers;
	*record = (struct record){
		.at = state->at, .tombstone = reader->tombstone, .dropped = reader->dropped};
	if (reader->health != RECORD_SOUND)
		return;
	record->time_ms = (int64_t)numbers[BLOCK_TIME_MS];
	record->author = (uint32_t)numbers[BLOCK_AUTHOR];
	record->action = (int64_t)numbers[BLOCK_ACTION];
	if (record->tombstone)
		return;
	record->create_revision = (int64_t)((uint64_t)state->at.main - state->age);
	record->version = (int64_t)(state->earlier_versions + 1);
	record->lease = (int64_t)numbers[BLOCK_LEASE];
	record->value = value_of_bytes(state->strings[BLOCK_VALUE]);
	if (state->has_blob)
		record->value = (struct value){.size = numbers[BLOCK_BLOB_SIZE],
					       .blob = numbers[BLOCK_BLOB],
					       .allocated = numbers[BLOCK_BLOB_SIZE] -
							    numbers[BLOCK_BLOB_HOLES]};
	if (numbers[BLOCK_MODE] == 0)
		return;
	record->attrs = (struct file_attrs){.mode = (uint32_t)numbers[BLOCK_MODE],
					    .uid = (uint32_t)numbers[BLOCK_UID],
					    .gid = (uint32_t)numbers[BLOCK_GID],
					    .links = (uint32_t)numbers[BLOCK_LINKS],
					    .file_id = numbers[BLOCK_FILE_ID],
					    .device = numbers[BLOCK_DEVICE],
					    .target = state->strings[BLOCK_TARGET],
					    .xattrs = state->strings[BLOCK_XATTRS]};
	record->linked_since = (int64_t)numbers[BLOCK_LINKED_SINCE];
	read_times(numbers, &record->attrs);
}

struct bytes block_reader_key(const struct block_reader *reader, size_t position, uint8_t *room)
{
	const struct block_key *part = &reader->parts[position];
	for (size_t missing = part->size; missing > 0; part = &reader->parts[part->base]) {
		if (part->shared >= missing)
			continue;
		memcpy(room + part->shared, part->suffix, missing - part->shared);
		missing = part->shared;
	}
	return bytes_of(room, reader->parts[position].size);
}
