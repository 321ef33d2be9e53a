/* Walks cost the keys that exist, and the summaries that make it so never hide one. */
#include <stdio.h>

#include "mvcc/keyspace.h"
#include "tests/unit/keyspace_support.h"

#define MANY 20000
#define FEW_STEPS 600 /* a few nodes' worth; stepping over each deleted key takes MANY */
#define NAME_ROOM 32

static void change_key(struct view *view, enum operation_kind kind, const char *key)
{
	const struct operation operation = {.kind = kind, .range.key = bytes_of_string(key)};
	assert_ok(view_apply(view, &(struct change){.operations = &operation, .operation_count = 1},
			     &(struct outcome){0}));
}

/* `prefix` and a number, for every `stride`th number from `first` on. */
static void change_many(struct view *view, enum operation_kind kind, const char *prefix, int first,
			int stride)
{
	for (int i = first; i < MANY; i += stride) {
		char key[NAME_ROOM];
		(void)snprintf(key, sizeof key, "%s%05d", prefix, i);
		change_key(view, kind, key);
	}
}

static struct view *open_view(struct keyspace *keyspace, enum view_kind kind, int64_t revision)
{
	struct view *view;
	assert_ok(view_open(keyspace->mvcc, kind, revision, &view));
	return view;
}

static void assert_cheap(struct keyspace *keyspace)
{
	assert_in_range(keyspace->mvcc->walk_steps, 1, FEW_STEPS);
	keyspace->mvcc->walk_steps = 0;
}

static size_t print_key(void *text, const struct key_state *state)
{
	buffer_append(text, state->key);
	buffer_append_byte(text, ' ');
	return WALK_NEXT;
}

static void assert_cheap_listing(struct keyspace *keyspace, struct view *view, const char *keys)
{
	keyspace->mvcc->walk_steps = 0;
	buffer_clear(&keyspace->text);
	assert_ok(view_walk(view, ALL_KEYS, WALK_LIVE_KEYS, print_key, &keyspace->text));
	assert_string_equal(buffer_string(&keyspace->text), keys);
	assert_cheap(keyspace);
}

static void assert_cheap_snapshot(struct keyspace *keyspace, int64_t revision, const char *keys)
{
	struct view *view = open_view(keyspace, VIEW_SNAPSHOT, revision);
	assert_cheap_listing(keyspace, view, keys);
	view_close(view);
}

static void assert_cheap_deletion(struct keyspace *keyspace, struct view *view, const char *prefix,
				  int64_t wanted)
{
	int64_t revision = 0;
	keyspace->mvcc->walk_steps = 0;
	assert_ok(view_last_deletion(view, bytes_of_string(prefix), BYTES(""), &revision));
	assert_int_equal(revision, wanted);
	assert_cheap(keyspace);
}

static bool ignore_record(void *context, const struct record *record)
{
	(void)context;
	(void)record;
	return true;
}

/* As rm does in a directory with no record: each unlink asks for the first key that is left. */
static void empty_cheaply(struct keyspace *keyspace, struct view *view)
{
	for (int i = 0; i < MANY; i++) {
		char key[NAME_ROOM];
		(void)snprintf(key, sizeof key, "/d/%05d", i);
		change_key(view, OPERATION_DELETE, key);
		keyspace->mvcc->walk_steps = 0;
		assert_ok(view_range(view, (struct key_range){BYTES("/d/"), BYTES("/d0")}, 1,
				     ignore_record, NULL, NULL));
		assert_cheap(keyspace);
	}
}

static void deleted_keys_cost_nothing_now_or_after_reopening(void **state)
{
	struct keyspace *keyspace = *state;
	struct view *live = open_view(keyspace, VIEW_LIVE, 0);
	keyspace_play(keyspace, "/a= /z=");
	change_many(live, OPERATION_PUT, "/d/", 0, 1);
	empty_cheaply(keyspace, live);
	assert_cheap_listing(keyspace, live, "/a /z ");
	uint64_t count;
	assert_ok(view_range(live, ALL_KEYS, 0, NULL, NULL, &count));
	assert_int_equal(count, 2);
	assert_cheap(keyspace);
	view_close(live);
	keyspace_reopen(keyspace);
	assert_cheap_snapshot(keyspace, 0, "/a /z ");
}

static void keys_deleted_in_a_draft_cost_nothing(void **state)
{
	struct keyspace *keyspace = *state;
	struct view *live = open_view(keyspace, VIEW_LIVE, 0);
	keyspace_play(keyspace, "/a= /z=");
	change_many(live, OPERATION_PUT, "/d/", 0, 1);
	struct view *rising = open_view(keyspace, VIEW_TRANSACTION, 0);
	struct view *scattered = open_view(keyspace, VIEW_TRANSACTION, 0);
	empty_cheaply(keyspace, rising);
	change_many(scattered, OPERATION_DELETE, "/d/", 1, 2);
	change_many(scattered, OPERATION_DELETE, "/d/", 0, 2);
	assert_cheap_deletion(keyspace, scattered, "/", 0);
	assert_cheap_deletion(keyspace, scattered, "/d/", view_revision(scattered) + 1);
	change_key(scattered, OPERATION_PUT, "/d/12345");
	change_many(live, OPERATION_PUT, "/c/", 0, 1);
	assert_cheap_listing(keyspace, rising, "/a /z ");
	assert_cheap_listing(keyspace, scattered, "/a /d/12345 /z ");
	view_close(scattered);
	view_close(rising);
	view_close(live);
}

static void a_snapshot_pays_for_no_key_from_before_or_after_it(void **state)
{
	struct keyspace *keyspace = *state;
	struct view *live = open_view(keyspace, VIEW_LIVE, 0);
	int64_t emptied[6];
	keyspace_play(keyspace, "/a= /z=");
	/* Names that lie between those of the round before, and names that come back. */
	for (size_t round = 0; round < COUNT_OF(emptied); round++) {
		change_many(live, OPERATION_PUT, "/d/", (int)round % 3, 3);
		change_many(live, OPERATION_DELETE, "/d/", (int)round % 3, 3);
		emptied[round] = view_revision(live);
	}
	view_close(live);
	assert_cheap_snapshot(keyspace, 2, "/a /z ");
	for (size_t round = 0; round < COUNT_OF(emptied); round++) {
		struct view *past = open_view(keyspace, VIEW_SNAPSHOT, emptied[round]);
		assert_cheap_listing(keyspace, past, "/a /z ");
		assert_cheap_deletion(keyspace, past, "/d/", emptied[round]);
		view_close(past);
	}
}

static void short_lived_keys_in_any_order_cost_a_snapshot_a_step_for_each_leaf(void **state)
{
	struct keyspace *keyspace = *state;
	struct view *live = open_view(keyspace, VIEW_LIVE, 0);
	for (int i = 0; i < MANY; i++) {
		char key[NAME_ROOM];
		(void)snprintf(key, sizeof key, "/%05d", i * 7919 % MANY);
		change_key(live, OPERATION_PUT, key);
		change_key(live, OPERATION_DELETE, key);
	}
	view_close(live);
	assert_cheap_snapshot(keyspace, 4, "/07919 ");
	assert_cheap_snapshot(keyspace, 0, "");
	keyspace->mvcc->walk_steps = 0;
	assert_string_equal(keyspace_at(keyspace, MANY + 1), "");
	assert_in_range(keyspace->mvcc->walk_steps, 1, MANY / 25);
}

static void the_last_deletion_does_not_cost_the_subtree_below(void **state)
{
	struct keyspace *keyspace = *state;
	struct view *live = open_view(keyspace, VIEW_LIVE, 0);
	keyspace_play(keyspace, "/d/= /f=; -/f");
	change_many(live, OPERATION_PUT, "/d/", 0, 1);
	change_many(live, OPERATION_DELETE, "/d/", 0, 1);
	assert_cheap_deletion(keyspace, live, "/", 3);
	assert_cheap_deletion(keyspace, live, "/d/", view_revision(live));
	keyspace_play(keyspace, "-/d/");
	assert_cheap_deletion(keyspace, live, "/", view_revision(live));
	assert_cheap_deletion(keyspace, live, "/d/", view_revision(live) - 1);
	view_close(live);
}

static void a_key_that_came_and_went_very_often_is_still_found(void **state)
{
	struct keyspace *keyspace = *state;
	struct view *live = open_view(keyspace, VIEW_LIVE, 0);
	const int rounds = 768; /* its rows fill a dozen leaves */
	for (int i = 0; i < rounds; i++)
		keyspace_play(keyspace, "lock=; -lock");
	for (int split = 0; split < 2; split++) {
		for (int revision = 2; revision < 2 * rounds; revision++)
			assert_string_equal(keyspace_at(keyspace, revision),
					    revision % 2 == 0 ? "lock=" : "");
		change_many(live, OPERATION_PUT, "k", 0, 100);
	}
	view_close(live);
}

/* The rest compares walks with single lookups, which use no summary. */

#define NAMES 6000

/* In order: "/00/", "/00/01" to "/00/49", "/00x", and so on. */
static struct bytes name_of(uint32_t number, char room[NAME_ROOM])
{
	const uint32_t within = number % 50;
	if (within == 0 || within == 49)
		(void)snprintf(room, NAME_ROOM, "/%03u%c", number / 50, within == 0 ? '/' : 'x');
	else
		(void)snprintf(room, NAME_ROOM, "/%03u/%02u", number / 50, within);
	return bytes_of_string(room);
}

static size_t take_state(void *found, const struct key_state *state)
{
	*(struct key_state *)found = *state;
	return WALK_STOP;
}

static void compare_with_lookups(struct view *view)
{
	struct buffer wanted[2] = {0};
	int64_t deletion = 0;
	for (uint32_t i = 0; i < NAMES; i++) {
		char room[NAME_ROOM];
		struct key_state state = {0};
		assert_ok(view_walk(view, (struct key_range){.key = name_of(i, room)},
				    WALK_WITH_DELETED, take_state, &state));
		if (state.key.size > 0)
			(void)print_key(&wanted[WALK_WITH_DELETED], &state);
		if (state.key.size > 0 && !state.deleted)
			(void)print_key(&wanted[WALK_LIVE_KEYS], &state);
		const bool direct = i % 50 == 0 || i % 50 == 49;
		if (state.deleted && direct && i != 50 && state.modified.main > deletion)
			deletion = state.modified.main;
	}
	for (enum walk_scope scope = WALK_LIVE_KEYS; scope <= WALK_WITH_DELETED; scope++) {
		struct buffer got = {0};
		assert_ok(view_walk(view, ALL_KEYS, scope, print_key, &got));
		assert_string_equal(buffer_string(&got), buffer_string(&wanted[scope]));
		buffer_free(&got);
		buffer_free(&wanted[scope]);
	}
	int64_t found = 0;
	assert_ok(view_last_deletion(view, BYTES("/"), BYTES("001/"), &found));
	/* A tombstone that a draft has put a key over counts too. */
	if (view_kind(view) == VIEW_TRANSACTION && deletion <= view_revision(view))
		assert_in_range(found, deletion, view_revision(view));
	else
		assert_int_equal(found, deletion);
}

/* Puts or deletes a run of names. Some changes fail at their end, and are taken back. */
static void change_at_random(struct view *view, uint64_t *seed)
{
	enum {
		RUN_MAX = 600
	};
	static char rooms[RUN_MAX][NAME_ROOM];
	static struct operation operations[RUN_MAX + 1];
	const uint32_t first = keyspace_random(seed, NAMES - RUN_MAX);
	const uint32_t count = 1 + keyspace_random(seed, keyspace_random(seed, 2) ? RUN_MAX : 3);
	const enum operation_kind kind =
		keyspace_random(seed, 5) < 2 ? OPERATION_PUT : OPERATION_DELETE;
	const bool fails = view_kind(view) == VIEW_LIVE && keyspace_random(seed, 5) == 0;
	for (uint32_t i = 0; i < count; i++)
		operations[i] =
			(struct operation){.kind = kind, .range.key = name_of(first + i, rooms[i])};
	operations[count] =
		(struct operation){.kind = OPERATION_PUT, .range.key = BYTES("x"), .lease = 9};
	const struct change change = {.operations = operations, .operation_count = count + fails};
	assert_error(view_apply(view, &change, &(struct outcome){0}), fails ? ERR_NOT_FOUND : OK);
}

static void walks_agree_with_lookups(void **state)
{
	struct keyspace *keyspace = *state;
	uint64_t seed = keyspace_setting("SEED", 1);
	struct view *live = open_view(keyspace, VIEW_LIVE, 0);
	struct view *pinned = NULL;
	for (int round = 0; round < 24; round++) {
		const int64_t before = view_revision(live);
		struct view *draft = open_view(keyspace, VIEW_TRANSACTION, 0);
		for (int i = 0; i < 30; i++) {
			change_at_random(live, &seed);
			change_at_random(draft, &seed);
		}
		const int64_t middle = (before + view_revision(live)) / 2;
		if (round % 4 == 3)
			assert_ok(mvcc_compact(keyspace->mvcc, middle));
		if (round % 7 == 0) {
			view_close(pinned);
			pinned = open_view(keyspace, VIEW_PINNED, middle);
		}
		struct view *past = open_view(keyspace, VIEW_SNAPSHOT, middle);
		struct view *const views[] = {live, draft, past, pinned};
		/* A sweep must not drop tombstones between the lookups and the walk. */
		assert_ok(compaction_pause(keyspace->mvcc));
		for (size_t i = 0; i < COUNT_OF(views); i++)
			compare_with_lookups(views[i]);
		compaction_resume(keyspace->mvcc);
		view_close(past);
		view_close(draft);
	}
	view_close(pinned);
	view_close(live);
	keyspace_reopen(keyspace);
	live = open_view(keyspace, VIEW_LIVE, 0);
	assert_ok(compaction_pause(keyspace->mvcc));
	compare_with_lookups(live);
	compaction_resume(keyspace->mvcc);
	view_close(live);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		DISK_TEST(deleted_keys_cost_nothing_now_or_after_reopening),
		MEMORY_TEST(keys_deleted_in_a_draft_cost_nothing),
		MEMORY_TEST(a_snapshot_pays_for_no_key_from_before_or_after_it),
		MEMORY_TEST(short_lived_keys_in_any_order_cost_a_snapshot_a_step_for_each_leaf),
		MEMORY_TEST(the_last_deletion_does_not_cost_the_subtree_below),
		MEMORY_TEST(a_key_that_came_and_went_very_often_is_still_found),
		DISK_TEST(walks_agree_with_lookups),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
