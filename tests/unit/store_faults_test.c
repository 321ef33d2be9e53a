/* Each allocation, write and flush of store/ fails in turn. rules.mk has the linker wrap them. */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "store/store_internal.h"
#include "tests/unit/store_fixture.h"

#define DATA_SIZE (3 * CHUNK_SIZE)

enum fault {
	FAULT_NONE,
	FAULT_MEMORY,
	FAULT_WRITE,
	FAULT_FLUSH
};

/* The wrappers have no argument to carry these. */
static _Atomic enum fault armed;
static _Atomic int64_t countdown;

static bool strikes(enum fault fault, int number)
{
	if (atomic_load(&armed) != fault || atomic_fetch_sub(&countdown, 1) != 0)
		return false;
	errno = number;
	return true;
}

#define WRAP(type, name, fault, number, failure, parameters, arguments)                            \
	type __real_##name parameters;                                                             \
	type __wrap_##name parameters;                                                             \
	type __wrap_##name parameters                                                              \
	{                                                                                          \
		return strikes(fault, number) ? (failure) : __real_##name arguments;               \
	}

WRAP(void *, malloc, FAULT_MEMORY, ENOMEM, NULL, (size_t size), (size))
WRAP(void *, calloc, FAULT_MEMORY, ENOMEM, NULL, (size_t count, size_t size), (count, size))
WRAP(void *, realloc, FAULT_MEMORY, ENOMEM, NULL, (void *old, size_t size), (old, size))
WRAP(int, fdatasync, FAULT_FLUSH, EIO, -1, (int file), (file))
WRAP(ssize_t, pwrite64, FAULT_WRITE, EIO, -1, (int file, const void *data, size_t size, off_t at),
     (file, data, size, at))
WRAP(ssize_t, pwritev64, FAULT_WRITE, EIO, -1,
     (int file, const struct iovec *parts, int count, off_t at), (file, parts, count, at))

struct run {
	uint8_t data[DATA_SIZE];
	uint8_t shown[DATA_SIZE]; /* what the content holds by the edits that succeeded */
	size_t size;
	bool acknowledged;
};

static enum error write_part(struct content *content, struct run *run, size_t offset, size_t size)
{
	TRY(content_write(content, offset, bytes_of(run->data + offset, size)));
	memcpy(run->shown + offset, run->data + offset, size);
	run->size = larger(run->size, offset + size);
	return OK;
}

static enum error edit(struct store *store, struct content *content, struct run *run)
{
	struct value value;
	TRY(write_part(content, run, 0, 100));
	TRY(write_part(content, run, 50, DATA_SIZE - 60));
	TRY(content_seal(content, &value));
	/* Otherwise all the chunks may go in one write, which leaves too few to fail. */
	TRY(store_wait(store, EVERY_TICKET));
	TRY(content_punch(content, 1000, 2 * CHUNK_SIZE));
	memset(run->shown + 1000, 0, 2 * CHUNK_SIZE);
	return write_part(content, run, 0, DATA_SIZE);
}

static void expect_shown(struct content *content, const struct run *run)
{
	static uint8_t found[DATA_SIZE];
	size_t got;
	const enum fault fault = atomic_exchange(&armed, FAULT_NONE);
	MUST(content_read(content, 0, found, sizeof found, &got));
	assert_true(bytes_equal(bytes_of(found, got), bytes_of(run->shown, run->size)));
	atomic_store(&armed, fault);
}

static enum error save(struct store *store, struct content *content, struct run *run)
{
	struct value value;
	TRY(content_seal(content, &value));
	struct store_batch batch = {0};
	store_batch_put(&batch, TABLE_META, BYTES("file"), bytes_of(&value, sizeof value));
	store_batch_retain(&batch, value.blob);
	uint64_t ticket;
	const enum error error = store_write(store, &batch, &ticket);
	store_batch_free(&batch);
	TRY(error);
	TRY(store_wait(store, ticket));
	run->acknowledged = true;
	return OK;
}

static enum error work(struct store *store, struct run *run)
{
	struct content *content;
	TRY(content_open(store, &(struct value){0}, &content));
	enum error error = edit(store, content, run);
	if (error == OK)
		error = save(store, content, run);
	expect_shown(content, run);
	content_close(content);
	return error != OK ? error : store_defrag(store, NULL);
}

static void expect_sound(struct store_fixture *fixture, const struct run *run)
{
	MUST(store_open(&fixture->config, &fixture->store));
	struct buffer row = {0};
	struct value value = {0};
	const enum error error = store_get(fixture->store, TABLE_META, BYTES("file"), &row);
	if (error != ERR_NOT_FOUND || run->acknowledged) {
		MUST(error);
		memcpy(&value, row.data, sizeof value);
		expect_bytes(fixture->store, &value, bytes_of(run->data, DATA_SIZE));
	}
	MUST(store_sync(fixture->store));
	assert_int_equal(count_findings(fixture->store, &value.blob, value.blob != 0), 0);
	assert_int_equal(fixture->store->blobs.chunks.file.map.used * CHUNK_BLOCK, value.size);
	struct store_batch batch = {0};
	store_batch_delete(&batch, TABLE_META, BYTES("file"));
	store_batch_release(&batch, value.blob);
	MUST(store_write(fixture->store, &batch, NULL));
	store_batch_free(&batch);
	buffer_free(&row);
	fixture_close(fixture);
}

static void fail_each(struct store_fixture *fixture, enum fault fault)
{
	struct run *run = malloc(sizeof *run);
	assert_non_null(run);
	fixture_close(fixture);
	int64_t failures = 0;
	for (int64_t point = 0, left = -1; left < 0; point++) {
		memset(run, 0, sizeof *run);
		fixture_fill(fixture, run->data, DATA_SIZE);
		atomic_store(&countdown, point);
		atomic_store(&armed, fault);
		struct store *store = NULL;
		enum error error = store_open(&fixture->config, &store);
		if (error == OK)
			error = work(store, run);
		const enum error closing = store_close(store);
		atomic_store(&armed, FAULT_NONE);
		left = atomic_load(&countdown);
		failures += error != OK;
		/* Only a lack of memory can be got over unseen. */
		if (left >= 0 || fault != FAULT_MEMORY)
			assert_int_equal(error != OK || closing != OK, left < 0);
		expect_sound(fixture, run);
	}
	assert_true(failures > 2);
	free(run);
}

static void a_failed_allocation_leaves_a_sound_store(void **state)
{
	fail_each(*state, FAULT_MEMORY);
}

static void a_failed_write_is_reported_and_leaves_a_sound_store(void **state)
{
	fail_each(*state, FAULT_WRITE);
}

static void a_failed_flush_is_reported_and_leaves_a_sound_store(void **state)
{
	fail_each(*state, FAULT_FLUSH);
}

static void after_a_failed_flush_writes_are_refused_but_reads_and_backups_work(void **state)
{
	struct store_fixture *fixture = *state;
	struct store *store = fixture->store;
	const uint64_t safe = put_numbered(store, TABLE_UNVERSIONED, 1, BYTES("safe"));
	MUST(store_sync(store));
	atomic_store(&countdown, 0);
	atomic_store(&armed, FAULT_FLUSH);
	const uint64_t doubtful = put_numbered(store, TABLE_UNVERSIONED, 2, BYTES("doubtful"));
	for (int i = 0; i < 2; i++)
		MUST_FAIL(ERR_IO, "cannot flush log.", store_wait(store, doubtful));
	atomic_store(&armed, FAULT_NONE);
	MUST(store_wait(store, safe));
	MUST_FAIL(ERR_IO, "writes are refused", store_write(store, &(struct store_batch){0}, NULL));
	MUST_FAIL(ERR_IO, "writes are refused", store_admit(store, 1));
	MUST_FAIL(ERR_IO, "writes are refused", store_disarm(store));
	expect_numbered(store, TABLE_UNVERSIONED, 1, BYTES("safe"));
	assert_int_equal(fixture_status(fixture).alarms, ALARM_IO);
	MUST(store_backup(store, path_in(fixture->root, "rescue", fixture->path), NULL));
	fixture->store = NULL;
	MUST_FAIL(ERR_IO, "cannot flush", store_close(store));
	fixture_reopen(fixture);
	expect_numbered(fixture->store, TABLE_UNVERSIONED, 2, BYTES("doubtful"));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_DISK(a_failed_allocation_leaves_a_sound_store),
		ON_DISK(a_failed_write_is_reported_and_leaves_a_sound_store),
		ON_DISK(a_failed_flush_is_reported_and_leaves_a_sound_store),
		ON_DISK(after_a_failed_flush_writes_are_refused_but_reads_and_backups_work),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
