/* Each allocation fails in turn, and the index and the store stay in agreement. */
#include "tests/unit/keyspace_support.h"

/* The linker's wrappers cannot be handed a context. Other threads are left alone. */
static _Thread_local long allocations_left = -1;

static bool refuses(void)
{
	return allocations_left >= 0 && allocations_left-- == 0;
}

void *__real_malloc(size_t size);
void *__real_calloc(size_t count, size_t size);
void *__real_realloc(void *old, size_t size);
void *__wrap_malloc(size_t size);
void *__wrap_calloc(size_t count, size_t size);
void *__wrap_realloc(void *old, size_t size);

void *__wrap_malloc(size_t size)
{
	return refuses() ? NULL : __real_malloc(size);
}

void *__wrap_calloc(size_t count, size_t size)
{
	return refuses() ? NULL : __real_calloc(count, size);
}

void *__wrap_realloc(void *old, size_t size)
{
	return refuses() ? NULL : __real_realloc(old, size);
}

#define PAST "2:a=1 2:b=1 2:c=1 3:a=2 4:-c"
#define CHANGE "a=3@7 -b..d d=3@7 e=3"

static enum error change(struct keyspace *keyspace)
{
	return keyspace_try(keyspace, NULL, CHANGE, (struct change){0}, NULL);
}

static enum error change_in_draft(struct keyspace *keyspace)
{
	const struct unversioned note = {UNVERSIONED_INLINE, BYTES("n"), BYTES("v"), false};
	struct view *draft;
	struct change net;
	TRY(view_open(keyspace->mvcc, VIEW_TRANSACTION, 0, &draft));
	enum error error =
		keyspace_try(keyspace, draft, CHANGE,
			     (struct change){.unversioned = &note, .unversioned_count = 1}, NULL);
	if (error != OK)
		assert_string_equal(keyspace_shown(keyspace, draft), "a=2 b=1");
	if (error == OK)
		error = view_pending_change(draft, &net);
	if (error == OK)
		error = mvcc_apply(keyspace->mvcc, &net, &(struct outcome){0});
	view_close(draft);
	return error;
}

static enum error revoke_lease(struct keyspace *keyspace)
{
	return lease_revoke(keyspace->mvcc, 7, AUTHOR_NOBODY);
}

static enum error tag(struct keyspace *keyspace)
{
	return tag_create(keyspace->mvcc, BYTES("t"), 2);
}

static enum error replicate(struct keyspace *keyspace)
{
	const struct record records[] = {{.key = BYTES("b"), .at = {6, 0}, .lease = 8},
					 {.key = BYTES("z"), .at = {7, 0}, .lease = 7}};
	TRY(replica_append(keyspace->mvcc, records, COUNT_OF(records)));
	const enum error error = replica_advance(keyspace->mvcc, 7, REPLICA_GAP, NULL);
	if (error != OK)
		assert_ok(replica_abandon(keyspace->mvcc));
	return error;
}

static void start(struct keyspace *keyspace)
{
	keyspace_reopen(keyspace);
	assert_ok(lease_grant(keyspace->mvcc, 7, 600, &(struct lease_info){0}));
	keyspace_play(keyspace, "a=1 b=1@7 c=1; a=2; -c");
}

static void a_call_that_fails_changes_nothing_and_works_again(void **state)
{
	static const struct {
		enum error (*call)(struct keyspace *);
		const char *rows; /* once lease 7 has gone too, and the history before that */
	} cases[] = {
		{change, "5:e=3 7:end="},	  {change_in_draft, "5:e=3 7:end="},
		{revoke_lease, "3:a=2 6:end="},	  {tag, "2:a=1 2:b=1 2:c=1 3:a=2 4:-c 5:-b 6:end="},
		{replicate, "3:a=2 6:b= 9:end="},
	};
	struct keyspace *keyspace = *state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		long point = 0;
		for (bool struck = true; struck; point++) {
			start(keyspace);
			allocations_left = point;
			const enum error error = cases[i].call(keyspace);
			struck = allocations_left < 0;
			allocations_left = -1;
			if (error != OK) {
				assert_error(error, ERR_NO_MEMORY);
				assert_string_equal(keyspace_rows(keyspace), PAST);
				assert_string_equal(keyspace_at(keyspace, 0), "a=2 b=1");
				assert_ok(cases[i].call(keyspace));
			}
			(void)revoke_lease(keyspace);
			keyspace_play(keyspace, "end=");
			assert_ok(mvcc_compact(keyspace->mvcc, mvcc_revision(keyspace->mvcc)));
			assert_string_equal(keyspace_rows(keyspace), cases[i].rows);
		}
		assert_true(point > 1);
	}
}

static void a_compaction_that_fails_is_finished_later(void **state)
{
	struct keyspace *keyspace = *state;
	long point = 0;
	for (bool struck = true; struck; point++) {
		start(keyspace);
		allocations_left = point;
		const enum error error = mvcc_compact(keyspace->mvcc, 4);
		struck = allocations_left < 0;
		allocations_left = -1;
		assert_true(error == OK || error == ERR_NO_MEMORY);
		assert_string_equal(keyspace_at(keyspace, 4), "a=2 b=1");
		keyspace_await_rows(keyspace, mvcc_compact_revision(keyspace->mvcc) == 4
						      ? "2:b=1 3:a=2 4:-c"
						      : PAST);
	}
	assert_true(point > 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		MEMORY_TEST(a_call_that_fails_changes_nothing_and_works_again),
		MEMORY_TEST(a_compaction_that_fails_is_finished_later),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
