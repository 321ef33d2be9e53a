/* The stored form of a record. */
#include <sys/stat.h>

#include "tests/unit/keyspace_support.h"

#define NOW 1797850000

static const uint8_t zeros[VALUE_INLINE_MAX];

static struct record usual_record(void)
{
	return (struct record){.key = BYTES("/dir/k0012345"),
			       .at = {1000000, 0},
			       .create_revision = 200000,
			       .version = 5,
			       .value = value_of_bytes(bytes_of(zeros, 256)),
			       .attrs = {.mode = S_IFREG | 0644,
					 .uid = 1000,
					 .gid = 1000,
					 .file_id = 200000,
					 .atime = {NOW - 60, 123456789},
					 .mtime = {NOW, 123456},
					 .ctime = {NOW, 123456}},
			       .time_ms = NOW * INT64_C(1000),
			       .author = 1000};
}

static void assert_same_record(const struct record *a, const struct record *b)
{
	assert_true(bytes_equal(a->key, b->key));
	assert_true(bytes_equal(a->attrs.target, b->attrs.target));
	assert_true(bytes_equal(a->attrs.xattrs, b->attrs.xattrs));
	assert_memory_equal(&a->attrs, &b->attrs, offsetof(struct file_attrs, target));
	assert_int_equal(revision_compare(a->at, b->at), 0);
	assert_int_equal(a->tombstone, b->tombstone);
	assert_int_equal(a->create_revision, b->create_revision);
	assert_int_equal(a->version, b->version);
	assert_int_equal(a->lease, b->lease);
	assert_int_equal(a->time_ms, b->time_ms);
	assert_int_equal(a->author, b->author);
	assert_int_equal(a->action, b->action);
	assert_int_equal(a->value.size, b->value.size);
	assert_int_equal(a->value.blob, b->value.blob);
	assert_int_equal(a->value.allocated, b->value.allocated);
	if (a->value.blob == 0 && a->value.size > 0)
		assert_memory_equal(a->value.data, b->value.data, a->value.size);
}

static void every_field_comes_back(void **state)
{
	(void)state;
	const struct record records[] = {
		usual_record(),
		{.key = BYTES("\0"), .at = {2, 0}, .create_revision = 2, .version = 1},
		{.key = BYTES("gone"),
		 .at = {9, 70000},
		 .tombstone = true,
		 .time_ms = 5,
		 .action = 4,
		 .author = 7},
		{.key = BYTES("raw"), .lease = INT64_MIN, .author = AUTHOR_UNKNOWN},
		{.key = BYTES("full"), .value = value_of_bytes(bytes_of(zeros, sizeof zeros))},
		{.key = BYTES("epoch"), .attrs.mode = S_IFDIR, .time_ms = NOW * INT64_C(1000)},
		{.key = BYTES("before"), .attrs = {.mode = S_IFREG, .mtime = {-1, 999999999}}},
		{.key = BYTES("late"), .attrs.mode = S_IFREG | 0644, .time_ms = INT64_MAX},
		{.key = BYTES("everything"),
		 .at = {INT64_MAX, UINT32_MAX},
		 .create_revision = INT64_MAX,
		 .version = INT64_MAX,
		 .lease = -1,
		 .value = {.size = VALUE_SIZE_MAX, .blob = UINT64_MAX, .allocated = 4096},
		 .attrs = {S_IFLNK | 07777,
			   UINT32_MAX,
			   3,
			   65000,
			   UINT64_MAX,
			   UINT64_MAX,
			   {INT64_MIN, 1},
			   {INT64_MAX, 999999999},
			   {1, 2},
			   BYTES("target"),
			   BYTES("user.a\0")},
		 .time_ms = -1,
		 .author = 12},
	};
	struct row row = {0};
	struct buffer stored = {0};
	for (size_t i = 0; i < COUNT_OF(records); i++) {
		const struct row_key key = row_key_of(records[i].at, records[i].tombstone);
		struct record peeked;
		buffer_clear(&stored);
		record_encode(&records[i], &stored);
		assert_ok(record_decode(row_key_bytes(&key), buffer_bytes(&stored), &row));
		assert_same_record(&row.record, &records[i]);
		assert_ok(row_set(&row, &row.record));
		assert_same_record(&row.record, &records[i]);

		buffer_free(&row.memory);
		assert_ok(buffer_set(&row.memory, buffer_bytes(&stored)));
		assert_ok(record_decode(row_key_bytes(&key), buffer_bytes(&row.memory), &row));
		assert_same_record(&row.record, &records[i]);

		assert_int_equal(record_peek(row_key_bytes(&key), buffer_bytes(&stored), &peeked),
				 RECORD_SOUND);
		peeked.author = records[i].author;
		peeked.action = records[i].action;
		peeked.attrs = records[i].attrs;
		assert_int_equal(peeked.value.blob, records[i].value.blob);
		peeked.value = records[i].value;
		assert_same_record(&peeked, &records[i]);
	}
	row_free(&row);
	buffer_free(&stored);
}

static void twelve_small_files_fit_a_page(void **state)
{
	(void)state;
	const struct record record = usual_record();
	struct buffer stored = {0};
	record_encode(&record, &stored);
	assert_in_range(stored.size, 256, 318);
	buffer_free(&stored);
}

static void damage_never_gives_another_record(void **state)
{
	(void)state;
	const struct record record = usual_record();
	struct buffer both = {0};
	struct row row = {0};
	size_t with_known_key = 0;
	const struct row_key row_key = row_key_of(record.at, false);
	buffer_append(&both, row_key_bytes(&row_key));
	const size_t key_size = both.size;
	record_encode(&record, &both);
	const struct bytes key = bytes_of(both.data, key_size);
	const struct bytes stored = bytes_after(buffer_bytes(&both), key_size);
	for (size_t bit = 0; bit < both.size * 8; bit++) {
		struct record peeked;
		both.data[bit / 8] ^= (uint8_t)(1 << bit % 8);
		const enum error error = record_decode(key, stored, &row);
		const enum record_health health = record_peek(key, stored, &peeked);
		assert_error(error, health == RECORD_SOUND ? OK : ERR_CORRUPT);
		if (error == OK)
			assert_same_record(&row.record, &record);
		if (health != RECORD_LOST)
			assert_true(bytes_equal(peeked.key, record.key) &&
				    revision_compare(peeked.at, record.at) == 0);
		with_known_key += health == RECORD_DAMAGED;
		both.data[bit / 8] ^= (uint8_t)(1 << bit % 8);
	}
	assert_true(with_known_key > record.value.size * 8);
	for (size_t size = 0; size < stored.size; size++)
		assert_error(record_decode(key, bytes_of(stored.data, size), &row), ERR_CORRUPT);
	row_free(&row);
	buffer_free(&both);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_field_comes_back),
		cmocka_unit_test(twelve_small_files_fit_a_page),
		cmocka_unit_test(damage_never_gives_another_record),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
