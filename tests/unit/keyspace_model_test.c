/*
 * Random changes, drafts, leases, pins, compactions and reopenings, against a model that is a list
 * of every row ever made. The index has tiny pages, which are saved, evicted and damaged at
 * random. SEED and MODEL_STEPS set the run.
 */
#include <stdlib.h>

#include "tests/unit/index_support.h"

#define KEY_COUNT 20
#define PIN_COUNT 4 /* the first half are tags, and the rest are views */
#define LEASE_COUNT 3
#define OPERATIONS_MAX 5
#define NOISE_SIZE 30000

struct model_row {
	size_t key;
	struct record record; /* its value lies in the noise */
};

struct model {
	struct keyspace *keyspace;
	uint64_t seed;
	uint8_t key_bytes[KEY_COUNT + 1][3]; /* in order; the last is a bound alone */
	uint8_t noise[NOISE_SIZE];
	struct model_row *rows;
	size_t row_count;
	int64_t revision;
	int64_t compacted;
	int64_t pins[PIN_COUNT];
	struct view *views[PIN_COUNT];
	struct buffer value;
	struct buffer old_index; /* a copy of its saved rows */
	bool index_harmed;
	uint64_t repairs; /* since opening, as of the last verification */
	uint64_t all_repairs;
};

static uint32_t pick(struct model *model, size_t bound)
{
	return keyspace_random(&model->seed, bound);
}

static struct bytes key_of(const struct model *model, size_t key)
{
	return bytes_of(model->key_bytes[key], 1 + key % 3);
}

static const struct record *live_at(const struct model *model, size_t key, int64_t revision)
{
	for (size_t i = model->row_count; i-- > 0;)
		if (model->rows[i].key == key && model->rows[i].record.at.main <= revision)
			return model->rows[i].record.tombstone ? NULL : &model->rows[i].record;
	return NULL;
}

/* A NULL `put` deletes. The row belongs to the next revision. */
static void add_row(struct model *model, size_t key, const struct operation *put)
{
	const int64_t next = model->revision + 1;
	const struct record *before = live_at(model, key, next);
	if (put == NULL && before == NULL)
		return;
	struct record record = {.key = key_of(model, key), .at.main = next, .tombstone = !put};
	for (size_t i = model->row_count; i > 0 && model->rows[i - 1].record.at.main == next; i--)
		record.at.sub++;
	if (put != NULL) {
		record.value = put->value;
		record.create_revision = before != NULL ? before->create_revision : next;
		record.version = before != NULL ? before->version + 1 : 1;
		record.lease = !put->keep_lease ? put->lease : before != NULL ? before->lease : 0;
	}
	model->rows[model->row_count++] = (struct model_row){key, record};
}

static void end_revision(struct model *model)
{
	if (model->row_count > 0)
		model->revision = model->rows[model->row_count - 1].record.at.main;
	assert_int_equal(mvcc_revision(model->keyspace->mvcc), model->revision);
}

static void assert_row(struct model *model, const struct record *got, const struct record *wanted)
{
	assert_true(bytes_equal(got->key, wanted->key));
	assert_int_equal(got->at.main, wanted->at.main);
	assert_int_equal(got->at.sub, wanted->at.sub);
	assert_int_equal(got->tombstone, wanted->tombstone);
	assert_int_equal(got->create_revision, wanted->create_revision);
	assert_int_equal(got->version, wanted->version);
	assert_int_equal(got->lease, wanted->lease);
	buffer_clear(&model->value);
	assert_ok(value_load(mvcc_store(model->keyspace->mvcc), &got->value, &model->value));
	assert_true(bytes_equal(buffer_bytes(&model->value),
				bytes_of(wanted->value.data, wanted->value.size)));
}

/* What a visit is to find, in order. */
struct expectation {
	struct model *model;
	const struct record **records;
	size_t count;
	size_t seen;
};

static bool expect_record(void *context, const struct record *record)
{
	struct expectation *expected = context;
	assert_true(expected->seen < expected->count);
	assert_row(expected->model, record, expected->records[expected->seen++]);
	return true;
}

static size_t expect_key(void *context, const struct key_state *state)
{
	struct expectation *expected = context;
	if (expected->seen == expected->count)
		return WALK_STOP;
	const struct record *wanted = expected->records[expected->seen];
	expected->seen += bytes_equal(state->key, wanted->key) &&
			  revision_compare(state->modified, wanted->at) == 0 &&
			  state->create_revision == wanted->create_revision &&
			  state->version == wanted->version;
	return WALK_NEXT;
}

static void check_revision(struct model *model, int64_t revision)
{
	const struct record *records[KEY_COUNT];
	struct expectation expected = {model, records, 0, 0};
	struct view *view;
	struct row row = {0};
	assert_ok(view_open(model->keyspace->mvcc, VIEW_SNAPSHOT, revision, &view));
	for (size_t key = 0; key < KEY_COUNT; key++) {
		const struct record *wanted = live_at(model, key, revision);
		assert_error(view_get(view, key_of(model, key), &row), wanted ? OK : ERR_NOT_FOUND);
		if (wanted != NULL)
			assert_row(model, &row.record, records[expected.count++] = wanted);
	}
	assert_ok(view_walk(view, ALL_KEYS, WALK_LIVE_KEYS, expect_key, &expected));
	assert_int_equal(expected.seen, expected.count);

	uint64_t count;
	const size_t limit = 1 + pick(model, KEY_COUNT);
	expected.seen = 0;
	assert_ok(view_range(view, ALL_KEYS, limit, expect_record, &expected, &count));
	assert_int_equal(count, expected.count);
	assert_int_equal(expected.seen, limit < count ? limit : count);
	row_free(&row);
	view_close(view);
}

static bool is_readable(const struct model *model, int64_t revision)
{
	for (size_t i = 0; i < PIN_COUNT; i++)
		if (model->pins[i] == revision)
			return true;
	return revision >= model->compacted;
}

static void check_every_revision(struct model *model)
{
	for (int64_t revision = 1; revision <= model->revision; revision++) {
		if (is_readable(model, revision))
			check_revision(model, revision);
		else
			assert_error(mvcc_check_revision(model->keyspace->mvcc, revision),
				     ERR_COMPACTED);
	}
}

static bool is_shown(const struct model *model, const struct model_row *row)
{
	bool shown = live_at(model, row->key, model->compacted) == &row->record;
	for (size_t i = 0; i < PIN_COUNT; i++)
		shown |= live_at(model, row->key, model->pins[i]) == &row->record;
	return shown;
}

/* Straight after a compaction, the store holds what can be read and nothing else. */
static void check_rows(struct model *model)
{
	const struct record **records = calloc(model->row_count + 1, sizeof(void *));
	struct expectation expected = {model, records, 0, 0};
	bool after_put[KEY_COUNT] = {false};
	assert_non_null(records);
	for (size_t i = 0; i < model->row_count; i++) {
		const struct model_row *row = &model->rows[i];
		if (row->record.at.main < model->compacted &&
		    !(row->record.tombstone ? after_put[row->key] : is_shown(model, row)))
			continue;
		after_put[row->key] = !row->record.tombstone;
		records[expected.count++] = &row->record;
	}
	assert_ok(history_scan(model->keyspace->mvcc, (struct revision){0}, INT64_MAX, FORWARD,
			       expect_record, &expected));
	assert_int_equal(expected.seen, expected.count);
	struct mvcc_status status;
	mvcc_status(model->keyspace->mvcc, &status);
	assert_int_equal(status.versions, expected.count);
	for (size_t key = 0; key < KEY_COUNT; key++)
		status.keys -= live_at(model, key, model->revision) != NULL;
	assert_int_equal(status.keys, 0);
	free(records);
}

static void compact(struct model *model)
{
	const int64_t revision =
		model->compacted + pick(model, (size_t)(model->revision - model->compacted) + 2);
	const enum error wanted = revision > model->revision	 ? ERR_FUTURE
				  : revision == model->compacted ? ERR_COMPACTED
								 : OK;
	assert_error(mvcc_compact(model->keyspace->mvcc, revision), wanted);
	if (wanted != OK)
		return;
	model->compacted = revision;
	check_rows(model);
}

static int64_t lease_id(size_t number)
{
	return 2 * (int64_t)number - 1;
}

/* Operations on keys that rise, so that no put overlaps another operation. */
static size_t pick_operations(struct model *model, struct operation *operations, bool ranges)
{
	size_t count = 0;
	const size_t wanted = 1 + pick(model, OPERATIONS_MAX);
	for (size_t key = pick(model, KEY_COUNT); key < KEY_COUNT && count < wanted;
	     key += 1 + pick(model, 4)) {
		struct operation *operation = &operations[count++];
		*operation = (struct operation){.range.key = key_of(model, key)};
		if (pick(model, 3) == 0) {
			operation->kind = OPERATION_DELETE;
			if (ranges && pick(model, 3) == 0) {
				key += pick(model, KEY_COUNT - key);
				operation->range.end = key_of(model, key + 1);
			}
			continue;
		}
		const size_t size = pick(model, 40) == 0 ? VALUE_INLINE_MAX - 1 + pick(model, 4)
							 : pick(model, 20);
		operation->value = value_of_bytes(
			bytes_of(model->noise + pick(model, NOISE_SIZE - size), size));
		operation->keep_lease = pick(model, 4) == 0;
		operation->lease = pick(model, 4) == 0 ? lease_id(pick(model, LEASE_COUNT)) : 0;
	}
	return count;
}

static void add_rows(struct model *model, const struct operation *operations, size_t count)
{
	for (size_t i = 0; i < count; i++)
		for (size_t key = 0; key < KEY_COUNT; key++)
			if (key_range_holds(operations[i].range, key_of(model, key)))
				add_row(model, key,
					operations[i].kind == OPERATION_PUT ? &operations[i]
									    : NULL);
	end_revision(model);
}

/* Through a draft, a change has to come to the same. */
static void change(struct model *model, bool drafted)
{
	struct mvcc *mvcc = model->keyspace->mvcc;
	struct operation branches[2][OPERATIONS_MAX];
	const size_t key = pick(model, KEY_COUNT);
	const struct compare compare = {
		{.key = key_of(model, key)}, COMPARE_VERSION, COMPARE_LESS, pick(model, 4), {0}};
	const struct record *compared = live_at(model, key, model->revision);
	struct change made = {
		.compares = &compare, .operations = branches[0], .otherwise = branches[1]};
	made.compare_count = pick(model, 2);
	made.operation_count = pick_operations(model, branches[0], true);
	made.otherwise_count = pick_operations(model, branches[1], false);
	const bool holds =
		!made.compare_count || (compared ? compared->version : 0) < compare.number;

	struct view *view;
	struct outcome outcome;
	assert_ok(view_open(mvcc, drafted ? VIEW_TRANSACTION : VIEW_LIVE, 0, &view));
	assert_ok(view_apply(view, &made, &outcome));
	assert_int_equal(outcome.succeeded, holds);
	if (drafted) {
		struct change net;
		assert_ok(view_pending_change(view, &net));
		assert_ok(mvcc_apply(mvcc, &net, &outcome));
	}
	view_close(view);
	add_rows(model, branches[!holds], holds ? made.operation_count : made.otherwise_count);
}

static void replace_lease(struct model *model)
{
	const int64_t id = lease_id(pick(model, LEASE_COUNT));
	struct lease_info info;
	assert_ok(lease_revoke(model->keyspace->mvcc, id, AUTHOR_NOBODY));
	for (size_t key = 0; key < KEY_COUNT; key++) {
		const struct record *record = live_at(model, key, model->revision);
		if (record != NULL && record->lease == id)
			add_row(model, key, NULL);
	}
	end_revision(model);
	assert_ok(lease_grant(model->keyspace->mvcc, id, 1000000, &info));
}

static void unpin(struct model *model, size_t pin)
{
	if (model->pins[pin] != 0 && pin < PIN_COUNT / 2)
		assert_ok(tag_remove(model->keyspace->mvcc, key_of(model, pin)));
	view_close(model->views[pin]);
	model->views[pin] = NULL;
	model->pins[pin] = 0;
}

static void move_pin(struct model *model)
{
	struct mvcc *mvcc = model->keyspace->mvcc;
	const size_t pin = pick(model, PIN_COUNT);
	unpin(model, pin);
	int64_t revision = model->revision - pick(model, 30);
	if (pick(model, 8) == 0)
		revision = model->pins[pick(model, PIN_COUNT)];
	if (revision < 1)
		return;
	const bool readable = is_readable(model, revision);
	assert_error(pin < PIN_COUNT / 2
			     ? tag_create(mvcc, key_of(model, pin), revision)
			     : view_open(mvcc, VIEW_PINNED, revision, &model->views[pin]),
		     readable ? OK : ERR_COMPACTED);
	model->pins[pin] = readable ? revision : 0;
}

static void close_views(struct model *model)
{
	for (size_t pin = PIN_COUNT / 2; pin < PIN_COUNT; pin++)
		unpin(model, pin);
}

/* Verifying mends all damage. Without damage, nothing may have needed mending. */
static void verify_index(struct model *model)
{
	const uint64_t repairs = verified_index_status(model->keyspace).repairs;
	if (!model->index_harmed)
		assert_int_equal(repairs, model->repairs);
	model->all_repairs += repairs - model->repairs;
	model->repairs = repairs;
	model->index_harmed = false;
}

static void disturb_index(struct model *model)
{
	struct keyspace *keyspace = model->keyspace;
	const uint32_t choice = pick(model, 10);
	if (choice < 3) {
		flush_index(keyspace);
	} else if (choice < 5) {
		copy_saved_index(keyspace, &model->old_index);
	} else if (choice < 7) {
		verify_index(model);
	} else {
		flush_index(keyspace);
		harm_saved_index(keyspace, buffer_bytes(&model->old_index), &model->seed);
		model->index_harmed = true;
	}
}

/* Rows are staged in several batches, which may be saved with the index, and then given up. */
static void abandon_staged_rows(struct model *model, bool by_reopening)
{
	struct mvcc *mvcc = model->keyspace->mvcc;
	for (int64_t sub = 0, count = 1 + pick(model, 30); sub < count; sub++) {
		const struct record record = {.key = key_of(model, pick(model, KEY_COUNT)),
					      .at = {model->revision + 1, sub},
					      .tombstone = pick(model, 3) == 0,
					      .lease = lease_id(pick(model, LEASE_COUNT))};
		assert_ok(replica_append(mvcc, &record, 1));
	}
	check_revision(model, model->revision);
	if (!by_reopening)
		assert_ok(replica_abandon(mvcc));
}

static void reopen_keyspace(struct model *model)
{
	if (pick(model, 3) == 0)
		abandon_staged_rows(model, true);
	if (!model->index_harmed)
		verify_index(model);
	if (pick(model, 2) == 0)
		skip_last_index_save(model->keyspace);
	keyspace_reopen(model->keyspace);
	model->repairs = 0;
}

static void reopen(struct model *model)
{
	uint32_t hashes[2];
	int64_t compacted;
	assert_ok(mvcc_hash(model->keyspace->mvcc, model->revision, &hashes[0], &compacted));
	close_views(model);
	if (model->keyspace->directory[0] != '\0')
		reopen_keyspace(model);
	unpin(model, 0);
	assert_ok(mvcc_hash(model->keyspace->mvcc, model->revision, &hashes[1], &compacted));
	assert_int_equal(hashes[0], hashes[1]);
	assert_int_equal(compacted, model->compacted);
	check_every_revision(model);
}

static void step(struct model *model)
{
	const uint32_t choice = pick(model, 100);
	if (choice < 74)
		change(model, choice < 20);
	else if (choice < 82)
		disturb_index(model);
	else if (choice < 84)
		abandon_staged_rows(model, false);
	else if (choice < 87)
		replace_lease(model);
	else if (choice < 93)
		move_pin(model);
	else if (choice < 97)
		compact(model);
	else if (choice < 99)
		check_every_revision(model);
	else
		reopen(model);
}

static void every_kept_revision_agrees_with_the_model(void **state)
{
	const uint64_t steps = keyspace_setting("MODEL_STEPS", 2000);
	struct model *model = calloc(1, sizeof *model);
	assert_non_null(model);
	model->keyspace = *state;
	model->seed = keyspace_setting("SEED", 1) + (model->keyspace->directory[0] != '\0');
	model->revision = 1;
	model->keyspace->config.index = (struct index_limits){.cache_bytes = 1 + pick(model, 30000),
							      .unsaved_pages = 2 + pick(model, 20),
							      .unsaved_rows = 1 + pick(model, 60),
							      .page_slots = 4};
	keyspace_reopen(model->keyspace);
	model->rows = calloc(steps * KEY_COUNT, sizeof *model->rows);
	assert_non_null(model->rows);
	for (size_t key = 0; key <= KEY_COUNT; key++) {
		model->key_bytes[key][0] = (uint8_t)(key / 3 * 0xff / (KEY_COUNT / 3));
		model->key_bytes[key][2] = 0xff;
	}
	for (size_t i = 0; i < NOISE_SIZE; i++)
		model->noise[i] = (uint8_t)pick(model, 256);
	for (size_t i = 0; i < LEASE_COUNT; i++)
		assert_ok(lease_grant(model->keyspace->mvcc, lease_id(i), 1000000,
				      &(struct lease_info){0}));
	for (uint64_t i = 0; i < steps; i++)
		step(model);
	reopen(model);
	verify_index(model);
	assert_true(steps < 1000 || model->all_repairs > 0);
	buffer_free(&model->old_index);
	buffer_free(&model->value);
	free(model->rows);
	free(model);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		MEMORY_TEST(every_kept_revision_agrees_with_the_model),
		DISK_TEST(every_kept_revision_agrees_with_the_model),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
