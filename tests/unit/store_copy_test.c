/* Backups and defrags that are held up or cancelled. What happens meanwhile runs in `report`. */
#include <sys/stat.h>
#include <unistd.h>

#include "store/store_internal.h"
#include "tests/unit/store_fixture.h"

#define ROW_SIZE (32 * KIB)
#define FLOOD_ROW_SIZE (2 * MIB)
#define FLOOD_WRITES 10 /* more than a copy keeps to redo */

struct holdup {
	struct store_fixture *fixture;
	void (*meanwhile)(struct holdup *holdup);
	uint64_t times;		 /* how many more reports are held up */
	uint64_t questions_left; /* until it is cancelled */
	struct value value;
	char path[SCRATCH_PATH_MAX];
};

static uint8_t data[4 * CHUNK_SIZE];
static uint8_t flood_row[FLOOD_ROW_SIZE];

/* Its first report finds the copy with TABLE_META and a part of TABLE_REVISIONS read. */
static void begin(struct holdup *holdup)
{
	struct store *store = holdup->fixture->store;
	fixture_fill(holdup->fixture, data, sizeof data);
	for (uint64_t i = 0; i < 40; i++)
		put_numbered(store, TABLE_REVISIONS, i, bytes_of(data, ROW_SIZE));
	holdup->value = save_blob(store, bytes_of(data, sizeof data));
	MUST(store_sync(store));
	path_in(holdup->fixture->root, "copy", holdup->path);
}

static void report(void *context, uint64_t done, uint64_t total)
{
	(void)done;
	(void)total;
	struct holdup *holdup = context;
	if (holdup->times > 0) {
		holdup->times--;
		holdup->meanwhile(holdup);
	}
}

static bool is_cancelled(void *context)
{
	struct holdup *holdup = context;
	return holdup->questions_left == 0 || --holdup->questions_left == 0;
}

static void flood(struct holdup *holdup)
{
	struct store *store = holdup->fixture->store;
	for (int i = 0; i < FLOOD_WRITES; i++) {
		flood_row[0]++;
		put_numbered(store, TABLE_META, 0, bytes_of(flood_row, sizeof flood_row));
	}
	MUST(store_sync(store));
}

static void open_copy(struct holdup *holdup)
{
	fixture_close(holdup->fixture);
	MUST(store_open(&(struct store_config){.path = holdup->path}, &holdup->fixture->store));
}

static void expect_flood(struct store *store)
{
	assert_int_equal(count_rows(store, TABLE_REVISIONS), 40);
	expect_numbered(store, TABLE_META, 0, bytes_of(flood_row, sizeof flood_row));
}

static void a_backup_that_is_left_behind_starts_again(void **state)
{
	struct holdup holdup = {.fixture = *state, .meanwhile = flood, .times = 1};
	begin(&holdup);
	MUST(store_backup(holdup.fixture->store, holdup.path,
			  &(struct progress){.report = report, .context = &holdup}));
	open_copy(&holdup);
	expect_flood(holdup.fixture->store);
	expect_bytes(holdup.fixture->store, &holdup.value, bytes_of(data, sizeof data));
}

static void a_defrag_that_is_left_behind_starts_again(void **state)
{
	struct holdup holdup = {.fixture = *state, .meanwhile = flood, .times = 1};
	begin(&holdup);
	MUST(store_defrag(holdup.fixture->store,
			  &(struct progress){.report = report, .context = &holdup}));
	fixture_reopen(holdup.fixture);
	expect_flood(holdup.fixture->store);
}

static void a_backup_that_never_keeps_up_fails_and_leaves_nothing(void **state)
{
	struct holdup holdup = {.fixture = *state, .meanwhile = flood, .times = UINT8_MAX};
	begin(&holdup);
	MUST_FAIL(ERR_CONFLICT, "cannot keep up",
		  store_backup(holdup.fixture->store, holdup.path,
			       &(struct progress){.report = report, .context = &holdup}));
	assert_int_equal(access(holdup.path, F_OK), -1);
}

static void defrag_and_back_up(struct holdup *holdup)
{
	char path[SCRATCH_PATH_MAX];
	struct store *store = holdup->fixture->store;
	put_numbered(store, TABLE_META, 1, BYTES("before"));
	MUST(store_defrag(store, NULL));
	put_numbered(store, TABLE_META, 2, BYTES("after"));
	MUST(store_backup(store, path_in(holdup->fixture->root, "other", path), NULL));
}

static void a_defrag_and_another_backup_pass_a_backup_that_is_held_up(void **state)
{
	struct holdup holdup = {.fixture = *state, .meanwhile = defrag_and_back_up, .times = 1};
	begin(&holdup);
	MUST(store_backup(holdup.fixture->store, holdup.path,
			  &(struct progress){.report = report, .context = &holdup}));
	open_copy(&holdup);
	assert_int_equal(count_rows(holdup.fixture->store, TABLE_META), 2);
	assert_int_equal(count_rows(holdup.fixture->store, TABLE_REVISIONS), 40);
}

static void drop_the_blob(struct holdup *holdup)
{
	struct store *store = holdup->fixture->store;
	struct blobs *blobs = &store->blobs;
	const struct value dropped = holdup->value;
	holdup->value = save_blob(store, bytes_of(data + 1, CHUNK_SIZE));
	release_blob(store, dropped.blob);
	MUST(store_sync(store));
	assert_int_equal(blobs->chunks.file.map.used * CHUNK_BLOCK, sizeof data + CHUNK_SIZE);
	pthread_mutex_lock(&blobs->lock);
	LIST_FIRST(&blobs->revocable)->renewed_ms -= INT64_C(3600000);
	pthread_mutex_unlock(&blobs->lock);
	MUST(store_sync(store));
	assert_int_equal(blobs->chunks.file.map.used * CHUNK_BLOCK, CHUNK_SIZE);
}

/* The copy of the tables is whole by the time that a chunk is written to the backup. */
static bool hold_up_among_chunks(void *context)
{
	struct holdup *holdup = context;
	char path[SCRATCH_PATH_MAX];
	struct stat status;
	if (stat(path_in(holdup->path, FILE_CHUNKS, path), &status) == 0 && status.st_size > 0)
		report(holdup, 0, 0);
	return false;
}

static void ignore(void *context, uint64_t done, uint64_t total)
{
	(void)context;
	(void)done;
	(void)total;
}

static void chunks_are_freed_past_a_backup_that_is_stuck_for_long(void **state)
{
	struct holdup holdup = {.fixture = *state, .meanwhile = drop_the_blob, .times = 1};
	begin(&holdup);
	MUST(store_backup(holdup.fixture->store, holdup.path,
			  &(struct progress){ignore, &holdup, hold_up_among_chunks}));
	assert_int_equal(holdup.times, 0);
	assert_int_equal(fixture_status(holdup.fixture).alarms, 0);
	open_copy(&holdup);
	expect_bytes(holdup.fixture->store, &holdup.value, bytes_of(data + 1, CHUNK_SIZE));
	assert_int_equal(count_findings(holdup.fixture->store, &holdup.value.blob, 1), 0);
}

static void a_copy_that_is_cancelled_at_any_step_leaves_nothing(void **state)
{
	struct holdup holdup = {.fixture = *state};
	const struct progress progress = {ignore, &holdup, is_cancelled};
	struct store *store = holdup.fixture->store;
	char engine_copy[SCRATCH_PATH_MAX];
	path_in(holdup.fixture->path, FILE_ENGINE_COPY, engine_copy);
	begin(&holdup);
	for (int backing_up = 0; backing_up < 2; backing_up++) {
		enum error error = ERR_INTERRUPTED;
		uint64_t step = 1;
		for (; error == ERR_INTERRUPTED; step += 3) {
			assert_int_equal(access(backing_up ? holdup.path : engine_copy, F_OK), -1);
			holdup.questions_left = step;
			error = backing_up ? store_backup(store, holdup.path, &progress)
					   : store_defrag(store, &progress);
		}
		MUST(error);
		assert_true(step > 40);
	}
	assert_int_equal(count_rows(store, TABLE_REVISIONS), 40);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_DISK(a_backup_that_is_left_behind_starts_again),
		ON_DISK(a_defrag_that_is_left_behind_starts_again),
		ON_DISK(a_backup_that_never_keeps_up_fails_and_leaves_nothing),
		ON_DISK(a_defrag_and_another_backup_pass_a_backup_that_is_held_up),
		ON_DISK(chunks_are_freed_past_a_backup_that_is_stuck_for_long),
		ON_DISK(a_copy_that_is_cancelled_at_any_step_leaves_nothing),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
