/* Readers and a watcher, beside a writer and compactions. */
#include <pthread.h>
#include <stdatomic.h>

#include "tests/unit/keyspace_support.h"

#define KEY_COUNT 8
#define REVISIONS 3000

/* cmocka's assertions are for the main thread, so the others count. */
struct race {
	struct mvcc *mvcc;
	atomic_bool done;
	atomic_int faults;
	atomic_int whole_reads;
};

/* Every revision puts all the keys. */
struct reading {
	int64_t revision;
	size_t count;
};

static bool read_key(void *context, const struct record *record)
{
	struct reading *reading = context;
	if (reading->count == 0)
		reading->revision = record->at.main;
	reading->count += record->at.main == reading->revision;
	return true;
}

static void *read_ranges(void *context)
{
	struct race *race = context;
	for (unsigned turn = 0; !race->done || race->whole_reads == 0; turn++) {
		struct view *view = NULL;
		struct reading reading = {0};
		enum error error =
			view_open(race->mvcc, turn % 2 ? VIEW_LIVE : VIEW_PINNED, 0, &view);
		if (error == OK)
			error = view_range(view, ALL_KEYS, 0, read_key, &reading, NULL);
		view_close(view);
		race->faults += error != OK || reading.count != KEY_COUNT;
		race->whole_reads++;
	}
	return NULL;
}

struct watch {
	struct race *race;
	struct revision expected;
};

static bool see_event(void *context, const struct record *record)
{
	struct watch *watch = context;
	watch->race->faults += revision_compare(record->at, watch->expected) != 0;
	watch->expected = record->at.sub + 1 < KEY_COUNT
				  ? (struct revision){record->at.main, record->at.sub + 1}
				  : (struct revision){record->at.main + 1, 0};
	return true;
}

static void *watch_events(void *context)
{
	struct watch watch = {context, {2, 0}};
	struct mvcc *mvcc = watch.race->mvcc;
	for (struct revision position = watch.expected; !watch.race->done;) {
		const enum error error =
			history_follow(mvcc, &position, INT64_MAX, see_event, &watch);
		if (error == ERR_COMPACTED)
			position = watch.expected =
				(struct revision){mvcc_compact_revision(mvcc), 0};
		else
			watch.race->faults += error != OK;
	}
	return NULL;
}

static void *compact_closely(void *context)
{
	struct race *race = context;
	while (!race->done) {
		const enum error error = mvcc_compact(race->mvcc, mvcc_revision(race->mvcc));
		race->faults += error != OK && error != ERR_COMPACTED;
	}
	return NULL;
}

static void readers_see_one_revision_while_writers_go_on(void **state)
{
	void *(*const jobs[])(void *) = {read_ranges, read_ranges, watch_events, compact_closely};
	const char *change = "a= b= c= d= e= f= g= h=";
	struct keyspace *keyspace = *state;
	struct race race = {.mvcc = keyspace->mvcc};
	pthread_t threads[COUNT_OF(jobs)];
	keyspace_play(keyspace, change);
	for (size_t i = 0; i < COUNT_OF(jobs); i++)
		assert_int_equal(pthread_create(&threads[i], NULL, jobs[i], &race), 0);
	for (int64_t revision = 3; revision <= REVISIONS; revision++)
		race.faults += keyspace_try(keyspace, NULL, change, (struct change){0}, NULL) != OK;
	race.done = true;
	for (size_t i = 0; i < COUNT_OF(jobs); i++)
		assert_int_equal(pthread_join(threads[i], NULL), 0);
	assert_int_equal(race.faults, 0);

	keyspace_play(keyspace, "-b..z");
	keyspace_play(keyspace, "a=last");
	assert_ok(mvcc_compact(keyspace->mvcc, REVISIONS + 2));
	assert_string_equal(keyspace_rows(keyspace), "3002:a=last");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		MEMORY_TEST(readers_see_one_revision_while_writers_go_on),
		DISK_TEST(readers_see_one_revision_while_writers_go_on),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
