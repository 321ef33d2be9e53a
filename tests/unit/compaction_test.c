/* What compaction keeps, the history that is left, and the faults that etcd has had there. */
#include <inttypes.h>

#include "mvcc/compaction.h"
#include "mvcc/crc32c.h"
#include "store/base/clock.h"
#include "tests/unit/keyspace_support.h"

static void it_keeps_what_is_shown_and_no_more(void **state)
{
	static const struct {
		const char *changes;
		int64_t tag;
		int64_t compact;
		const char *rows;
	} cases[] = {
		{"a=1; a=2; a=3", 0, 3, "3:a=2 4:a=3"},
		{"a=1; b=1; b=2", 0, 4, "2:a=1 4:b=2"},
		{"a=1; -a; b=1", 0, 4, "4:b=1"},
		{"a=1; -a; b=1", 0, 3, "3:-a 4:b=1"},
		{"a=1; b=1; -a", 0, 3, "2:a=1 3:b=1 4:-a"},
		{"a=1; a=2; a=3; a=4", 3, 5, "3:a=2 5:a=4"},
		{"a=1; a=2; -a; a=3; -a; b=1", 2, 7, "2:a=1 4:-a 7:b=1"},
		{"a=1; -a; b=1; a=2; b=2", 4, 6, "4:b=1 5:a=2 6:b=2"},
	};
	struct keyspace *keyspace = *state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		keyspace_reopen(keyspace);
		keyspace_play(keyspace, cases[i].changes);
		if (cases[i].tag != 0)
			assert_ok(tag_create(keyspace->mvcc, BYTES("t"), cases[i].tag));
		assert_ok(mvcc_compact(keyspace->mvcc, cases[i].compact));
		assert_string_equal(keyspace_rows(keyspace), cases[i].rows);
	}
}

static void compacted_and_future_are_told_apart(void **state)
{
	struct keyspace *keyspace = *state;
	struct view *view;
	struct row row = {0};
	keyspace_play(keyspace, "a=1; a=2; a=3");
	assert_ok(view_open(keyspace->mvcc, VIEW_SNAPSHOT, 2, &view));
	assert_error(mvcc_compact(keyspace->mvcc, 5), ERR_FUTURE);
	assert_ok(mvcc_compact(keyspace->mvcc, 3));
	assert_error(mvcc_compact(keyspace->mvcc, 3), ERR_COMPACTED);
	assert_error(view_get(view, BYTES("a"), &row), ERR_COMPACTED);
	assert_string_equal(error_message(ERR_COMPACTED),
			    "revision 2 was compacted; the oldest kept is 3");
	view_close(view);
	assert_error(view_open(keyspace->mvcc, VIEW_PINNED, 5, &view), ERR_FUTURE);
	assert_error(tag_create(keyspace->mvcc, BYTES("t"), 2), ERR_COMPACTED);
}

static void what_a_pin_kept_goes_with_it_and_never_comes_back(void **state)
{
	struct keyspace *keyspace = *state;
	struct view *view;
	keyspace_play(keyspace, "a=1; -a b=1; -b; c=1");
	assert_ok(tag_create(keyspace->mvcc, BYTES("t"), 2));
	assert_error(tag_create(keyspace->mvcc, BYTES("t"), 3), ERR_EXISTS);
	assert_ok(view_open(keyspace->mvcc, VIEW_PINNED, 3, &view));
	assert_ok(mvcc_compact(keyspace->mvcc, 5));
	assert_string_equal(keyspace_shown(keyspace, view), "b=1");
	view_close(view);
	keyspace_reopen(keyspace);
	assert_string_equal(keyspace_at(keyspace, 5), "c=1");
	assert_string_equal(keyspace_at(keyspace, 2), "a=1");
	keyspace_await_rows(keyspace, "2:a=1 3:-a 5:c=1");
	assert_ok(tag_remove(keyspace->mvcc, BYTES("t")));
	assert_error(mvcc_check_revision(keyspace->mvcc, 2), ERR_COMPACTED);
	keyspace_await_rows(keyspace, "5:c=1");
}

static void an_unfinished_compaction_is_resumed(void **state)
{
	struct keyspace *keyspace = *state;
	bool more;
	for (int i = 0; i < 100; i++)
		keyspace_play(keyspace, "a=1 b=1; -a");
	/* With no thread of its own, the keyspace stops where this does. */
	keyspace->config.read_only = true;
	keyspace_reopen(keyspace);
	assert_ok(compaction_schedule(keyspace->mvcc, 201));
	assert_ok(compaction_step(keyspace->mvcc, &more));
	assert_true(more);
	keyspace->config.read_only = false;
	keyspace_reopen(keyspace);
	assert_error(mvcc_check_revision(keyspace->mvcc, 200), ERR_COMPACTED);
	assert_string_equal(keyspace_at(keyspace, 201), "b=1");
	keyspace_await_rows(keyspace, "200:b=1 201:-a");
}

static enum error follow(struct keyspace *keyspace, struct revision *position)
{
	buffer_clear(&keyspace->text);
	return history_follow(keyspace->mvcc, position, INT64_MAX, keyspace_print_row,
			      &keyspace->text);
}

/* etcd's issues 17780, 18089 and 19179. */
static void a_lone_tombstone_outlives_compaction_and_a_restart(void **state)
{
	struct keyspace *keyspace = *state;
	keyspace_play(keyspace, "a=1; -a");
	assert_ok(mvcc_compact(keyspace->mvcc, 3));
	keyspace_reopen(keyspace);
	assert_int_equal(mvcc_revision(keyspace->mvcc), 3);
	assert_ok(follow(keyspace, &(struct revision){3, 0}));
	assert_string_equal(buffer_string(&keyspace->text), "3:-a");
	keyspace_play(keyspace, "b=1");
	assert_ok(mvcc_compact(keyspace->mvcc, 4));
	assert_string_equal(keyspace_rows(keyspace), "4:b=1");
}

static bool compact_meanwhile(void *mvcc, const struct record *record)
{
	assert_int_equal(record->at.main, 2);
	assert_ok(mvcc_compact(mvcc, 4));
	return true;
}

/* etcd's issue 17529. */
static void a_watcher_that_is_overtaken_is_told(void **state)
{
	struct keyspace *keyspace = *state;
	struct revision position = {2, 0};
	keyspace_play(keyspace, "a=1; a=2; a=3");
	assert_error(
		history_follow(keyspace->mvcc, &position, 4, compact_meanwhile, keyspace->mvcc),
		ERR_COMPACTED);
	assert_error(follow(keyspace, &position), ERR_COMPACTED);
	assert_int_equal(keyspace->text.size, 0);
}

/* etcd's issue 20221. */
static void a_watcher_sees_nothing_before_a_future_start(void **state)
{
	struct keyspace *keyspace = *state;
	struct revision position = {4, 0};
	keyspace_play(keyspace, "a=1");
	assert_ok(follow(keyspace, &position));
	keyspace_play(keyspace, "a=2; a=3");
	assert_ok(follow(keyspace, &position));
	assert_string_equal(buffer_string(&keyspace->text), "4:a=3");
	keyspace_play(keyspace, "a=4");
	assert_ok(mvcc_compact(keyspace->mvcc, 5));
	assert_ok(follow(keyspace, &position));
	assert_string_equal(buffer_string(&keyspace->text), "5:a=4");
}

static enum error append(struct keyspace *keyspace, int64_t revision, const char *key,
			 int64_t time_ms)
{
	const struct record record = {.key = bytes_of_string(key),
				      .at = {revision, 0},
				      .create_revision = revision,
				      .version = 1,
				      .time_ms = time_ms};
	return replica_append(keyspace->mvcc, &record, 1);
}

static void make_at(struct keyspace *keyspace, int64_t time_ms)
{
	const int64_t revision = mvcc_revision(keyspace->mvcc) + 1;
	assert_ok(append(keyspace, revision, "a", time_ms));
	assert_ok(replica_advance(keyspace->mvcc, revision, REPLICA_COMPLETE, NULL));
}

static int64_t revision_at(struct keyspace *keyspace, int64_t time_ms)
{
	int64_t revision = 0;
	const enum error error = history_revision_at(keyspace->mvcc, time_ms, &revision);
	return error == OK ? revision : -(int64_t)error;
}

static void given_times_are_kept_and_find_their_revisions(void **state)
{
	struct keyspace *keyspace = *state;
	const int64_t start = clock_wall_ms() - 3600000;
	static const int64_t offsets[] = {10, 20, 20, 15, 30};
	assert_int_equal(revision_at(keyspace, clock_wall_ms() + 3600000), 1);
	for (size_t i = 0; i < COUNT_OF(offsets); i++)
		make_at(keyspace, start + offsets[i]);
	assert_int_equal(revision_at(keyspace, 1000), -ERR_NOT_FOUND);
	assert_int_equal(revision_at(keyspace, start + 9), -ERR_NOT_FOUND);
	assert_int_equal(revision_at(keyspace, start + 19), 2);
	assert_ok(tag_create(keyspace->mvcc, BYTES("t"), 2));
	assert_ok(mvcc_compact(keyspace->mvcc, 5));
	assert_int_equal(revision_at(keyspace, start + 19), -ERR_COMPACTED);
	assert_int_equal(revision_at(keyspace, start + 20), 5);
	assert_int_equal(revision_at(keyspace, start + 30), 6);

	int64_t time_ms;
	keyspace_reopen(keyspace);
	keyspace_play(keyspace, "b=now");
	assert_ok(history_time_of(keyspace->mvcc, 6, &time_ms));
	assert_int_equal(time_ms, start + 30);
}

static void revisions_are_kept_by_count(void **state)
{
	struct keyspace *keyspace = *state;
	keyspace_play(keyspace, "a=1; a=2; a=3; a=4");
	keyspace->config.keep_revisions = 2;
	keyspace_reopen(keyspace);
	keyspace_await_rows(keyspace, "3:a=2 4:a=3 5:a=4");
	keyspace_play(keyspace, "a=5");
	keyspace_await_rows(keyspace, "4:a=3 5:a=4 6:a=5");
}

static void revisions_are_kept_by_age_or_whichever_is_more(void **state)
{
	struct keyspace *keyspace = *state;
	const int64_t hour = 3600000;
	const int64_t now = clock_wall_ms();
	const int64_t times[] = {now - 5 * hour, now - 4 * hour,    now - 3 * hour,
				 now - 2 * hour, now - hour + 1000, now};
	for (size_t i = 0; i < COUNT_OF(times); i++)
		make_at(keyspace, times[i]);
	keyspace->config.keep_ms = hour;
	keyspace->config.keep_revisions = 4;
	keyspace_reopen(keyspace);
	keyspace_await_rows(keyspace, "3:a= 4:a= 5:a= 6:a= 7:a=");
	keyspace->config.keep_revisions = 0;
	keyspace_reopen(keyspace);
	keyspace_await_rows(keyspace, "6:a= 7:a=");
}

static void print_span(void *text, int64_t first, int64_t last)
{
	buffer_printf(text, "%" PRId64 "-%" PRId64 " ", first, last);
}

static const char *spans(struct keyspace *keyspace)
{
	buffer_clear(&keyspace->text);
	assert_ok(history_each_span(keyspace->mvcc, print_span, &keyspace->text));
	return buffer_string(&keyspace->text);
}

static void revisions_that_a_replica_missed_are_absent(void **state)
{
	struct keyspace *keyspace = *state;
	keyspace_play(keyspace, "a=1");
	assert_ok(append(keyspace, 5, "b", 0));
	assert_ok(replica_advance(keyspace->mvcc, 7, REPLICA_GAP, NULL));
	keyspace_play(keyspace, "c=1");
	keyspace_reopen(keyspace);
	assert_string_equal(spans(keyspace), "1-2 7-8 ");
	assert_error(mvcc_check_revision(keyspace->mvcc, 5), ERR_COMPACTED);
	assert_string_equal(keyspace_at(keyspace, 7), "a=1 b=");
	assert_error(follow(keyspace, &(struct revision){2, 0}), ERR_COMPACTED);
	assert_string_equal(buffer_string(&keyspace->text), "2:a=1");
	assert_ok(follow(keyspace, &(struct revision){8, 0}));

	assert_ok(tag_create(keyspace->mvcc, BYTES("t"), 2));
	assert_ok(mvcc_compact(keyspace->mvcc, 4));
	assert_string_equal(spans(keyspace), "2-2 7-8 ");
	assert_ok(mvcc_compact(keyspace->mvcc, 8));
	keyspace_reopen(keyspace);
	assert_string_equal(spans(keyspace), "2-2 8-8 ");
}

static void rows_that_were_never_advanced_over_leave_no_trace(void **state)
{
	struct keyspace *keyspace = *state;
	keyspace_play(keyspace, "a=1");
	for (int restart = 0; restart < 2; restart++) {
		assert_error(append(keyspace, 2, "b", 0), ERR_INVALID);
		assert_ok(append(keyspace, 3, "a", 0));
		assert_ok(append(keyspace, 4, "a", 0));
		assert_ok(append(keyspace, 6, "b", 0));
		assert_error(append(keyspace, 5, "c", 0), ERR_INVALID);
		assert_error(replica_advance(keyspace->mvcc, 5, REPLICA_COMPLETE, NULL),
			     ERR_INVALID);
		assert_string_equal(keyspace_at(keyspace, 0), "a=1");
		if (restart)
			keyspace_reopen(keyspace);
		else
			assert_ok(replica_abandon(keyspace->mvcc));
	}
	assert_ok(replica_advance(keyspace->mvcc, 9, REPLICA_COMPLETE, NULL));
	keyspace_reopen(keyspace);
	assert_string_equal(keyspace_rows(keyspace), "2:a=1");
}

static void the_checksum_is_crc32c_on_any_processor(void **state)
{
	(void)state;
	assert_int_equal(crc32c_extend(0, BYTES("123456789")), 0xe3069283);
	assert_int_equal(crc32c_extend_portably(crc32c_extend(0, BYTES("12")), BYTES("3456789")),
			 0xe3069283);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		MEMORY_TEST(it_keeps_what_is_shown_and_no_more),
		MEMORY_TEST(compacted_and_future_are_told_apart),
		DISK_TEST(what_a_pin_kept_goes_with_it_and_never_comes_back),
		DISK_TEST(an_unfinished_compaction_is_resumed),
		DISK_TEST(a_lone_tombstone_outlives_compaction_and_a_restart),
		MEMORY_TEST(a_watcher_that_is_overtaken_is_told),
		MEMORY_TEST(a_watcher_sees_nothing_before_a_future_start),
		DISK_TEST(given_times_are_kept_and_find_their_revisions),
		DISK_TEST(revisions_are_kept_by_count),
		DISK_TEST(revisions_are_kept_by_age_or_whichever_is_more),
		DISK_TEST(revisions_that_a_replica_missed_are_absent),
		DISK_TEST(rows_that_were_never_advanced_over_leave_no_trace),
		cmocka_unit_test(the_checksum_is_crc32c_on_any_processor),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
