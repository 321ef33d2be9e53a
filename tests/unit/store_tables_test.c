/* The tables, over both engines, against an array that plays their part. */
#include <stdlib.h>

#include "store/store_internal.h"
#include "tests/unit/store_fixture.h"

#define KEYS 600
#define VALUE_MAX (100 * KIB)
#define WRITERS 8
#define WRITES_EACH 60

static const enum table modelled[] = {TABLE_REVISIONS, TABLE_UNVERSIONED};

/* A value is a run of `noise`. */
struct model {
	struct {
		bool present;
		struct bytes value;
	} rows[COUNT_OF(modelled)][KEYS];
	uint8_t noise[2 * VALUE_MAX];
};

struct expected_scan {
	const struct model *model;
	size_t table;
	int64_t next;
	int64_t step;
	uint64_t left;
};

static void skip_absent(struct expected_scan *scan)
{
	while (scan->next >= 0 && scan->next < KEYS &&
	       !scan->model->rows[scan->table][scan->next].present)
		scan->next += scan->step;
}

static bool expect_row(void *context, struct bytes key, struct bytes value)
{
	struct expected_scan *scan = context;
	skip_absent(scan);
	assert_true(scan->left > 0);
	assert_int_equal(be64_load(key.data), scan->next);
	assert_true(bytes_equal(value, scan->model->rows[scan->table][scan->next].value));
	scan->next += scan->step;
	return --scan->left > 0;
}

static void compare_scan(struct store_fixture *fixture, const struct model *model, size_t table)
{
	const bool forward = fixture_random(fixture, 2) == 0;
	const bool from_edge = fixture_random(fixture, 4) == 0;
	const uint64_t start = !from_edge ? fixture_random(fixture, KEYS) : forward ? 0 : KEYS - 1;
	struct expected_scan scan = {model, table, (int64_t)start, forward ? 1 : -1,
				     1 + fixture_random(fixture, KEYS)};
	uint8_t key[8];
	be64_store(key, start);
	MUST(store_scan(fixture->store, modelled[table], bytes_of(key, from_edge ? 0 : sizeof key),
			forward ? FORWARD : BACKWARD, expect_row, &scan));
	skip_absent(&scan);
	assert_true(scan.left == 0 || scan.next < 0 || scan.next == KEYS);
}

static void compare_get(struct store_fixture *fixture, const struct model *model, size_t table)
{
	const uint64_t number = fixture_random(fixture, KEYS);
	uint8_t key[8];
	be64_store(key, number);
	if (model->rows[table][number].present)
		expect_numbered(fixture->store, modelled[table], number,
				model->rows[table][number].value);
	else
		assert_int_equal(store_get(fixture->store, modelled[table],
					   bytes_of(key, sizeof key), &(struct buffer){0}),
				 ERR_NOT_FOUND);
}

static uint64_t write_at_random(struct store_fixture *fixture, struct model *model)
{
	struct store_batch batch = {0};
	for (uint64_t count = fixture_random(fixture, 12); count > 0; count--) {
		const size_t table = fixture_random(fixture, COUNT_OF(modelled));
		const uint64_t number = fixture_random(fixture, KEYS);
		const uint64_t kind = fixture_random(fixture, 400);
		const size_t size = fixture_random(fixture, kind == 0	? VALUE_MAX
							    : kind < 20 ? 9000
									: 300);
		const struct bytes value =
			bytes_of(model->noise + fixture_random(fixture, VALUE_MAX), size);
		uint8_t key[8];
		be64_store(key, number);
		model->rows[table][number].present = kind < 250;
		model->rows[table][number].value = value;
		if (kind < 250)
			store_batch_put(&batch, modelled[table], bytes_of(key, sizeof key), value);
		else
			store_batch_delete(&batch, modelled[table], bytes_of(key, sizeof key));
	}
	uint64_t ticket;
	MUST(store_write(fixture->store, &batch, &ticket));
	store_batch_free(&batch);
	return ticket;
}

static void tables_match_the_model_through_crashes_and_defrags(void **state)
{
	struct store_fixture *fixture = *state;
	struct model *model = calloc(1, sizeof *model);
	assert_non_null(model);
	fixture_fill(fixture, model->noise, sizeof model->noise);
	for (int round = 0; round < 2000; round++) {
		const uint64_t ticket = write_at_random(fixture, model);
		const uint64_t event = fixture_random(fixture, 200);
		if (event == 0) {
			fixture_reopen(fixture);
		} else if (event == 1) {
			MUST(store_defrag(fixture->store, NULL));
		} else if (event == 2) {
			MUST(store_sync(fixture->store));
		} else if (event < 20) {
			MUST(store_wait(fixture->store, ticket));
			if (event < 6 && !store_is_in_memory(fixture->store)) {
				fixture_crash(fixture);
				fixture_reopen(fixture);
			}
		}
		for (size_t table = 0; table < COUNT_OF(modelled); table++) {
			compare_get(fixture, model, table);
			compare_scan(fixture, model, table);
		}
	}
	assert_int_equal(fixture_status(fixture).alarms, 0);
	free(model);
}

static void a_batch_with_a_bad_key_changes_nothing(void **state)
{
	struct store_fixture *fixture = *state;
	static const uint8_t long_key[STORE_KEY_MAX + 1];
	const struct bytes bad_keys[] = {BYTES(""), bytes_of(long_key, sizeof long_key)};
	struct store_batch batch = {0};
	for (size_t i = 0; i < COUNT_OF(bad_keys); i++) {
		store_batch_put(&batch, TABLE_TAGS, BYTES("good"), BYTES("value"));
		store_batch_put(&batch, TABLE_TAGS, bad_keys[i], BYTES("value"));
		MUST_FAIL(ERR_INVALID, "key", store_write(fixture->store, &batch, NULL));
		store_batch_clear(&batch);
	}
	assert_int_equal(count_rows(fixture->store, TABLE_TAGS), 0);
	store_batch_put(&batch, TABLE_TAGS, bytes_of(long_key, STORE_KEY_MAX), BYTES(""));
	MUST(store_write(fixture->store, &batch, NULL));
	store_batch_free(&batch);
	MUST(store_sync(fixture->store));
	fixture_reopen(fixture);
	assert_int_equal(count_rows(fixture->store, TABLE_TAGS), 1);
}

struct writer {
	pthread_t thread;
	struct store *store;
	uint64_t first;
	enum error error;
};

static void *write_durably(void *context)
{
	struct writer *writer = context;
	struct store_batch batch = {0};
	for (uint64_t i = 0; i < WRITES_EACH && writer->error == OK; i++) {
		uint8_t key[8];
		uint64_t ticket;
		be64_store(key, writer->first + i);
		store_batch_clear(&batch);
		store_batch_put(&batch, TABLE_UNVERSIONED, bytes_of(key, sizeof key),
				BYTES("durable"));
		writer->error = store_write(writer->store, &batch, &ticket);
		if (writer->error == OK)
			writer->error = store_wait(writer->store, ticket);
	}
	store_batch_free(&batch);
	return NULL;
}

static void every_write_that_threads_waited_for_survives_a_crash(void **state)
{
	struct store_fixture *fixture = *state;
	struct writer writers[WRITERS];
	for (size_t i = 0; i < WRITERS; i++) {
		writers[i] = (struct writer){.store = fixture->store, .first = i * WRITES_EACH};
		assert_int_equal(
			pthread_create(&writers[i].thread, NULL, write_durably, &writers[i]), 0);
	}
	for (size_t i = 0; i < WRITERS; i++) {
		pthread_join(writers[i].thread, NULL);
		MUST(writers[i].error);
	}
	fixture_crash(fixture);
	fixture_reopen(fixture);
	assert_int_equal(count_rows(fixture->store, TABLE_UNVERSIONED), WRITERS * WRITES_EACH);
}

static void one_flush_covers_every_earlier_write(void **state)
{
	struct store_fixture *fixture = *state;
	const uint64_t first = put_numbered(fixture->store, TABLE_UNVERSIONED, 1, BYTES("one"));
	const uint64_t second = put_numbered(fixture->store, TABLE_UNVERSIONED, 2, BYTES("two"));
	assert_true(first < second);
	MUST(store_wait(fixture->store, second));
	const uint64_t flushes = fixture_status(fixture).flushes;
	assert_in_range(flushes, 1, 2);
	MUST(store_wait(fixture->store, first));
	assert_int_equal(fixture_status(fixture).flushes, flushes);
}

static void a_write_reaches_the_log_unasked_while_the_engine_is_stuck(void **state)
{
	struct store_fixture *fixture = *state;
	struct tables *tables = &fixture->store->tables;
	pthread_mutex_lock(&tables->commit_lock);
	for (uint64_t i = 0; i < 5; i++) {
		const uint64_t ticket =
			put_numbered(fixture->store, TABLE_UNVERSIONED, i, BYTES("soon"));
		pthread_mutex_lock(&tables->lock);
		while (tables->durable < ticket)
			pthread_cond_wait(&tables->progress, &tables->lock);
		assert_int_equal(tables->committed, 0);
		pthread_mutex_unlock(&tables->lock);
	}
	pthread_mutex_unlock(&tables->commit_lock);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_DISK(tables_match_the_model_through_crashes_and_defrags),
		IN_MEMORY(tables_match_the_model_through_crashes_and_defrags),
		ON_DISK(a_batch_with_a_bad_key_changes_nothing),
		IN_MEMORY(a_batch_with_a_bad_key_changes_nothing),
		ON_DISK(every_write_that_threads_waited_for_survives_a_crash),
		ON_DISK(one_flush_covers_every_earlier_write),
		ON_DISK(a_write_reaches_the_log_unasked_while_the_engine_is_stuck),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
