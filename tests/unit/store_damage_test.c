/* Damaged files give the right rows or an error: never a fault, a hang or a missing row. */
#include <stdlib.h>
#include <unistd.h>

#include "store/engine/fault_guard.h"
#include "store/store_internal.h"
#include "tests/unit/store_fixture.h"

#define ROWS 700
#define PAGE 4096

static const uint8_t filler[6000];

/* Makes branches, overflow pages and a free list. Yields how many rows are left. */
static uint64_t fill_table(struct store_fixture *fixture)
{
	for (uint64_t i = 0; i < ROWS; i++)
		put_numbered(fixture->store, TABLE_REVISIONS, i,
			     bytes_of(filler, i % 97 == 0 ? 6000 : 40));
	for (uint64_t round = 0; round < 3; round++) {
		MUST(store_sync(fixture->store));
		struct store_batch batch = {0};
		for (uint64_t i = 0; i < 50; i++) {
			uint8_t key[8];
			be64_store(key, round * 200 + i);
			store_batch_delete(&batch, TABLE_REVISIONS, bytes_of(key, sizeof key));
		}
		MUST(store_write(fixture->store, &batch, NULL));
		store_batch_free(&batch);
	}
	return ROWS - 150;
}

static void spoil(struct store_fixture *fixture, uint8_t *file, size_t size)
{
	uint8_t *page = file + fixture_random(fixture, size / PAGE) * PAGE;
	switch (fixture_random(fixture, 6)) {
	case 0:
		memmove(page, file + fixture_random(fixture, size / PAGE) * PAGE, PAGE);
		break;
	case 1:
		memset(page + fixture_random(fixture, 8) * 512, 0, 512);
		break;
	case 2:
		fixture_fill(fixture, page + fixture_random(fixture, PAGE - 8), 8);
		break;
	case 3:
		page = file + fixture_random(fixture, 2) * PAGE;
		page[fixture_random(fixture, 152)] ^= (uint8_t)(1U << fixture_random(fixture, 8));
		break;
	default:
		page[fixture_random(fixture, 2) == 0 ? fixture_random(fixture, 64)
						     : PAGE - 1 - fixture_random(fixture, 400)] ^=
			(uint8_t)(1U << fixture_random(fixture, 8));
	}
}

static void an_engine_that_passes_its_verification_has_every_row_and_takes_writes(void **state)
{
	struct store_fixture *fixture = *state;
	const uint64_t rows = fill_table(fixture);
	fixture_close(fixture);
	struct buffer sound = {0};
	struct buffer segments[LOG_SEGMENTS] = {0};
	struct buffer damaged = {0};
	fixture_read_file(fixture, FILE_ENGINE, &sound);
	for (size_t i = 0; i < LOG_SEGMENTS; i++)
		fixture_read_file(fixture, log_segment_name(i), &segments[i]);
	const char *wanted = getenv("REVFS_ROUNDS");
	const uint64_t rounds = wanted != NULL ? strtoull(wanted, NULL, 10) : 400;
	uint64_t refused = 0;
	for (uint64_t round = 0; round < rounds; round++) {
		MUST(buffer_set(&damaged, buffer_bytes(&sound)));
		spoil(fixture, damaged.data, damaged.size);
		fixture_write_file(fixture, FILE_ENGINE, buffer_bytes(&damaged));
		fixture->config.inspect = round % 8 != 0;
		enum error error = store_open(&fixture->config, &fixture->store);
		if (error == OK)
			error = fixture->store->tables.engine->verify(
				fixture->store->tables.engine);
		if (error != OK) {
			MUST_FAIL(ERR_CORRUPT, "data.mdb", error);
			(void)store_close(fixture->store);
			fixture->store = NULL;
			refused++;
			continue;
		}
		assert_int_equal(count_rows(fixture->store, TABLE_REVISIONS), rows);
		for (uint64_t i = 0; !fixture->config.inspect && i < ROWS; i += 20)
			put_numbered(fixture->store, TABLE_REVISIONS, i, bytes_of(filler, 500));
		fixture_close(fixture);
		for (size_t i = 0; !fixture->config.inspect && i < LOG_SEGMENTS; i++)
			fixture_write_file(fixture, log_segment_name(i),
					   buffer_bytes(&segments[i]));
	}
	assert_in_range(refused, rounds / 10, rounds - rounds / 10);
	buffer_free(&sound);
	buffer_free(&damaged);
	for (size_t i = 0; i < LOG_SEGMENTS; i++)
		buffer_free(&segments[i]);
}

static void an_engine_cut_short_while_open_raises_the_alarm(void **state)
{
	struct store_fixture *fixture = *state;
	fill_table(fixture);
	MUST(store_sync(fixture->store));
	fault_guard_install(); /* cmocka has put its own handlers in since the store was opened */
	char path[SCRATCH_PATH_MAX];
	assert_int_equal(truncate(path_in(fixture->path, FILE_ENGINE, path), 0), 0);
	struct buffer value = {0};
	MUST_FAIL(ERR_CORRUPT, "cut short",
		  store_get(fixture->store, TABLE_REVISIONS, BYTES("key"), &value));
	MUST_FAIL(ERR_IO, "data.mdb was cut short", store_sync(fixture->store));
	assert_int_equal(fixture_status(fixture).alarms, ALARM_CORRUPT | ALARM_IO);
}

static void a_damaged_chunk_hurts_one_blob_until_that_is_dropped(void **state)
{
	struct store_fixture *fixture = *state;
	uint8_t data[2 * CHUNK_SIZE];
	fixture_fill(fixture, data, sizeof data);
	const struct value hurt = save_blob(fixture->store, bytes_of(data, sizeof data));
	const struct value sound = save_blob(fixture->store, bytes_of(data, sizeof data));
	const uint64_t blobs[] = {hurt.blob, sound.blob};
	MUST(store_sync(fixture->store));
	assert_int_equal(count_findings(fixture->store, blobs, 2), 0);
	assert_int_equal(count_findings(fixture->store, blobs, 1), 1);

	struct buffer file = {0};
	fixture_read_file(fixture, FILE_CHUNKS, &file);
	file.data[CHUNK_SIZE + 5] ^= 1;
	fixture_write_file(fixture, FILE_CHUNKS, buffer_bytes(&file));
	MUST_FAIL(ERR_CORRUPT, "checksum", value_load(fixture->store, &hurt, &file));
	expect_bytes(fixture->store, &sound, bytes_of(data, sizeof data));
	assert_int_equal(count_findings(fixture->store, blobs, 2), 1);
	assert_non_null(strstr(fixture_status(fixture).alarm_reason, "byte 65536"));
	MUST_FAIL(ERR_CORRUPT, "checksum", store_disarm(fixture->store));
	assert_int_equal(fixture_status(fixture).alarms, ALARM_CORRUPT);

	release_blob(fixture->store, hurt.blob);
	MUST(store_sync(fixture->store));
	MUST(store_disarm(fixture->store));
	assert_int_equal(fixture_status(fixture).alarms, 0);
	buffer_free(&file);
}

static void a_damaged_row_of_chunks_hurts_one_blob(void **state)
{
	struct store_fixture *fixture = *state;
	uint8_t data[20000];
	uint8_t checksum[8];
	struct value values[3];
	fixture_fill(fixture, data, sizeof data);
	values[0] = save_blob(fixture->store, bytes_of(data, sizeof data - 1));
	values[1] = save_blob(fixture->store, bytes_of(data, sizeof data));
	retain_blob(fixture->store, values[0].blob);
	fixture_close(fixture);
	struct buffer file = {0};
	fixture_read_file(fixture, FILE_ENGINE, &file);
	be64_store(checksum, hash_bytes(bytes_of(data, sizeof data - 1), sizeof data - 1));
	for (uint8_t *at; (at = memmem(file.data, file.size, checksum, sizeof checksum)) != NULL;)
		*at ^= 1;
	fixture_write_file(fixture, FILE_ENGINE, buffer_bytes(&file));

	fixture_reopen(fixture);
	assert_int_equal(fixture_status(fixture).alarms, ALARM_CORRUPT);
	MUST_FAIL(ERR_CORRUPT, "checksum", value_load(fixture->store, &values[0], &file));
	values[2] = save_blob(fixture->store, bytes_of(data + 1, 9000));
	release_blob(fixture->store, values[0].blob);
	expect_bytes(fixture->store, &values[1], bytes_of(data, sizeof data));
	expect_bytes(fixture->store, &values[2], bytes_of(data + 1, 9000));
	/* The version that shared it is damaged, and was not compacted. */
	fixture_reopen(fixture);
	MUST_FAIL(ERR_CORRUPT, "lost piece", value_load(fixture->store, &values[0], &file));
	release_blob(fixture->store, values[0].blob);
	MUST(store_sync(fixture->store));
	MUST(store_disarm(fixture->store));
	buffer_free(&file);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_DISK(an_engine_that_passes_its_verification_has_every_row_and_takes_writes),
		ON_DISK(an_engine_cut_short_while_open_raises_the_alarm),
		ON_DISK(a_damaged_chunk_hurts_one_blob_until_that_is_dropped),
		ON_DISK(a_damaged_row_of_chunks_hurts_one_blob),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
