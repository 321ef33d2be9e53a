/* A store opens before it has read all the rows of its chunks, and is safe to use meanwhile. */
#include <unistd.h>

#include "tests/unit/store_fixture.h"

#include "store/store_internal.h"

#define BLOBS 1500 /* more than opening reads */
#define BLOB_SIZE (3 * CHUNK_BLOCK)

static struct bytes bytes_for(size_t number, uint8_t out[BLOB_SIZE])
{
	struct store_fixture source = {.seed = number};
	fixture_fill(&source, out, BLOB_SIZE);
	return bytes_of(out, BLOB_SIZE);
}

static void save_many(struct store *store, struct value *values, size_t first, size_t end)
{
	uint8_t bytes[BLOB_SIZE];
	for (size_t i = first; i < end; i++) {
		values[i] = save_blob(store, bytes_for(i, bytes));
		store_throttle(store);
	}
}

static void expect_many(struct store *store, const struct value *values, size_t first, size_t end)
{
	uint8_t bytes[BLOB_SIZE];
	for (size_t i = first; i < end; i++)
		expect_bytes(store, &values[i], bytes_for(i, bytes));
}

/* However slow the machine is, the rest of the rows are then read only when that is asked for. */
static void open_with_rows_unread(struct store_fixture *fixture)
{
	fixture_reopen(fixture);
	struct blobs *blobs = &fixture->store->blobs;
	pthread_mutex_lock(&blobs->lock);
	const bool loading = blobs->loader.loading;
	blobs->loader.due_ms = INT64_MAX;
	pthread_mutex_unlock(&blobs->lock);
	assert_true(loading);
}

static void what_a_crash_left_is_freed_once_the_rows_are_read(void **state)
{
	struct store_fixture *fixture = *state;
	struct value values[BLOBS + 10];
	save_many(fixture->store, values, 0, BLOBS);
	uint8_t bytes[BLOB_SIZE];
	struct chunk_place unnamed;
	struct content *unsaved;
	struct value garbage;
	MUST(chunk_store_write(&fixture->store->blobs.chunks, bytes_for(0, bytes), &unnamed));
	MUST(content_open(fixture->store, &(struct value){0}, &unsaved));
	MUST(content_write(unsaved, 0, bytes_for(0, bytes)));
	MUST(content_seal(unsaved, &garbage));
	MUST(store_sync(fixture->store));
	blobs_pause(&fixture->store->blobs);
	content_close(unsaved);
	fixture_crash(fixture);

	open_with_rows_unread(fixture);
	save_many(fixture->store, values, BLOBS, COUNT_OF(values));
	assert_int_equal(count_rows(fixture->store, TABLE_CHUNKS), 1 + COUNT_OF(values) + 1);
	blobs_finish_loading(&fixture->store->blobs);
	MUST(store_sync(fixture->store));
	assert_int_equal(count_rows(fixture->store, TABLE_CHUNKS), 1 + COUNT_OF(values));
	assert_int_equal(fixture->store->blobs.chunks.file.map.used * CHUNK_BLOCK,
			 COUNT_OF(values) * BLOB_SIZE);
	expect_many(fixture->store, values, 0, COUNT_OF(values));
}

static void new_chunks_keep_clear_of_blocks_that_a_shortened_file_has_lost(void **state)
{
	struct store_fixture *fixture = *state;
	struct value values[BLOBS + 10];
	save_many(fixture->store, values, 0, BLOBS);
	fixture_close(fixture);
	char path[SCRATCH_PATH_MAX];
	const size_t kept = BLOBS - 10;
	assert_int_equal(
		truncate(path_in(fixture->path, FILE_CHUNKS, path), (off_t)(kept * BLOB_SIZE)), 0);

	open_with_rows_unread(fixture);
	save_many(fixture->store, values, BLOBS, COUNT_OF(values));
	for (size_t i = kept; i < BLOBS; i++)
		release_blob(fixture->store, values[i].blob);
	MUST(store_sync(fixture->store));
	assert_non_null(strstr(fixture_status(fixture).alarm_reason, "cut short"));
	expect_many(fixture->store, values, 0, kept);
	expect_many(fixture->store, values, BLOBS, COUNT_OF(values));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_DISK(what_a_crash_left_is_freed_once_the_rows_are_read),
		ON_DISK(new_chunks_keep_clear_of_blocks_that_a_shortened_file_has_lost),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
