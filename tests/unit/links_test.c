/* TABLE_LINKS lists the records of a file with many names, and can be done without. */
#include "mvcc/links.h"

#include "tests/unit/keyspace_support.h"

/* Puts each letter of `names` as a name of one file, whose list begins at revision 2. */
static void put(struct keyspace *keyspace, const char *names, uint32_t links)
{
	struct operation puts[4];
	struct change change = {.operations = puts};
	struct outcome outcome;
	for (; *names != '\0'; names++)
		puts[change.operation_count++] =
			(struct operation){.range.key = bytes_of(names, 1),
					   .attrs = {.mode = 0100644, .file_id = 7, .links = links},
					   .linked_since = 2};
	assert_ok(mvcc_apply(keyspace->mvcc, &change, &outcome));
}

static bool add_name(void *text, const struct record *record)
{
	buffer_append(text, record->key);
	return true;
}

/* In the order of their records. */
static const char *names_at(struct keyspace *keyspace, int64_t revision)
{
	struct view *view;
	struct row row = {0};
	buffer_clear(&keyspace->text);
	assert_ok(view_open(keyspace->mvcc, VIEW_SNAPSHOT, revision, &view));
	assert_ok(view_get(view, BYTES("a"), &row));
	assert_ok(view_links(view, &row.record, add_name, &keyspace->text));
	row_free(&row);
	view_close(view);
	return buffer_string(&keyspace->text);
}

static bool delete_row(void *batch, struct bytes key, struct bytes stored)
{
	(void)stored;
	store_batch_delete(batch, TABLE_LINKS, key);
	return true;
}

/* Returns how many rows the table had. */
static size_t empty_table(struct keyspace *keyspace)
{
	struct store *store = mvcc_store(keyspace->mvcc);
	struct store_batch batch = {0};
	uint64_t ticket;
	assert_ok(store_scan(store, TABLE_LINKS, BYTES(""), FORWARD, delete_row, &batch));
	const size_t count = batch.count;
	assert_ok(store_write(store, &batch, &ticket));
	store_batch_free(&batch);
	return count;
}

static void names_are_found_without_their_rows(void **state)
{
	struct keyspace *keyspace = *state;
	put(keyspace, "ab", 2);
	put(keyspace, "bc", 3);
	assert_string_equal(names_at(keyspace, 2), "ab");
	assert_string_equal(names_at(keyspace, 3), "abc");
	assert_int_equal(empty_table(keyspace), 4);
	assert_string_equal(names_at(keyspace, 3), "abc");
	put(keyspace, "cd", 4);
	assert_string_equal(names_at(keyspace, 4), "abcd");
	assert_string_equal(names_at(keyspace, 2), "ab");
}

static void compaction_deletes_a_row_with_its_record(void **state)
{
	struct keyspace *keyspace = *state;
	put(keyspace, "ab", 2);
	put(keyspace, "bc", 3);
	assert_ok(mvcc_compact(keyspace->mvcc, 3));
	keyspace_await_rows(keyspace, "2:a= 3:b= 3:c=");
	assert_string_equal(names_at(keyspace, 3), "abc");
	assert_int_equal(empty_table(keyspace), 3);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		MEMORY_TEST(names_are_found_without_their_rows),
		MEMORY_TEST(compaction_deletes_a_row_with_its_record),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
