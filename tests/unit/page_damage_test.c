/* Pages are checked when they are used: damage is refused there, and no write spreads it. */
#include <stdlib.h>

#include "store/checked_row.h"
#include "store/engine/lmdb_snapshot.h"
#include "store/row_health.h"
#include "store/store_internal.h"
#include "store/tables/batch.h"
#include "tests/unit/store_fixture.h"

#define ROWS 600
#define KEY_SIZE 300 /* so that few rows make a tree of three levels */
#define PAGE 4096
#define SEAL_AT 512
#define TABLE TABLE_UNVERSIONED

static const uint8_t filler[6000];

struct row_key_text {
	uint8_t data[KEY_SIZE];
};

static struct bytes key_of(struct row_key_text *key, uint64_t number)
{
	memset(key->data, 'k', sizeof key->data);
	be64_store(key->data, number);
	return bytes_of(key->data, sizeof key->data);
}

/* The size of a row tells which version of it this is. 0 deletes it. */
static void change(struct store_batch *batch, size_t sizes[ROWS], uint64_t number, size_t size)
{
	struct row_key_text key;
	sizes[number] = size;
	if (size == 0)
		store_batch_delete(batch, TABLE, key_of(&key, number));
	else
		checked_row_put(batch, TABLE, key_of(&key, number), bytes_of(filler, size));
}

/* Leaves outdated copies of many pages on the free list. */
static void fill(struct store_fixture *fixture, size_t sizes[ROWS])
{
	struct store_batch batch = {0};
	for (uint64_t round = 1; round <= 4; round++) {
		store_batch_clear(&batch);
		for (uint64_t i = 0; i < ROWS; i += round == 1 ? 1 : 7 * round)
			change(&batch, sizes, i, (i % 20 == 0 ? 5000 : 40) + round);
		MUST(store_write(fixture->store, &batch, NULL));
		MUST(store_sync(fixture->store));
	}
	store_batch_free(&batch);
	fixture_close(fixture);
}

/* False if the row is refused. A wrong or outdated row, or a wrong absence, fails the test. */
static bool reads_right(struct engine *engine, uint64_t number, size_t size)
{
	struct row_key_text key;
	struct buffer stored = {0};
	struct bytes value;
	const enum error error = engine->get(engine, TABLE, key_of(&key, number), &stored);
	const bool sound =
		error == OK && checked_row_verify(TABLE, key_of(&key, number),
						  buffer_bytes(&stored), &value) == RECORD_SOUND;
	buffer_free(&stored);
	if (sound)
		assert_int_equal(value.size, size);
	else if (error == ERR_NOT_FOUND)
		assert_int_equal(size, 0);
	else if (error != OK)
		assert_int_equal(error, ERR_CORRUPT);
	return sound || error == ERR_NOT_FOUND;
}

static uint8_t *page_of_kind(struct store_fixture *fixture, struct buffer *file, uint16_t kind)
{
	for (;;) {
		uint8_t *page = file->data + fixture_random(fixture, file->size / PAGE) * PAGE;
		if (page_header_of(page).kind == kind)
			return page;
	}
}

/* Aims at what no row's checksum covers: pointers, keys, sizes and the free list. */
static void spoil(struct store_fixture *fixture, struct buffer *file)
{
	static const uint16_t kinds[] = {PAGE_BRANCH, PAGE_LEAF, PAGE_LEAF, PAGE_OVERFLOW};
	const uint16_t kind = kinds[fixture_random(fixture, COUNT_OF(kinds))];
	uint8_t *page = page_of_kind(fixture, file, kind);
	const uint64_t way = fixture_random(fixture, 6);
	size_t at = fixture_random(fixture, sizeof(struct page_header));
	if (way == 0) {
		memset(page, 0, PAGE);
		return;
	}
	if (way > 1 && kind != PAGE_OVERFLOW) {
		const size_t slot = fixture_random(fixture, page_node_count(page));
		const size_t data = (size_t)(node_data(page_node_at(page, slot)) - page);
		at = way == 2	? page_node_offset(page, slot)
		     : way == 3 ? page_node_offset(page, slot) + fixture_random(fixture, 16)
				: data + fixture_random(fixture, 3) * sizeof(uint64_t);
	}
	page[smaller(at, PAGE - 1)] ^= (uint8_t)(1U << fixture_random(fixture, 5));
}

static enum error write_at_random(struct store_fixture *fixture, struct engine *engine,
				  size_t sizes[ROWS])
{
	size_t after[ROWS];
	struct store_batch batch = {0};
	memcpy(after, sizes, sizeof after);
	const uint64_t first = fixture_random(fixture, ROWS);
	const uint64_t end = smaller(ROWS, first + 1 + fixture_random(fixture, 120));
	const bool deletes = fixture_random(fixture, 2) == 0;
	for (uint64_t i = first; i < end; i++)
		change(&batch, after, i, deletes ? 0 : i % 9 == 0 ? 5500 : 100);
	struct bytes encoded = buffer_bytes(&batch.encoded);
	const enum error error = engine->apply(engine, batch_next, &encoded);
	store_batch_free(&batch);
	if (error == OK)
		memcpy(sizes, after, sizeof after);
	else
		assert_int_equal(error, ERR_CORRUPT);
	return error;
}

static enum error open_engine(const struct store_fixture *fixture, enum engine_mode mode,
			      struct engine **engine)
{
	struct directory directory;
	MUST(directory_open(&fixture->config, &directory));
	const enum error error = engine_open_lmdb(&directory, FILE_ENGINE, mode, engine);
	directory_close(&directory);
	if (error == OK)
		(*engine)->judge = row_is_sound;
	return error;
}

/* Yields whether anything was refused. */
static bool use_damaged(struct store_fixture *fixture, const size_t sound_sizes[ROWS])
{
	size_t sizes[ROWS];
	bool readable[ROWS];
	bool refused = false;
	struct engine *engine;
	memcpy(sizes, sound_sizes, sizeof sizes);
	if (open_engine(fixture, ENGINE_READ_ONLY, &engine) != OK)
		return true;
	for (uint64_t i = 0; i < ROWS; i++) {
		readable[i] = reads_right(engine, i, sizes[i]);
		refused |= !readable[i];
	}
	engine->close(engine);

	MUST(open_engine(fixture, ENGINE_READ_WRITE, &engine));
	enum error error = OK;
	for (int i = 0; i < 4 && error == OK; i++)
		error = write_at_random(fixture, engine, sizes);
	refused |= error != OK;
	for (uint64_t i = 0; i < ROWS; i++)
		refused |= !reads_right(engine, i, sizes[i]);
	engine->close(engine);
	MUST(open_engine(fixture, ENGINE_READ_ONLY, &engine));
	for (uint64_t i = 0; i < ROWS; i++)
		assert_true(reads_right(engine, i, sizes[i]) || !readable[i]);
	engine->close(engine);
	return refused;
}

static void a_row_is_right_or_refused_and_writes_take_no_other_with_them(void **state)
{
	struct store_fixture *fixture = *state;
	size_t sizes[ROWS];
	struct buffer sound = {0};
	struct buffer damaged = {0};
	fill(fixture, sizes);
	fixture_read_file(fixture, FILE_ENGINE, &sound);
	const char *wanted = getenv("REVFS_ROUNDS");
	const uint64_t rounds = wanted != NULL ? strtoull(wanted, NULL, 10) : 200;
	uint64_t refused = 0;
	for (uint64_t round = 0; round < rounds; round++) {
		if (round % 4 == 0) {
			fixture_write_file(fixture, FILE_ENGINE, buffer_bytes(&sound));
			assert_false(use_damaged(fixture, sizes));
		}
		MUST(buffer_set(&damaged, buffer_bytes(&sound)));
		spoil(fixture, &damaged);
		fixture_write_file(fixture, FILE_ENGINE, buffer_bytes(&damaged));
		refused += use_damaged(fixture, sizes);
	}
	assert_in_range(refused, rounds / 10, rounds - rounds / 10);
	buffer_free(&sound);
	buffer_free(&damaged);
}

/* Zeroes every copy of the leaf that holds the row. */
static void zero_leaf_of(struct buffer *file, uint64_t number)
{
	struct row_key_text key;
	for (size_t at = 0; at < file->size; at += PAGE)
		if (page_header_of(file->data + at).kind == PAGE_LEAF &&
		    memmem(file->data + at, PAGE, key_of(&key, number).data, KEY_SIZE) != NULL)
			memset(file->data + at, 0, PAGE);
}

static void only_a_file_without_its_seal_is_walked_when_it_is_opened(void **state)
{
	struct store_fixture *fixture = *state;
	size_t sizes[ROWS];
	struct buffer file = {0};
	fill(fixture, sizes);
	fixture_read_file(fixture, FILE_ENGINE, &file);
	zero_leaf_of(&file, ROWS / 2);
	fixture_write_file(fixture, FILE_ENGINE, buffer_bytes(&file));
	fixture_reopen(fixture);
	put_numbered(fixture->store, TABLE_TAGS, 1, BYTES("row"));
	MUST(store_sync(fixture->store));
	assert_int_equal(fixture_status(fixture).alarms, 0);
	fixture_crash(fixture);
	fixture_reopen(fixture);
	fixture_close(fixture);

	fixture_read_file(fixture, FILE_ENGINE, &file);
	for (size_t page = 0; page < LMDB_META_PAGES; page++)
		file.data[page * PAGE + SEAL_AT] ^= 1;
	fixture_write_file(fixture, FILE_ENGINE, buffer_bytes(&file));
	MUST_FAIL(ERR_CORRUPT, "is overwritten", store_open(&fixture->config, &fixture->store));
	buffer_free(&file);
}

static void the_scrubber_finds_a_page_that_rots_after_it_was_read(void **state)
{
	struct store_fixture *fixture = *state;
	size_t sizes[ROWS];
	struct buffer file = {0};
	fill(fixture, sizes);
	fixture_reopen(fixture);
	MUST(store_verify(fixture->store));
	fixture_read_file(fixture, FILE_ENGINE, &file);
	/* Each leaf loses its last row, which leaves all the checksums right. */
	for (size_t at = 0; at < file.size; at += PAGE)
		if (page_header_of(file.data + at).kind == PAGE_LEAF &&
		    page_node_at(file.data + at, 0).key.size == KEY_SIZE)
			file.data[at + offsetof(struct page_header, lower)] -= 2;
	fixture_write_file(fixture, FILE_ENGINE, buffer_bytes(&file));
	MUST_FAIL(ERR_CORRUPT, "has lost a row", store_verify(fixture->store));
	assert_int_equal(fixture_status(fixture).alarms, ALARM_CORRUPT);
	for (uint64_t i = 0; i < ROWS; i++)
		assert_false(reads_right(fixture->store->tables.engine, i, sizes[i]));
	buffer_free(&file);
}

static void a_damaged_page_of_a_cache_stops_no_write_and_a_defrag_drops_it(void **state)
{
	struct store_fixture *fixture = *state;
	static const enum table caches[] = {TABLE_HASHES, TABLE_INDEX};
	struct row_key_text key;
	struct buffer file = {0};
	struct store_batch batch = {0};
	for (size_t i = 0; i < COUNT_OF(caches); i++)
		for (uint64_t row = 0; row < ROWS; row++)
			checked_row_put(&batch, caches[i], key_of(&key, row), BYTES("row"));
	MUST(store_write(fixture->store, &batch, NULL));
	fixture_close(fixture);
	fixture_read_file(fixture, FILE_ENGINE, &file);
	zero_leaf_of(&file, ROWS / 2);
	fixture_write_file(fixture, FILE_ENGINE, buffer_bytes(&file));

	fixture_reopen(fixture);
	checked_row_put(&batch, TABLE, BYTES("kept"), BYTES("row"));
	MUST(store_write(fixture->store, &batch, NULL));
	MUST(store_sync(fixture->store));
	/* It has missed changes, so none of it may be read. */
	MUST_FAIL(ERR_CORRUPT, "defrag",
		  store_get(fixture->store, TABLE_INDEX, key_of(&key, ROWS - 1), &file));
	struct content *content;
	MUST(store_intern(fixture->store, BYTES("packing goes on"), &content));
	content_close(content);
	assert_int_equal(fixture_status(fixture).alarms, ALARM_CORRUPT);

	MUST(store_defrag(fixture->store, NULL));
	MUST(store_disarm(fixture->store));
	fixture_reopen(fixture);
	MUST(store_get(fixture->store, TABLE, BYTES("kept"), &file));
	assert_int_equal(count_findings(fixture->store, NULL, 0), 0);
	store_batch_free(&batch);
	buffer_free(&file);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_DISK(a_row_is_right_or_refused_and_writes_take_no_other_with_them),
		ON_DISK(only_a_file_without_its_seal_is_walked_when_it_is_opened),
		ON_DISK(the_scrubber_finds_a_page_that_rots_after_it_was_read),
		ON_DISK(a_damaged_page_of_a_cache_stops_no_write_and_a_defrag_drops_it),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
