/*
 * Records read the same whether they are loose or in blocks, through packing, deletes and
 * damage.
 */
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "store/base/numbers.h"
#include "store/base/thread.h"
#include "store/record_block.h"
#include "store/record_packer.h"
#include "store/record_table.h"
#include "tests/unit/store_fixture.h"

#define RECORDS_MAX 3000
#define NOW INT64_C(1700000000)

struct model {
	struct store_fixture *fixture;
	struct store *store;
	_Atomic int64_t revision;
	struct row rows[RECORDS_MAX];
	bool deleted[RECORDS_MAX];
	size_t count;
	atomic_bool stopping;
};

static int64_t current_revision(void *model)
{
	return ((struct model *)model)->revision;
}

static struct model *model_new(struct store_fixture *fixture)
{
	struct model *model = calloc(1, sizeof *model);
	assert_non_null(model);
	model->fixture = fixture;
	model->store = fixture->store;
	model->revision = INT64_MAX;
	MUST(store_add_record_pass(model->store, current_revision, model));
	return model;
}

static void model_free(struct model *model)
{
	for (size_t i = 0; i < model->count; i++)
		row_free(&model->rows[i]);
	free(model);
}

/* Mostly `usual`, and now and then any number at all. */
static uint64_t mostly(struct model *model, uint64_t usual)
{
	return fixture_random(model->fixture, 16) > 0 ? usual
						      : fixture_random(model->fixture, UINT64_MAX);
}

static struct timespec random_time(struct model *model)
{
	return (struct timespec){
		(time_t)mostly(model, (uint64_t)(NOW * (model->count % 7 ? 1 : -1))),
		(long)fixture_random(model->fixture, 1000000000)};
}

static struct bytes random_text(struct model *model, size_t usual_max, size_t rare_max)
{
	static uint8_t text[VALUE_INLINE_MAX + 8];
	for (size_t i = 0; text[sizeof text - 1] == 0; i++)
		text[i] = (uint8_t)('a' + i * i / 7 % 3);
	const bool rare = fixture_random(model->fixture, 40) == 0;
	return bytes_of(text + fixture_random(model->fixture, 8),
			fixture_random(model->fixture, (rare ? rare_max : usual_max) + 1));
}

static void randomize_put(struct model *model, struct record *record)
{
	record->create_revision = (int64_t)mostly(model, (uint64_t)record->at.main);
	record->version = (int64_t)mostly(model, 1);
	record->lease = (int64_t)mostly(model, 0);
	record->value = value_of_bytes(random_text(model, 20, VALUE_INLINE_MAX));
	if (fixture_random(model->fixture, 5) == 0)
		return;
	record->linked_since = (int64_t)mostly(model, 0);
	record->attrs = (struct file_attrs){(uint32_t)mostly(model, 0644) | S_IFREG,
					    (uint32_t)mostly(model, 0),
					    (uint32_t)mostly(model, 0),
					    (uint32_t)mostly(model, 0),
					    mostly(model, model->count),
					    mostly(model, 0),
					    random_time(model),
					    random_time(model),
					    random_time(model),
					    random_text(model, 0, 50),
					    random_text(model, 0, 3000)};
}

static void append_records(struct model *model, size_t count)
{
	struct store_batch batch = {0};
	struct buffer scratch = {0};
	for (; count > 0; count--, model->count++) {
		struct revision at = model->count > 0 ? model->rows[model->count - 1].record.at
						      : (struct revision){2, 0};
		const int64_t step = fixture_random(model->fixture, 8) == 0 ? 300 : 1;
		at = fixture_random(model->fixture, 2)
			     ? (struct revision){at.main + step, step / 100}
			     : (struct revision){at.main, at.sub + step};
		struct record record = {.key = random_text(model, 12, 2000),
					.at = at,
					.tombstone = fixture_random(model->fixture, 4) == 0,
					.time_ms = (int64_t)mostly(model, NOW * 1000),
					.author = (uint32_t)mostly(model, 0)};
		record.key.size++;
		record.action = at.main - (int64_t)(mostly(model, 0) % (uint64_t)(at.main + 1));
		if (!record.tombstone)
			randomize_put(model, &record);
		MUST(row_set(&model->rows[model->count], &record));
		record_table_put(&batch, &record, &scratch);
	}
	MUST(store_write(model->store, &batch, NULL));
	store_batch_free(&batch);
	buffer_free(&scratch);
}

/* Deletes every `stride`th of the records from `first` to before `end`. */
static void delete_records(struct model *model, size_t first, size_t end, size_t stride)
{
	struct store_batch batch = {0};
	for (size_t i = first; i < end; i += stride) {
		const struct record *record = &model->rows[i].record;
		if (!model->deleted[i])
			record_table_delete(&batch, record->at, record->tombstone);
		model->deleted[i] = true;
	}
	MUST(store_write(model->store, &batch, NULL));
	store_batch_free(&batch);
}

static void expect_record(struct model *model, const struct record *got, const struct record *want)
{
	assert_int_equal(revision_compare(got->at, want->at), 0);
	assert_true(bytes_equal(got->key, want->key));
	assert_true(bytes_equal(got->attrs.target, want->attrs.target));
	assert_true(bytes_equal(got->attrs.xattrs, want->attrs.xattrs));
	assert_memory_equal(&got->attrs, &want->attrs, offsetof(struct file_attrs, target));
	assert_int_equal(got->tombstone, want->tombstone);
	assert_int_equal(got->create_revision, want->create_revision);
	assert_int_equal(got->version, want->version);
	assert_int_equal(got->lease, want->lease);
	assert_int_equal(got->linked_since, want->linked_since);
	assert_int_equal(got->time_ms, want->time_ms);
	assert_int_equal(got->author, want->author);
	assert_int_equal(got->action, want->action);
	struct buffer value = {0};
	MUST(value_load(model->store, &got->value, &value));
	assert_true(
		bytes_equal(buffer_bytes(&value), bytes_of(want->value.data, want->value.size)));
	buffer_free(&value);
}

struct walk {
	struct model *model;
	size_t next; /* wraps around below 0 */
	size_t step;
};

static void skip_deleted(struct walk *walk)
{
	while (walk->next < walk->model->count && walk->model->deleted[walk->next])
		walk->next += walk->step;
}

static bool expect_next(void *context, const struct record *record)
{
	struct walk *walk = context;
	skip_deleted(walk);
	assert_in_range(walk->next, 0, walk->model->count - 1);
	expect_record(walk->model, record, &walk->model->rows[walk->next].record);
	walk->next += walk->step;
	return true;
}

/* Scans from one record's place to the end of another's revision. */
static void expect_scan(struct model *model, size_t from, size_t to)
{
	const int64_t until = model->rows[to].record.at.main;
	struct walk walk = {model, from, from <= to ? 1 : SIZE_MAX};
	MUST(record_table_scan(model->store, model->rows[from].record.at, until,
			       from <= to ? FORWARD : BACKWARD, expect_next, &walk));
	while (to + walk.step < model->count && model->rows[to + walk.step].record.at.main == until)
		to += walk.step;
	struct walk end = {model, to + walk.step, walk.step};
	skip_deleted(&walk);
	skip_deleted(&end);
	assert_int_equal(walk.next, end.next);
}

static enum error get_record(struct model *model, size_t number)
{
	const struct record *want = &model->rows[number].record;
	struct row row = {0};
	const enum error error = record_table_get(model->store, want->at, want->tombstone, &row);
	if (error == OK)
		expect_record(model, &row.record, want);
	row_free(&row);
	return error;
}

static void expect_some(struct model *model)
{
	const size_t from = fixture_random(model->fixture, model->count);
	const size_t to = excess(from + fixture_random(model->fixture, 120), 60);
	expect_scan(model, from, smaller(to, model->count - 1));
	if (!model->deleted[from])
		MUST(get_record(model, from));
}

static bool gather_blob(void *blobs, enum record_health health, const struct record *record)
{
	assert_int_equal(health, RECORD_SOUND);
	if (record->value.blob != 0)
		buffer_append(blobs, bytes_of(&record->value.blob, sizeof record->value.blob));
	return true;
}

static void expect_all(struct model *model)
{
	expect_scan(model, 0, model->count - 1);
	expect_scan(model, model->count - 1, 0);
	for (size_t i = 0; i < 100; i++)
		expect_some(model);
	struct buffer blobs = {0};
	MUST(store_sync(model->store));
	MUST(record_table_inspect(model->store, gather_blob, &blobs));
	assert_int_equal(
		count_findings(model->store, (void *)blobs.data, blobs.size / sizeof(uint64_t)), 0);
	buffer_free(&blobs);
}

static void packing_and_deleting_change_no_other_record(void **state)
{
	struct model *model = model_new(*state);
	for (size_t round = 0; round < 5; round++) {
		append_records(model, 300);
		delete_records(model, fixture_random(model->fixture, model->count), model->count,
			       1 + round * 3);
		expect_all(model);
		MUST(store_defrag(model->store, NULL));
		expect_all(model);
	}
	assert_in_range(count_rows(model->store, TABLE_REVISIONS), 1, model->count / 5);
	delete_records(model, 0, model->count, 1);
	assert_int_equal(count_rows(model->store, TABLE_REVISIONS), 0);
	expect_all(model);
	model_free(model);
}

static void blocks_that_have_shrunk_are_merged(void **state)
{
	struct model *model = model_new(*state);
	append_records(model, 1000);
	MUST(store_defrag(model->store, NULL));
	const uint64_t before = count_rows(model->store, TABLE_REVISIONS);
	for (size_t first = 0; first < 7; first++)
		delete_records(model, first, model->count, 8);
	MUST(store_defrag(model->store, NULL));
	assert_in_range(count_rows(model->store, TABLE_REVISIONS), 1, before / 4);
	expect_all(model);
	model_free(model);
}

static void staged_records_stay_loose(void **state)
{
	struct model *model = model_new(*state);
	struct buffer stored = {0};
	append_records(model, 100);
	model->revision = model->rows[50].record.at.main;
	MUST(store_defrag(model->store, NULL));
	for (size_t i = 0; i < model->count; i++) {
		const struct record *record = &model->rows[i].record;
		const struct row_key key = row_key_of(record->at, record->tombstone);
		assert_int_equal(
			store_get(model->store, TABLE_REVISIONS, row_key_bytes(&key), &stored),
			record->at.main > model->revision ? OK : ERR_NOT_FOUND);
	}
	expect_all(model);
	buffer_free(&stored);
	model_free(model);
}

static void note_progress(void *context, uint64_t done, uint64_t total)
{
	struct buffer *percents = context;
	const uint8_t percent = (uint8_t)(done * 100 / total);
	const uint8_t before = percents->size > 0 ? percents->data[percents->size - 1] : 0;
	assert_in_range(percent, before, 100);
	if (percent > before)
		buffer_append_byte(percents, percent);
}

static void a_defrag_reports_how_far_its_packing_is(void **state)
{
	struct model *model = model_new(*state);
	struct buffer percents = {0};
	append_records(model, RECORDS_MAX);
	model->revision = model->rows[RECORDS_MAX - 1].record.at.main;
	MUST(store_defrag(model->store, &(struct progress){note_progress, &percents, NULL}));
	assert_in_range(percents.size, 5, 100);
	assert_in_range(percents.data[0], 1, 30);
	assert_int_equal(percents.data[percents.size - 1], 100);
	buffer_free(&percents);
	model_free(model);
}

static void *keep_packing(void *context)
{
	struct model *model = context;
	while (!model->stopping)
		if (store_defrag(model->store, NULL) != OK)
			abort();
	return NULL;
}

static void reads_and_deletes_go_on_beside_packing(void **state)
{
	struct model *model = model_new(*state);
	struct thread packer = {0};
	MUST(thread_start(&packer, "packing", keep_packing, model));
	while (model->count < RECORDS_MAX) {
		append_records(model, 20);
		delete_records(model, excess(model->count, 100), model->count, 37);
		expect_scan(model, model->count - 1, excess(model->count, 60));
		expect_some(model);
	}
	model->stopping = true;
	thread_join(&packer);
	expect_all(model);
	model_free(model);
}

static bool copy_first_row(void *context, struct bytes key, struct bytes stored)
{
	struct buffer *copies = context;
	buffer_append(&copies[0], key);
	buffer_append(&copies[1], stored);
	return false;
}

/* Flips a byte of the block that holds a record: its last, or one of its first key. */
static void damage_block(struct model *model, size_t number, bool in_keys)
{
	const struct row_key from = row_key_of(model->rows[number].record.at, false);
	struct buffer copies[2] = {0};
	struct store_batch batch = {0};
	MUST(store_scan(model->store, TABLE_REVISIONS, row_key_bytes(&from), FORWARD,
			copy_first_row, copies));
	copies[1].data[in_keys ? 11 : copies[1].size - 1] ^= 1;
	store_batch_put(&batch, TABLE_REVISIONS, buffer_bytes(&copies[0]),
			buffer_bytes(&copies[1]));
	MUST(store_write(model->store, &batch, NULL));
	store_batch_free(&batch);
	buffer_free(&copies[0]);
	buffer_free(&copies[1]);
}

static bool count_health(void *counts, enum record_health health, const struct record *record)
{
	(void)record;
	((size_t *)counts)[health]++;
	return true;
}

static size_t count_unreadable(struct model *model)
{
	size_t count = 0;
	for (size_t i = 0; i < model->count; i++)
		count += !model->deleted[i] && get_record(model, i) == ERR_CORRUPT;
	return count;
}

static void a_damaged_block_costs_its_own_records(void **state)
{
	struct model *model = model_new(*state);
	append_records(model, 400);
	MUST(store_defrag(model->store, NULL));
	damage_block(model, 100, false);
	const size_t damaged = count_unreadable(model);
	assert_in_range(damaged, 1, 40);
	damage_block(model, 300, true);
	assert_in_range(count_unreadable(model) - damaged, 1, 40);
	assert_int_equal(fixture_status(model->fixture).alarms, ALARM_CORRUPT);
	expect_scan(model, 150, 250);
	expect_scan(model, 250, 150);
	MUST_FAIL(ERR_CORRUPT, "damaged",
		  record_table_scan(model->store, model->rows[200].record.at, INT64_MAX, FORWARD,
				    expect_next, &(struct walk){model, 200, 1}));
	MUST_FAIL(ERR_CORRUPT, "damaged",
		  record_table_scan(model->store, model->rows[200].record.at, 0, BACKWARD,
				    expect_next, &(struct walk){model, 200, SIZE_MAX}));

	/* Neither deleting from them nor packing makes the rest look sound. */
	size_t counts[RECORD_LOST + 1] = {0};
	delete_records(model, 100, 301, 200);
	MUST(store_defrag(model->store, NULL));
	MUST(record_table_peek(model->store, NULL, count_health, counts));
	assert_int_equal(counts[RECORD_DAMAGED], damaged - 1);
	assert_int_equal(counts[RECORD_LOST], 1);
	assert_int_equal(counts[RECORD_SOUND], model->count - 2 - count_unreadable(model));
	model_free(model);
}

/* Whatever a block holds under a checksum that matches, reading stays within it. */
static void malformed_blocks_are_read_safely(void **state)
{
	struct model *model = model_new(*state);
	struct block_writer writer = {0};
	struct row_key key;
	struct bytes stored;
	size_t counts[RECORD_LOST + 1] = {0};
	append_records(model, 20);
	for (size_t i = 0; i < model->count; i++)
		assert_true(block_writer_add(&writer, &model->rows[i].record, true, SIZE_MAX));
	MUST(block_writer_finish(&writer, &key, &stored));
	for (size_t i = 0; i < 5000; i++) {
		const size_t size = stored.size - (i % 8 == 0 ? i % (stored.size - 9) : 0);
		uint8_t *copy = malloc(size);
		assert_non_null(copy);
		memcpy(copy, stored.data, size);
		fixture_fill(model->fixture, copy + fixture_random(model->fixture, size), 1);
		const uint32_t checksum = htole32((uint32_t)hash_bytes(
			bytes_of(copy + 8, size - 8), hash_bytes(row_key_bytes(&key), 0)));
		memcpy(copy, &checksum, sizeof checksum);
		struct row_visit visit = {count_health, counts,
					  .direction = i % 2 ? FORWARD : BACKWARD,
					  .from.main = i % 2 ? 0 : INT64_MAX};
		assert_true(record_row_visit(&visit, row_key_bytes(&key), bytes_of(copy, size)));
		row_visit_free(&visit);
		free(copy);
	}
	assert_true(counts[RECORD_SOUND] > 0 && counts[RECORD_LOST] > 0);
	block_writer_free(&writer);
	model_free(model);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_DISK(packing_and_deleting_change_no_other_record),
		IN_MEMORY(blocks_that_have_shrunk_are_merged),
		IN_MEMORY(staged_records_stay_loose),
		ON_DISK(a_defrag_reports_how_far_its_packing_is),
		IN_MEMORY(reads_and_deletes_go_on_beside_packing),
		IN_MEMORY(a_damaged_block_costs_its_own_records),
		IN_MEMORY(malformed_blocks_are_read_safely),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
