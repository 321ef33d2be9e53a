/*
 * Bends the frames of sound streams and repairs their checksums. A receive must then refuse the
 * stream and change nothing, or leave a store that is sound and can be read, packed and sent.
 */
#include <sys/stat.h>

#include "mvcc/copy/messages.h"
#include "mvcc/exclusion.h"
#include "store/base/numbers.h"
#include "store/base/varint.h"

#include "tests/unit/copy_support.h"

#define ROW_NUMBERS 5
#define ROW_CHECKSUMS_SIZE 10

struct fuzz {
	struct keyspace *sender;
	struct keyspace *copy;
	uint64_t seed;
	struct buffer start;	  /* what the copy has before the second stream */
	struct buffer streams[3]; /* for an empty store, and two for that copy */
	struct buffer payload;
	struct buffer bent;
};

static uint32_t pick(struct fuzz *fuzz, size_t bound)
{
	return keyspace_random(&fuzz->seed, bound);
}

static int64_t odd_number(struct fuzz *fuzz, int64_t old)
{
	const int64_t numbers[] = {0,
				   1,
				   -1,
				   pick(fuzz, 20),
				   (int64_t)((uint64_t)old + 1),
				   (int64_t)((uint64_t)old - 1),
				   (int64_t)(UINT64_C(1) << pick(fuzz, 64)),
				   REVISION_MAX,
				   INT64_MAX};
	return numbers[pick(fuzz, COUNT_OF(numbers))];
}

/* Replaces one of the first numbers. */
static void bend_number(struct fuzz *fuzz, struct bytes rest)
{
	uint64_t number;
	for (uint32_t left = 1 + pick(fuzz, 1 + pick(fuzz, 12));
	     left > 0 && varint_take(&rest, &number); left--)
		varint_append(&fuzz->payload,
			      left > 1 ? number
				       : zigzag_encode(odd_number(fuzz, zigzag_decode(number))));
	buffer_append(&fuzz->payload, rest);
}

/* A record has a checksum of its own, after its first byte. */
static void repair_record(struct buffer *payload)
{
	struct bytes rest = buffer_bytes(payload);
	int64_t numbers[ROW_NUMBERS];
	if (!frame_take_numbers(&rest, numbers, ROW_NUMBERS) || rest.size <= ROW_CHECKSUMS_SIZE)
		return;
	const struct row_key key =
		row_key_of((struct revision){numbers[0], numbers[1]}, numbers[2] != 0);
	const uint32_t checksum = htole32((uint32_t)hash_bytes(
		bytes_after(rest, ROW_CHECKSUMS_SIZE), hash_bytes(row_key_bytes(&key), 0)));
	memcpy(payload->data + payload->size - rest.size + 1, &checksum, sizeof checksum);
}

static void bend_record(struct fuzz *fuzz, struct frame_writer *writer, struct bytes payload)
{
	struct row row = {0};
	struct record *record = &row.record;
	struct revision base;
	assert_ok(row_decode(payload, &row, &base));
	int64_t *const fields[] = {&record->create_revision,
				   &record->version,
				   &record->lease,
				   &record->linked_since,
				   &record->time_ms,
				   &record->attrs.mtime.tv_sec,
				   &record->attrs.ctime.tv_nsec,
				   record->value.blob != 0 ? (int64_t *)&record->value.size
							   : &base.main};
	int64_t *field = fields[pick(fuzz, COUNT_OF(fields))];
	*field = odd_number(fuzz, *field);
	record->tombstone ^= pick(fuzz, 8) == 0;
	record->dropped ^= pick(fuzz, 8) == 0;
	row_write(writer, record, base);
	row_free(&row);
}

static void bend_frame(struct fuzz *fuzz, struct frame_writer *writer, struct stream_frame frame)
{
	struct buffer *payload = &fuzz->payload;
	assert_ok(buffer_set(payload, frame.payload));
	switch (pick(fuzz, 12)) {
	case 0:
		return;
	case 1:
		frame_write(writer, frame.type, NULL, 0, frame.payload);
		break;
	case 2:
		frame.type = FRAME_ERA + pick(fuzz, FRAME_END - 1);
		break;
	case 3:
		payload->size = pick(fuzz, payload->size + 1);
		break;
	case 4:
	case 5:
		if (payload->size > 0)
			payload->data[pick(fuzz, smaller(payload->size, 100))] =
				(uint8_t)pick(fuzz, 256);
		break;
	default:
		if (frame.type == FRAME_ROW && pick(fuzz, 3) > 0) {
			bend_record(fuzz, writer, frame.payload);
			return;
		}
		buffer_clear(payload);
		bend_number(fuzz, frame.payload);
	}
	if (frame.type == FRAME_ROW)
		repair_record(payload);
	frame_write(writer, frame.type, NULL, 0, buffer_bytes(payload));
}

static bool next_frame(struct bytes *rest, struct stream_frame *frame)
{
	uint32_t size;
	if (rest->size == 0)
		return false;
	memcpy(&size, rest->data + 1, sizeof size);
	*frame = (struct stream_frame){rest->data[0],
				       bytes_of(rest->data + FRAME_HEAD_SIZE, be32toh(size))};
	*rest = bytes_after(*rest, FRAME_HEAD_SIZE + frame->payload.size + FRAME_CHECKSUM_SIZE);
	return true;
}

static void bend_stream(struct fuzz *fuzz, struct bytes stream)
{
	struct frame_writer writer = {.out = &fuzz->bent};
	struct stream_frame frame;
	size_t count = 0;
	stream = bytes_after(stream, STREAM_MAGIC.size);
	for (struct bytes rest = stream; next_frame(&rest, &frame);)
		count++;
	const size_t chosen[] = {pick(fuzz, count), pick(fuzz, 3 * count)};
	buffer_clear(&fuzz->bent);
	for (size_t i = 0; next_frame(&stream, &frame); i++)
		if (i == chosen[0] || i == chosen[1])
			bend_frame(fuzz, &writer, frame);
		else
			frame_write(&writer, frame.type, NULL, 0, frame.payload);
	assert_ok(buffer_status(&fuzz->bent));
}

/* Saves a file of two blocks with a hole between them, as an action. */
static void save_file(struct mvcc *mvcc, struct bytes key, struct bytes text, uint64_t second)
{
	struct operation put = {
		.range.key = key,
		.attrs = {.mode = S_IFREG | 0644, .file_id = 7, .xattrs = BYTES("x")}};
	struct change change = {.operations = &put, .operation_count = 1};
	struct content *content;
	struct outcome outcome;
	assert_ok(content_open(mvcc_store(mvcc), &put.value, &content));
	assert_ok(content_write(content, 0, text));
	assert_ok(content_write(content, second, text));
	assert_ok(content_seal(content, &put.value));
	assert_ok(action_new(&(struct action_label){.kind = ACTION_RUN, .message = text},
			     &change.author.action));
	assert_ok(mvcc_apply(mvcc, &change, &outcome));
	action_release(change.author.action);
	content_close(content);
}

static void make_streams(struct fuzz *fuzz)
{
	struct mvcc *mvcc = fuzz->sender->mvcc;
	struct lease_info lease;
	size_t refused;
	assert_ok(lease_grant(mvcc, 7, 3600, &lease));
	keyspace_play(fuzz->sender, "a=1 b=1; x=1 c=1@7");
	save_file(mvcc, BYTES("f"), BYTES("one"), 140000);
	assert_ok(tag_create(mvcc, BYTES("sent"), 4));
	copy_send(mvcc, 1, &fuzz->start);
	assert_ok(exclusion_add(mvcc, BYTES(""), &BYTES("x"), 1, &refused));
	keyspace_play(fuzz->sender, "-x a=2; a=3; -b");
	assert_ok(mvcc_compact(mvcc, 7));
	save_file(mvcc, BYTES("f"), BYTES("two"), 200000);
	save_file(mvcc, BYTES("g"), BYTES("three"), 70000);
	keyspace_play(fuzz->sender, "a=4 b=2; -a; a=5");
	assert_ok(unversioned_write(
		mvcc, &(struct unversioned){UNVERSIONED_INLINE, BYTES("n"), BYTES("v"), false}));
	copy_send(mvcc, 1, &fuzz->streams[0]);
	copy_send(mvcc, 4, &fuzz->streams[1]);
	copy_send(mvcc, 1, &fuzz->streams[2]);
}

static void reset_copy(struct fuzz *fuzz, bool empty)
{
	copy_empty(fuzz->copy);
	if (!empty)
		assert_ok(copy_receive(fuzz->copy->directory, buffer_bytes(&fuzz->start)));
}

static void use_copy(struct fuzz *fuzz)
{
	struct buffer stream = {0};
	int64_t revision;
	keyspace_reopen(fuzz->copy);
	struct mvcc *mvcc = fuzz->copy->mvcc;
	(void)history_revision_at(mvcc, INT64_C(1700000000000), &revision);
	assert_ok(store_defrag(mvcc_store(mvcc), NULL));
	copy_send(mvcc, 1, &stream);
	buffer_free(&stream);
	if (mvcc_revision(mvcc) > mvcc_compact_revision(mvcc))
		assert_ok(replica_compact(mvcc, mvcc_revision(mvcc)));
	keyspace_close(fuzz->copy);
	(void)copy_check(fuzz->copy->directory);
}

/* Returns how many of the streams were taken. */
static uint64_t fuzz_stream(struct fuzz *fuzz, size_t which, uint64_t rounds)
{
	const char *path = fuzz->copy->directory;
	uint64_t taken = 0;
	reset_copy(fuzz, which == 0);
	const struct mvcc_status before = copy_check(path);
	for (uint64_t round = 0; round < rounds; round++) {
		bend_stream(fuzz, buffer_bytes(&fuzz->streams[which]));
		const enum error error = copy_receive(path, buffer_bytes(&fuzz->bent));
		if (error != ERR_FORMAT && error != ERR_CORRUPT && error != ERR_CONFLICT)
			assert_ok(error);
		const struct mvcc_status after = copy_check(path);
		if (error != OK) {
			assert_memory_equal(&after, &before, sizeof before);
			continue;
		}
		taken++;
		use_copy(fuzz);
		reset_copy(fuzz, which == 0);
	}
	assert_ok(copy_receive(path, buffer_bytes(&fuzz->streams[which])));
	return taken;
}

static void a_bent_stream_is_refused_or_leaves_a_sound_store(void **state)
{
	const uint64_t rounds = keyspace_setting("COPY_FUZZ_ROUNDS", 50);
	struct fuzz fuzz = {.sender = *state, .seed = keyspace_setting("COPY_SEED", 1)};
	void *copy;
	assert_int_equal(copy_on_disk(&copy), 0);
	fuzz.copy = copy;
	make_streams(&fuzz);
	for (size_t which = 0; which < COUNT_OF(fuzz.streams); which++) {
		assert_in_range(fuzz_stream(&fuzz, which, rounds), 1, rounds - 1);
		buffer_free(&fuzz.streams[which]);
	}
	buffer_free(&fuzz.start);
	buffer_free(&fuzz.payload);
	buffer_free(&fuzz.bent);
	assert_int_equal(keyspace_remove(&copy), 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		MEMORY_TEST(a_bent_stream_is_refused_or_leaves_a_sound_store)};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
