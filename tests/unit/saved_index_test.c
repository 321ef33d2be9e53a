/* What the saved index spares a mount, and what happens when it or the records are damaged. */
#include <stdio.h>

#include "mvcc/check.h"
#include "store/packer.h"
#include "store/record_table.h"
#include "tests/unit/index_support.h"

#define FILES 50
#define NAME_ROOM 32
#define CACHE_BYTES ((size_t)1 << 18)

static void apply(struct keyspace *keyspace, const struct operation *operations, size_t count)
{
	assert_ok(mvcc_apply(keyspace->mvcc,
			     &(struct change){.operations = operations, .operation_count = count},
			     &(struct outcome){0}));
}

/* As sed -i does: puts a temporary name, and renames it over one of the files. Three rows each. */
static void edit_files(struct keyspace *keyspace, size_t saves, uint64_t *seed)
{
	for (size_t i = 0; i < saves; i++) {
		char temporary[NAME_ROOM];
		char file[NAME_ROOM];
		(void)snprintf(temporary, sizeof temporary, "/sed%08x",
			       keyspace_random(seed, UINT32_MAX));
		(void)snprintf(file, sizeof file, "/file%02zu", i % FILES);
		const struct operation operations[] = {
			{.kind = OPERATION_PUT, .range.key = bytes_of_string(temporary)},
			{.kind = OPERATION_PUT, .range.key = bytes_of_string(file)},
			{.kind = OPERATION_DELETE, .range.key = bytes_of_string(temporary)},
		};
		apply(keyspace, operations, 1);
		apply(keyspace, operations + 1, 2);
	}
}

static uint64_t count_keys(struct keyspace *keyspace, int64_t revision)
{
	struct view *view;
	uint64_t count;
	int64_t deleted = 0;
	assert_ok(view_open(keyspace->mvcc, VIEW_SNAPSHOT, revision, &view));
	assert_ok(view_range(view, ALL_KEYS, 0, NULL, NULL, &count));
	assert_ok(view_last_deletion(view, BYTES("/"), BYTES(""), &deleted));
	assert_int_equal(deleted, (view_revision(view) - 1) | 1);
	view_close(view);
	return count;
}

static size_t memory_of(struct keyspace *keyspace)
{
	keyspace_lock(keyspace->mvcc);
	const size_t memory = index_memory(keyspace->mvcc->index);
	keyspace_unlock(keyspace->mvcc);
	return memory;
}

static void a_mount_reads_and_holds_little_of_a_long_history(void **state)
{
	struct keyspace *keyspace = *state;
	uint64_t seed = 1;
	const size_t saves = 15000;
	keyspace->config.index = (struct index_limits){CACHE_BYTES, .unsaved_pages = 16};
	keyspace_reopen(keyspace);
	edit_files(keyspace, saves, &seed);
	assert_in_range(memory_of(keyspace), 1, 2 * CACHE_BYTES);

	keyspace_reopen(keyspace);
	assert_int_equal(index_status_of(keyspace).records_read, 0);
	assert_int_equal(count_keys(keyspace, 0), FILES);
	assert_in_range(index_status_of(keyspace).pages_read, 1, 2 * FILES);
	for (int64_t revision = 1000; revision < mvcc_revision(keyspace->mvcc); revision += 999)
		assert_int_equal(count_keys(keyspace, revision), FILES + (revision % 2 == 0));
	assert_int_equal(verified_index_status(keyspace).builds, 0);
	assert_in_range(memory_of(keyspace), 1, CACHE_BYTES + CACHE_BYTES / 4);

	/* Nine bytes of each save are its random name. */
	struct buffer copy = {0};
	(void)copy_saved_index(keyspace, &copy);
	assert_in_range(copy.size, 1, saves * (9 + 3 * 6));
	buffer_free(&copy);
}

static void after_a_kill_only_the_latest_records_are_read(void **state)
{
	struct keyspace *keyspace = *state;
	uint64_t seed = 1;
	edit_files(keyspace, 3000, &seed);
	assert_ok(mvcc_compact(keyspace->mvcc, 100));
	skip_last_index_save(keyspace);
	keyspace_reopen(keyspace);
	assert_in_range(index_status_of(keyspace).records_read, 1, 2048 + FILES);
	assert_int_equal(count_keys(keyspace, 0), FILES);
	assert_int_equal(verified_index_status(keyspace).builds, 0);
}

static void compaction_gives_the_pages_back(void **state)
{
	struct keyspace *keyspace = *state;
	uint64_t seed = 1;
	keyspace->config.index.unsaved_pages = 8;
	/* Some of these come in the middle of a save. */
	for (int kills = 0; kills < 30; kills++) {
		keyspace_reopen(keyspace);
		edit_files(keyspace, 100, &seed);
		skip_last_index_save(keyspace);
	}
	keyspace_reopen(keyspace);
	assert_ok(mvcc_compact(keyspace->mvcc, mvcc_revision(keyspace->mvcc)));
	assert_int_equal(verified_index_status(keyspace).repairs, 0);
	assert_in_range(copy_saved_index(keyspace, &keyspace->text), 2, 6);
}

static uint64_t pages_written_by(struct keyspace *keyspace, size_t file)
{
	char name[NAME_ROOM];
	(void)snprintf(name, sizeof name, "/%05zu", file);
	const uint64_t before = index_status_of(keyspace).pages_written;
	apply(keyspace,
	      &(struct operation){.kind = OPERATION_PUT, .range.key = bytes_of_string(name)}, 1);
	return index_status_of(keyspace).pages_written - before;
}

static void scattered_changes_share_page_writes_and_no_change_waits_for_many(void **state)
{
	struct keyspace *keyspace = *state;
	const size_t files = 20000;
	uint64_t seed = 1;
	uint64_t total = 0;
	store_stop_packer(keyspace->mvcc->store);
	for (size_t i = 0; i < 2 * files; i++) {
		const uint64_t pages =
			pages_written_by(keyspace, i < files ? i : keyspace_random(&seed, files));
		assert_in_range(pages, 0, 150);
		total += pages;
	}
	assert_in_range(total, 300, files / 8);
}

static void keys_of_the_greatest_length_are_saved(void **state)
{
	static uint8_t key[KEY_SIZE_MAX];
	struct keyspace *keyspace = *state;
	const struct operation put = {.kind = OPERATION_PUT, .range.key = {key, sizeof key}};
	keyspace->config.index = (struct index_limits){.unsaved_rows = 7};
	keyspace_reopen(keyspace);
	for (size_t i = 0; i < 240; i++) {
		key[0] = (uint8_t)(i % 2);
		key[sizeof key - 1] = (uint8_t)(i * 37 % 80);
		apply(keyspace, &put, 1);
	}
	keyspace_reopen(keyspace);
	struct view *view;
	struct row row = {0};
	uint64_t count;
	assert_ok(view_open(keyspace->mvcc, VIEW_LIVE, 0, &view));
	assert_ok(view_range(view, ALL_KEYS, 0, NULL, NULL, &count));
	assert_int_equal(count, 80);
	assert_ok(view_get(view, put.range.key, &row));
	assert_int_equal(row.record.version, 3);
	assert_int_equal(verified_index_status(keyspace).builds, 0);
	row_free(&row);
	view_close(view);
}

static void note_finding(void *text, const struct check_finding *finding)
{
	buffer_printf(text, "%s\n", finding->message);
}

/* Leaves the keyspace open again. */
static const char *findings_of(struct keyspace *keyspace)
{
	keyspace_close(keyspace);
	buffer_clear(&keyspace->text);
	assert_ok(mvcc_check(keyspace->directory,
			     &(struct check_job){note_finding, &keyspace->text, NULL},
			     &(struct check_summary){0}));
	keyspace_reopen(keyspace);
	return buffer_string(&keyspace->text);
}

static void check_finds_a_damaged_page_and_defrag_mends_it(void **state)
{
	struct keyspace *keyspace = *state;
	uint64_t seed = 1;
	struct store_batch batch = {0};
	edit_files(keyspace, 300, &seed);
	assert_string_equal(findings_of(keyspace), "");
	store_batch_put(&batch, TABLE_INDEX, BYTES("p\0\0\0\0\0\0\0\3"), BYTES("overwritten"));
	assert_ok(store_write(keyspace->mvcc->store, &batch, NULL));
	store_batch_free(&batch);
	assert_non_null(strstr(findings_of(keyspace), "the saved index is damaged"));
	assert_ok(store_defrag(keyspace->mvcc->store, NULL));
	assert_string_equal(findings_of(keyspace), "");
	assert_int_equal(count_keys(keyspace, 0), FILES);
}

/* Replaces or deletes the record of revision 2, behind the back of the index. */
static void tamper(struct keyspace *keyspace, const struct record *replacement)
{
	struct store_batch batch = {0};
	if (replacement != NULL)
		record_table_put(&batch, replacement, &keyspace->text);
	else
		record_table_delete(&batch, (struct revision){2, 0}, false);
	assert_ok(store_write(keyspace->mvcc->store, &batch, NULL));
	store_batch_free(&batch);
}

static void a_record_that_mounting_did_not_read_still_fails_its_readers(void **state)
{
	struct keyspace *keyspace = *state;
	uint64_t seed = 1;
	struct row row = {0};
	struct store_status status;
	keyspace_play(keyspace, "a=1; b=1");
	tamper(keyspace, NULL);
	edit_files(keyspace, 300, &seed);
	assert_non_null(strstr(findings_of(keyspace), "has 901 records, and its index has 902"));
	assert_ok(history_get(keyspace->mvcc, BYTES("b"), 3, &row));
	assert_error(history_get(keyspace->mvcc, BYTES("a"), 2, &row), ERR_CORRUPT);
	store_status(keyspace->mvcc->store, &status);
	assert_int_equal(status.alarms, ALARM_CORRUPT);
	row_free(&row);
}

static void check_compares_the_saved_index_with_the_records(void **state)
{
	struct keyspace *keyspace = *state;
	uint64_t seed = 1;
	keyspace_play(keyspace, "a=1; b=1");
	tamper(keyspace, &(struct record){BYTES("other"), {2, 0}, 2, .version = 1});
	edit_files(keyspace, 300, &seed);
	assert_non_null(strstr(findings_of(keyspace), "the index lacks it"));
}

static void an_index_that_cannot_be_rebuilt_gives_no_answer(void **state)
{
	struct keyspace *keyspace = *state;
	uint64_t seed = 1;
	struct row row = {0};
	struct store_batch batch = {0};
	keyspace_play(keyspace, "a=1; b=1");
	tamper(keyspace, NULL);
	edit_files(keyspace, 300, &seed);
	flush_index(keyspace);
	/* The first leaf keeps its ID, and holds the lowest key. */
	store_batch_delete(&batch, TABLE_INDEX, BYTES("p\0\0\0\0\0\0\0\0"));
	assert_ok(store_write(keyspace->mvcc->store, &batch, NULL));
	store_batch_free(&batch);
	assert_error(history_get(keyspace->mvcc, BYTES("/"), 2, &row), ERR_CORRUPT);
	assert_error(history_get(keyspace->mvcc, BYTES("a"), 2, &row), ERR_CORRUPT);
	assert_int_equal(index_status_of(keyspace).repairs, 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		DISK_TEST(a_mount_reads_and_holds_little_of_a_long_history),
		DISK_TEST(after_a_kill_only_the_latest_records_are_read),
		DISK_TEST(compaction_gives_the_pages_back),
		MEMORY_TEST(scattered_changes_share_page_writes_and_no_change_waits_for_many),
		DISK_TEST(keys_of_the_greatest_length_are_saved),
		DISK_TEST(check_finds_a_damaged_page_and_defrag_mends_it),
		DISK_TEST(a_record_that_mounting_did_not_read_still_fails_its_readers),
		DISK_TEST(check_compares_the_saved_index_with_the_records),
		MEMORY_TEST(an_index_that_cannot_be_rebuilt_gives_no_answer),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
