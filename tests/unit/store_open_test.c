/* What opening accepts, what it refuses, and what it recovers from the log. */
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "store/inspect.h"
#include "store/store_internal.h"
#include "tests/unit/store_fixture.h"

#define FRAMES 4

static enum error try_open(struct store_fixture *fixture)
{
	return store_open(&fixture->config, &fixture->store);
}

static bool exists(const char *directory, const char *name)
{
	char path[SCRATCH_PATH_MAX];
	return access(path_in(directory, name, path), F_OK) == 0;
}

static void remove_file(const struct store_fixture *fixture, const char *name)
{
	char path[SCRATCH_PATH_MAX];
	assert_int_equal(unlink(path_in(fixture->path, name, path)), 0);
}

static void a_new_store_is_private(void **state)
{
	const struct store_fixture *fixture = *state;
	struct stat status;
	assert_int_equal(stat(fixture->path, &status), 0);
	assert_int_equal(status.st_mode & 0777, 0700);
}

static void a_second_opener_is_told_who_has_the_store(void **state)
{
	struct store_fixture *fixture = *state;
	char wanted[SCRATCH_PATH_MAX];
	(void)snprintf(wanted, sizeof wanted, "data is in use by process %d, mounted at /srv/conf",
		       getpid());
	struct store *second;
	fixture->config.wait_ms = 20;
	MUST_FAIL(ERR_BUSY, wanted, store_open(&fixture->config, &second));
	fixture->config.inspect = true;
	MUST_FAIL(ERR_BUSY, wanted, store_open(&fixture->config, &second));
}

static void a_newer_or_foreign_format_is_refused(void **state)
{
	struct store_fixture *fixture = *state;
	fixture_close(fixture);
	fixture_write_file(fixture, "format", BYTES("revfs store, format 3\n"));
	MUST_FAIL(ERR_FORMAT, "use a newer revfs", try_open(fixture));
	fixture_write_file(fixture, "format", BYTES("7\n"));
	MUST_FAIL(ERR_FORMAT, "not a revfs store", try_open(fixture));
	remove_file(fixture, "format");
	MUST_FAIL(ERR_FORMAT, "is not empty", try_open(fixture));
	assert_true(exists(fixture->path, FILE_ENGINE));
	assert_false(exists(fixture->path, "holder"));
}

static void a_failed_creation_leaves_nothing(void **state)
{
	struct store_fixture *fixture = *state;
	fixture_close(fixture);
	path_in(fixture->root, "other", fixture->path);
	fixture->config.segment_size = 1;
	MUST_FAIL(ERR_INVALID, "segment", try_open(fixture));
	fixture->config.create = false;
	MUST_FAIL(ERR_NOT_FOUND, "other", try_open(fixture));
	assert_false(exists(fixture->root, "other"));
}

static void a_killed_creation_is_redone_and_a_killed_backup_refused(void **state)
{
	struct store_fixture *fixture = *state;
	fixture_close(fixture);
	remove_file(fixture, "format");
	fixture_write_file(fixture, FILE_ENGINE, BYTES("half"));
	fixture_write_file(fixture, "unfinished-revfs-backup", BYTES(""));
	MUST_FAIL(ERR_FORMAT, "backup that was cut short", try_open(fixture));
	remove_file(fixture, "unfinished-revfs-backup");
	fixture_write_file(fixture, "unfinished-revfs-store", BYTES(""));
	MUST(try_open(fixture));
}

static void what_a_killed_defrag_left_is_removed(void **state)
{
	struct store_fixture *fixture = *state;
	fixture_write_file(fixture, FILE_ENGINE_COPY, BYTES("half"));
	fixture_reopen(fixture);
	assert_false(exists(fixture->path, FILE_ENGINE_COPY));
}

/* Leaves FRAMES frames of one row each in log.1 that the engine lacks. */
static void crash_with_frames(struct store_fixture *fixture, struct buffer *segment)
{
	tables_stop(&fixture->store->tables);
	for (uint64_t i = 0; i < FRAMES; i++)
		MUST(store_wait(fixture->store,
				put_numbered(fixture->store, TABLE_UNVERSIONED, i, BYTES("row"))));
	fixture_close(fixture);
	fixture_read_file(fixture, FILE_SEGMENT_1, segment);
}

static void spoil_frame(const struct store_fixture *fixture, struct buffer *segment, size_t frame)
{
	uint8_t *byte = &segment->data[frame * LOG_SECTOR + LOG_FRAME_HEADER + 9];
	*byte ^= 1;
	fixture_write_file(fixture, FILE_SEGMENT_1, buffer_bytes(segment));
	*byte ^= 1;
}

static void a_torn_tail_is_dropped_and_damage_before_it_is_reported(void **state)
{
	struct store_fixture *fixture = *state;
	struct buffer segment = {0};
	crash_with_frames(fixture, &segment);
	for (size_t frame = 1; frame < FRAMES; frame++) {
		spoil_frame(fixture, &segment, frame);
		MUST_FAIL(ERR_CORRUPT, "the log is damaged", try_open(fixture));
	}
	spoil_frame(fixture, &segment, FRAMES);
	MUST(try_open(fixture));
	assert_int_equal(count_rows(fixture->store, TABLE_UNVERSIONED), FRAMES - 1);
	MUST(store_wait(fixture->store,
			put_numbered(fixture->store, TABLE_UNVERSIONED, 9, BYTES("on"))));
	fixture_crash(fixture);
	fixture_reopen(fixture);
	assert_int_equal(count_rows(fixture->store, TABLE_UNVERSIONED), FRAMES);
	buffer_free(&segment);
}

static void count_uncovered(void *context, const struct log_frame_info *frame)
{
	uint64_t *count = context;
	assert_false(frame->covered);
	assert_int_equal(frame->sequence, ++*count);
}

static void inspecting_replays_the_log_and_changes_no_file(void **state)
{
	struct store_fixture *fixture = *state;
	struct buffer before = {0};
	struct buffer after = {0};
	crash_with_frames(fixture, &before);
	fixture_read_file(fixture, FILE_ENGINE, &before);
	fixture->config.inspect = true;
	MUST(try_open(fixture));
	assert_int_equal(count_rows(fixture->store, TABLE_UNVERSIONED), FRAMES);
	MUST_FAIL(ERR_READ_ONLY, "reading only",
		  store_write(fixture->store, &(struct store_batch){0}, NULL));
	fixture_close(fixture);
	fixture_read_file(fixture, FILE_ENGINE, &after);
	assert_true(bytes_equal(buffer_bytes(&before), buffer_bytes(&after)));
	uint64_t frames = 0;
	MUST(store_each_frame(fixture->path, count_uncovered, &frames));
	assert_int_equal(frames, FRAMES);
	buffer_free(&before);
	buffer_free(&after);
}

static void an_engine_that_fell_back_is_caught_up_or_refused(void **state)
{
	struct store_fixture *fixture = *state;
	static const uint8_t oversize[100 * KIB];
	struct buffer old = {0};
	fixture_read_file(fixture, FILE_ENGINE, &old);
	put_numbered(fixture->store, TABLE_UNVERSIONED, 1, BYTES("in the log"));
	fixture_close(fixture);
	fixture_write_file(fixture, FILE_ENGINE, buffer_bytes(&old));
	MUST(try_open(fixture));
	expect_numbered(fixture->store, TABLE_UNVERSIONED, 1, BYTES("in the log"));

	fixture_read_file(fixture, FILE_ENGINE, &old);
	put_numbered(fixture->store, TABLE_UNVERSIONED, 2, bytes_of(oversize, sizeof oversize));
	fixture_close(fixture);
	fixture_write_file(fixture, FILE_ENGINE, buffer_bytes(&old));
	MUST_FAIL(ERR_CORRUPT, "is lost", try_open(fixture));
	buffer_free(&old);
}

static void a_missing_or_shortened_file_is_named(void **state)
{
	struct store_fixture *fixture = *state;
	static const char *const names[] = {FILE_ENGINE, FILE_SEGMENT_0, FILE_SEGMENT_1};
	struct buffer whole = {0};
	crash_with_frames(fixture, &whole);
	for (size_t i = 0; i < COUNT_OF(names); i++) {
		fixture_read_file(fixture, names[i], &whole);
		remove_file(fixture, names[i]);
		MUST_FAIL(ERR_CORRUPT, names[i], try_open(fixture));
		for (size_t size = 0; size < 12 * KIB; size += 3000) {
			fixture_write_file(fixture, names[i], bytes_of(whole.data, size));
			MUST_FAIL(ERR_CORRUPT, names[i], try_open(fixture));
		}
		fixture_write_file(fixture, names[i], buffer_bytes(&whole));
	}
	remove_file(fixture, FILE_RESERVE);
	MUST(try_open(fixture));
	buffer_free(&whole);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_DISK(a_new_store_is_private),
		ON_DISK(a_second_opener_is_told_who_has_the_store),
		ON_DISK(a_newer_or_foreign_format_is_refused),
		ON_DISK(a_failed_creation_leaves_nothing),
		ON_DISK(a_killed_creation_is_redone_and_a_killed_backup_refused),
		ON_DISK(what_a_killed_defrag_left_is_removed),
		ON_DISK(a_torn_tail_is_dropped_and_damage_before_it_is_reported),
		ON_DISK(inspecting_replays_the_log_and_changes_no_file),
		ON_DISK(an_engine_that_fell_back_is_caught_up_or_refused),
		ON_DISK(a_missing_or_shortened_file_is_named),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
