/* The quota, defrag, and backups taken under load. */

#include "store/store_internal.h"
#include "tests/unit/store_fixture.h"

#define WINDOW 3000
#define CRAMPED_ROWS 100
#define CRAMPED_CHANGES 20

static const uint8_t filler[1000];

static void the_quota_refuses_a_write_and_keeps_all_that_was_accepted(void **state)
{
	struct store_fixture *fixture = *state;
	fixture->config.quota = 2 * MIB;
	fixture_close(fixture);
	MUST(store_open(&fixture->config, &fixture->store));
	struct buffer accepted = {0};
	struct content *content;
	MUST(content_open(fixture->store, &(struct value){0}, &content));
	enum error error = OK;
	while (error == OK) {
		uint8_t piece[5000];
		fixture_fill(fixture, piece, sizeof piece);
		error = content_write(content, accepted.size, bytes_of(piece, sizeof piece));
		buffer_append(&accepted, bytes_of(piece, error == OK ? sizeof piece : 0));
		assert_true(accepted.size < 2 * MIB);
	}
	MUST_FAIL(ERR_QUOTA, "quota of 2097152", error);
	MUST_FAIL(ERR_QUOTA, "quota", store_admit(fixture->store, MIB));
	assert_true(accepted.size > 3 * MIB / 2);
	struct value value;
	MUST(content_seal(content, &value));
	retain_blob(fixture->store, value.blob);
	expect_bytes(fixture->store, &value, buffer_bytes(&accepted));
	assert_int_equal(fixture_status(fixture).alarms, ALARM_NOSPACE);
	assert_in_range(fixture_status(fixture).in_use, accepted.size, 2 * MIB);

	MUST(content_resize(content, 0));
	content_close(content);
	release_blob(fixture->store, value.blob);
	MUST(store_sync(fixture->store));
	MUST(store_disarm(fixture->store));
	assert_int_equal(fixture_status(fixture).alarms, 0);
	assert_in_range(fixture_status(fixture).available, 3 * MIB / 2, 2 * MIB);
	buffer_free(&accepted);
}

static void the_alarm_stays_while_the_store_is_full(void **state)
{
	struct store_fixture *fixture = *state;
	fixture->config.quota = 200 * KIB;
	fixture_reopen(fixture);
	for (uint64_t i = 0; store_admit(fixture->store, sizeof filler) == OK; i++)
		put_numbered(fixture->store, TABLE_REVISIONS, i, bytes_of(filler, sizeof filler));
	MUST_FAIL(ERR_QUOTA, "quota", store_disarm(fixture->store));
	assert_int_equal(fixture_status(fixture).alarms, ALARM_NOSPACE);
}

/* Puts row `number`, and deletes the one that then falls out of the window. */
static enum error slide(struct store *store, uint64_t number, struct store_batch *batch)
{
	uint8_t key[8];
	be64_store(key, number);
	store_batch_put(batch, TABLE_REVISIONS, bytes_of(key, sizeof key),
			bytes_of(filler, sizeof filler));
	store_batch_put(batch, TABLE_META, BYTES("last"), bytes_of(key, sizeof key));
	be64_store(key, number - WINDOW);
	store_batch_delete(batch, TABLE_REVISIONS, bytes_of(key, sizeof key));
	const enum error error = store_write(store, batch, NULL);
	store_batch_free(batch);
	return error;
}

static void fill_window(struct store *store)
{
	for (uint64_t i = 0; i < WINDOW; i++)
		MUST(slide(store, i, &(struct store_batch){0}));
	MUST(store_sync(store));
}

static uint64_t delete_most(struct store_fixture *fixture)
{
	struct store_batch batch = {0};
	for (uint64_t i = 100; i < WINDOW; i++) {
		uint8_t key[8];
		be64_store(key, i);
		store_batch_delete(&batch, TABLE_REVISIONS, bytes_of(key, sizeof key));
	}
	MUST(store_write(fixture->store, &batch, NULL));
	MUST(store_sync(fixture->store));
	store_batch_free(&batch);
	return 100;
}

static void deleting_lowers_the_use_and_defrag_the_size(void **state)
{
	struct store_fixture *fixture = *state;
	fill_window(fixture->store);
	const struct store_status full = fixture_status(fixture);
	const uint64_t left = delete_most(fixture);
	assert_true(fixture_status(fixture).in_use < full.in_use / 10);
	MUST(store_defrag(fixture->store, NULL));
	assert_true(fixture_status(fixture).size < full.size / 10);
	fixture_reopen(fixture);
	assert_int_equal(count_rows(fixture->store, TABLE_REVISIONS), left);
}

static void trimming_frees_pages_in_place(void **state)
{
	struct store_fixture *fixture = *state;
	fill_window(fixture->store);
	const uint64_t left = delete_most(fixture);
	struct engine *engine = fixture->store->tables.engine;
	const uint64_t size = engine->usage(engine).size;
	MUST(engine->trim(engine));
	assert_true(engine->usage(engine).size < size / 5);
	fixture_reopen(fixture);
	assert_int_equal(count_rows(fixture->store, TABLE_REVISIONS), left);
}

/* An engine on a disk so full that a commit has room for few changes, and few commits succeed. */
struct cramped {
	struct engine engine;
	struct engine *real;
	_Atomic int64_t commits_left;
};

static struct engine *real_of(struct engine *engine)
{
	return CONTAINER_OF(engine, struct cramped, engine)->real;
}

struct replay {
	const struct row_change *next;
	const struct row_change *end;
};

static bool next_replayed(void *context, struct row_change *change)
{
	struct replay *replay = context;
	if (replay->next == replay->end)
		return false;
	*change = *replay->next++;
	return true;
}

static enum error cramped_apply(struct engine *engine, change_source *next, void *context)
{
	struct cramped *cramped = CONTAINER_OF(engine, struct cramped, engine);
	struct row_change changes[CRAMPED_CHANGES];
	size_t count = 0;
	while (count < CRAMPED_CHANGES && next(context, &changes[count]))
		count++;
	if (count == CRAMPED_CHANGES || atomic_fetch_sub(&cramped->commits_left, 1) <= 0)
		return ERR_NO_SPACE;
	return cramped->real->apply(cramped->real, next_replayed,
				    &(struct replay){changes, changes + count});
}

static enum error cramped_scan(struct engine *engine, enum table table, struct bytes from,
			       enum direction direction, store_visitor *visit, void *context)
{
	return real_of(engine)->scan(real_of(engine), table, from, direction, visit, context);
}

static struct engine_usage cramped_usage(struct engine *engine)
{
	return real_of(engine)->usage(real_of(engine));
}

static void cramped_close(struct engine *engine)
{
	real_of(engine)->close(real_of(engine));
}

/* Writes CRAMPED_ROWS rows as one batch, of which the engine can take `commits` pieces. */
static void write_cramped(struct store *store, struct cramped *cramped, int64_t commits)
{
	*cramped = (struct cramped){{.scan = cramped_scan,
				     .apply = cramped_apply,
				     .usage = cramped_usage,
				     .close = cramped_close},
				    store->tables.engine,
				    commits};
	store->tables.engine = &cramped->engine;
	struct store_batch batch = {0};
	for (uint64_t i = 0; i < CRAMPED_ROWS; i++)
		store_batch_put(&batch, TABLE_UNVERSIONED, bytes_of(&i, sizeof i), BYTES("row"));
	MUST(store_write(store, &batch, NULL));
	store_batch_free(&batch);
	MUST(store_sync(store));
	assert_int_equal(count_rows(store, TABLE_UNVERSIONED), CRAMPED_ROWS);
}

static void a_commit_without_room_goes_in_pieces_when_there_is_some(void **state)
{
	struct store_fixture *fixture = *state;
	struct cramped cramped;
	write_cramped(fixture->store, &cramped, 2);
	assert_int_equal(tables_checkpoint(&fixture->store->tables), ERR_NO_SPACE);
	assert_int_equal(fixture_status(fixture).alarms, ALARM_NOSPACE);
	atomic_store(&cramped.commits_left, CRAMPED_ROWS);
	MUST(tables_checkpoint(&fixture->store->tables));
	assert_int_equal(count_rows(fixture->store, TABLE_UNVERSIONED), CRAMPED_ROWS);
	fixture_close(fixture);
}

static void a_half_committed_batch_is_made_whole_by_the_log_or_refused(void **state)
{
	struct store_fixture *fixture = *state;
	struct cramped cramped;
	struct buffer empty = {0};
	struct buffer logged = {0};
	fixture_read_file(fixture, FILE_SEGMENT_1, &empty);
	write_cramped(fixture->store, &cramped, 2);
	fixture_close(fixture);
	fixture_read_file(fixture, FILE_SEGMENT_1, &logged);
	fixture_write_file(fixture, FILE_SEGMENT_1, buffer_bytes(&empty));
	MUST_FAIL(ERR_CORRUPT, "frame 1 is lost", store_open(&fixture->config, &fixture->store));
	fixture_write_file(fixture, FILE_SEGMENT_1, buffer_bytes(&logged));
	fixture_reopen(fixture);
	assert_int_equal(count_rows(fixture->store, TABLE_UNVERSIONED), CRAMPED_ROWS);
	buffer_free(&empty);
	buffer_free(&logged);
}

/* Slides the window, and with each step swaps the one blob that TABLE_META names. */
struct load {
	pthread_t thread;
	struct store *store;
	struct value blob;
	uint64_t next;
	atomic_bool stop;
	enum error error;
};

static enum error take_step(struct load *load)
{
	struct content *content;
	struct value value;
	TRY(content_open(load->store, &load->blob, &content));
	enum error error = content_write(content, 0, bytes_of(&load->next, sizeof load->next));
	if (error == OK)
		error = content_seal(content, &value);
	if (error == OK) {
		struct store_batch batch = {0};
		store_batch_retain(&batch, value.blob);
		store_batch_release(&batch, load->blob.blob);
		store_batch_put(&batch, TABLE_META, BYTES("blob"), bytes_of(&value, sizeof value));
		error = slide(load->store, load->next++, &batch);
		load->blob = value;
	}
	content_close(content);
	return error;
}

static void *run_load(void *context)
{
	struct load *load = context;
	while (load->error == OK && !atomic_load(&load->stop)) {
		store_throttle(load->store);
		load->error = take_step(load);
	}
	return NULL;
}

static void start_load(struct store_fixture *fixture, struct load *load)
{
	uint8_t data[9000];
	fixture_fill(fixture, data, sizeof data);
	fill_window(fixture->store);
	*load = (struct load){.store = fixture->store, .next = WINDOW};
	load->blob = save_blob(fixture->store, bytes_of(data, sizeof data));
	MUST(take_step(load));
	assert_int_equal(pthread_create(&load->thread, NULL, run_load, load), 0);
}

static void stop_load(struct load *load)
{
	atomic_store(&load->stop, true);
	pthread_join(load->thread, NULL);
	MUST(load->error);
}

static bool expect_next(void *context, struct bytes key, struct bytes value)
{
	uint64_t *next = context;
	assert_int_equal(be64_load(key.data), (*next)++);
	assert_int_equal(value.size, sizeof filler);
	return true;
}

/* Yields the number of the last step. */
static uint64_t expect_one_moment(struct store *store)
{
	struct buffer row = {0};
	MUST(store_get(store, TABLE_META, BYTES("last"), &row));
	const uint64_t last = be64_load(row.data);
	uint64_t next = last - WINDOW + 1;
	MUST(store_scan(store, TABLE_REVISIONS, BYTES(""), FORWARD, expect_next, &next));
	assert_int_equal(next, last + 1);
	struct value blob;
	MUST(store_get(store, TABLE_META, BYTES("blob"), &row));
	memcpy(&blob, row.data, sizeof blob);
	buffer_clear(&row);
	MUST(value_load(store, &blob, &row));
	assert_memory_equal(row.data, &last, sizeof last);
	assert_int_equal(count_findings(store, &blob.blob, 1), 0);
	buffer_free(&row);
	return last;
}

static void a_backup_under_load_is_the_store_at_one_moment(void **state)
{
	struct store_fixture *fixture = *state;
	char path[SCRATCH_PATH_MAX];
	struct load load;
	start_load(fixture, &load);
	const enum error error =
		store_backup(fixture->store, path_in(fixture->root, "copy", path), NULL);
	stop_load(&load);
	MUST(error);
	MUST_FAIL(ERR_EXISTS, "not empty", store_backup(fixture->store, path, NULL));
	MUST_FAIL(ERR_EXISTS, "not empty", store_backup(fixture->store, fixture->root, NULL));
	struct store *copy;
	MUST(store_open(&(struct store_config){.path = path, .inspect = true}, &copy));
	assert_in_range(expect_one_moment(copy), WINDOW, load.next);
	MUST(store_close(copy));
}

static void a_defrag_under_load_loses_no_write(void **state)
{
	struct store_fixture *fixture = *state;
	struct load load;
	start_load(fixture, &load);
	enum error error = OK;
	for (int i = 0; i < 3 && error == OK; i++)
		error = store_defrag(fixture->store, NULL);
	stop_load(&load);
	MUST(error);
	fixture_reopen(fixture);
	assert_int_equal(expect_one_moment(fixture->store), load.next - 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_DISK(the_quota_refuses_a_write_and_keeps_all_that_was_accepted),
		IN_MEMORY(the_quota_refuses_a_write_and_keeps_all_that_was_accepted),
		ON_DISK(the_alarm_stays_while_the_store_is_full),
		ON_DISK(deleting_lowers_the_use_and_defrag_the_size),
		IN_MEMORY(deleting_lowers_the_use_and_defrag_the_size),
		ON_DISK(trimming_frees_pages_in_place),
		ON_DISK(a_commit_without_room_goes_in_pieces_when_there_is_some),
		ON_DISK(a_half_committed_batch_is_made_whole_by_the_log_or_refused),
		ON_DISK(a_backup_under_load_is_the_store_at_one_moment),
		IN_MEMORY(a_backup_under_load_is_the_store_at_one_moment),
		ON_DISK(a_defrag_under_load_loses_no_write),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
