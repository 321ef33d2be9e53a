/*
 * A disk that stalls, and one that is full behind the store's back. rules.mk has the linker wrap
 * the calls that change a file. A call that waits for the stall hangs the test, until SIGALRM.
 */
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "store/store_internal.h"
#include "tests/unit/store_fixture.h"

#define HANG_SECONDS 120
#define ROWS 600 /* nine of the fixture's segments */
#define DATA_SIZE (6 * MIB)

/* The wrappers have no argument to carry these. */
static atomic_bool stalled;
static atomic_int waiting;
static atomic_int full_file = -1;
static atomic_bool cannot_allocate;

static void rest(void)
{
	(void)nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL);
}

static void wait_out_the_stall(void)
{
	waiting++;
	while (stalled)
		rest();
	waiting--;
}

#define WRAP(type, name, refused, failure, parameters, arguments)                                  \
	type __real_##name parameters;                                                             \
	type __wrap_##name parameters;                                                             \
	type __wrap_##name parameters                                                              \
	{                                                                                          \
		wait_out_the_stall();                                                              \
		if (!(refused))                                                                    \
			return __real_##name arguments;                                            \
		errno = EDQUOT;                                                                    \
		return failure;                                                                    \
	}

WRAP(ssize_t, pwrite64, file == full_file, -1, (int file, const void *data, size_t size, off_t at),
     (file, data, size, at))
WRAP(ssize_t, pwritev64, file == full_file, -1,
     (int file, const struct iovec *parts, int count, off_t at), (file, parts, count, at))
WRAP(int, posix_fallocate64, cannot_allocate, EDQUOT, (int file, off_t at, off_t size),
     (file, at, size))
WRAP(int, fallocate64, false, -1, (int file, int mode, off_t at, off_t size),
     (file, mode, at, size))
WRAP(int, ftruncate64, false, -1, (int file, off_t size), (file, size))
WRAP(int, fdatasync, false, -1, (int file), (file))
WRAP(int, fsync, false, -1, (int file), (file))
WRAP(int, sync_file_range, false, -1, (int file, off_t at, off_t size, unsigned flags),
     (file, at, size, flags))

static uint8_t data[DATA_SIZE];

static int begin(void **state)
{
	alarm(HANG_SECONDS);
	return fixture_on_disk(state);
}

static void mend_the_disk(void)
{
	stalled = cannot_allocate = false;
	full_file = -1;
}

static int end(void **state)
{
	mend_the_disk();
	return fixture_end(state);
}

/* Each row is written twice, and one batch among them is too large for the log. */
static void write_rows(struct store *store)
{
	for (uint64_t i = 0; i < ROWS; i++) {
		put_numbered(store, TABLE_UNVERSIONED, i % (ROWS / 2), bytes_of(data + i, 1000));
		if (i == ROWS / 3)
			put_numbered(store, TABLE_TAGS, 1, bytes_of(data, 100 * KIB));
	}
}

static void expect_rows(struct store *store)
{
	assert_int_equal(count_rows(store, TABLE_UNVERSIONED), ROWS / 2);
	for (uint64_t i = ROWS / 2; i < ROWS; i++)
		expect_numbered(store, TABLE_UNVERSIONED, i % (ROWS / 2), bytes_of(data + i, 1000));
	expect_numbered(store, TABLE_TAGS, 1, bytes_of(data, 100 * KIB));
}

static void rows_queue_behind_a_stall_and_reach_the_disk_after_it(void **state)
{
	struct store_fixture *fixture = *state;
	struct store *store = fixture->store;
	fixture_fill(fixture, data, sizeof data);
	stalled = true;
	put_numbered(store, TABLE_META, 1, BYTES("small"));
	while (waiting == 0)
		rest();
	assert_false(store_is_backlogged(store));
	write_rows(store);
	expect_rows(store);
	assert_true(store_is_backlogged(store));
	assert_false(store_await_backlog(store, 10));

	stalled = false;
	assert_true(store_await_backlog(store, HANG_SECONDS * INT64_C(1000)));
	MUST(store_wait(store, EVERY_TICKET));
	fixture_crash(fixture);
	fixture_reopen(fixture);
	expect_rows(fixture->store);
}

static void contents_are_edited_saved_and_read_during_a_stall(void **state)
{
	struct store_fixture *fixture = *state;
	struct store *store = fixture->store;
	fixture_fill(fixture, data, sizeof data);
	memset(data + MIB, 'a', MIB);
	const struct value old = save_blob(store, bytes_of(data, MIB));
	struct content *unsaved;
	MUST(content_open(store, &old, &unsaved));
	MUST(content_write(unsaved, 100, bytes_of(data, 2 * MIB)));
	MUST(store_sync(store));

	stalled = true;
	/* This has the reserve grow, so that both it and the chunks wait. */
	const struct value saved = save_blob(store, bytes_of(data, sizeof data));
	while (waiting < 2)
		rest();
	assert_true(store_is_backlogged(store));
	MUST(content_punch(unsaved, 5000, MIB));
	MUST(content_write(unsaved, 3 * MIB, bytes_of(data, MIB)));
	MUST(content_resize(unsaved, MIB + MIB / 2));
	content_close(unsaved);
	release_blob(store, old.blob);
	struct claimed_space claim = {0};
	MUST(store_claim_space(store, &claim, 20 * MIB));
	store_release_space(store, &claim);
	MUST(store_admit(store, MIB));
	assert_int_equal(fixture_status(fixture).alarms, 0);
	expect_bytes(store, &saved, bytes_of(data, sizeof data));

	stalled = false;
	MUST(store_wait(store, EVERY_TICKET));
	fixture_crash(fixture);
	fixture_reopen(fixture);
	expect_bytes(fixture->store, &saved, bytes_of(data, sizeof data));
	MUST(store_sync(fixture->store));
	assert_int_equal(count_findings(fixture->store, &saved.blob, 1), 0);
}

static void chunks_without_room_are_kept_and_no_row_names_them_on_disk(void **state)
{
	struct store_fixture *fixture = *state;
	struct store *store = fixture->store;
	fixture_fill(fixture, data, MIB);
	stalled = cannot_allocate = true;
	full_file = store->blobs.chunks.file.fd;
	const struct value value = save_blob(store, bytes_of(data, MIB));
	stalled = false;
	assert_int_equal(store_wait(store, EVERY_TICKET), ERR_QUOTA);
	assert_int_equal(store_sync(store), ERR_QUOTA);
	assert_int_equal(fixture_status(fixture).alarms, ALARM_NOSPACE);
	assert_int_equal(fixture_status(fixture).flushes, 0);
	assert_false(store_is_backlogged(store));
	/* The disk still shows free blocks, but it is not believed. */
	MUST_FAIL(ERR_NO_SPACE, "disk is full", store_admit(store, MIB));
	expect_bytes(store, &value, bytes_of(data, MIB));

	mend_the_disk();
	MUST(store_sync(store));
	MUST(store_disarm(store));
	MUST(store_admit(store, MIB));
	fixture_crash(fixture);
	fixture_reopen(fixture);
	expect_bytes(fixture->store, &value, bytes_of(data, MIB));
}

static void a_claim_counts_against_the_quota_and_the_disk_until_it_is_released(void **state)
{
	struct store_fixture *fixture = *state;
	struct claimed_space claim = {0};
	/* Claims count double on the disk. The reserve is kept from taking that much of it. */
	cannot_allocate = true;
	const uint64_t third = fixture_status(fixture).available / 3;
	MUST(store_claim_space(fixture->store, &claim, third));
	MUST_FAIL(ERR_NO_SPACE, "disk is full", store_admit(fixture->store, third));
	store_release_space(fixture->store, &claim);
	MUST(store_admit(fixture->store, third));

	fixture->config.quota = 2 * MIB;
	fixture_reopen(fixture);
	MUST(store_claim_space(fixture->store, &claim, MIB));
	MUST_FAIL(ERR_QUOTA, "quota", store_admit(fixture->store, MIB));
	MUST_FAIL(ERR_QUOTA, "quota", store_claim_space(fixture->store, &claim, 2 * MIB));
	assert_int_equal(claim.size, MIB);
	MUST(store_claim_space(fixture->store, &claim, KIB));
	MUST(store_admit(fixture->store, MIB));
}

#define WITH_A_BAD_DISK(test) cmocka_unit_test_setup_teardown(test, begin, end)

int main(void)
{
	const struct CMUnitTest tests[] = {
		WITH_A_BAD_DISK(rows_queue_behind_a_stall_and_reach_the_disk_after_it),
		WITH_A_BAD_DISK(contents_are_edited_saved_and_read_during_a_stall),
		WITH_A_BAD_DISK(chunks_without_room_are_kept_and_no_row_names_them_on_disk),
		WITH_A_BAD_DISK(a_claim_counts_against_the_quota_and_the_disk_until_it_is_released),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
