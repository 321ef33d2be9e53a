/* Which changes conflict with a transaction, here and as a cluster's compares see it. */
#include <stdio.h>

#include "fs/txn/compares.h"
#include "tests/unit/keyspace_support.h"

#define TREE "/d/= /d/a=1 /d/b=1 /d/sub/x=1 /d/sub/y=1 /f=1"

struct attempt {
	struct read_set reads;
	struct txn_compares guards;
	struct change guarded;
	struct view *draft;
	struct view *then;
};

static void begin(struct keyspace *keyspace, struct attempt *attempt)
{
	*attempt = (struct attempt){0};
	read_set_init(&attempt->reads);
	assert_ok(view_open(keyspace->mvcc, VIEW_TRANSACTION, 0, &attempt->draft));
	assert_ok(view_open(keyspace->mvcc, VIEW_SNAPSHOT, 0, &attempt->then));
}

static void prepare(struct attempt *attempt)
{
	struct change writes;
	assert_ok(view_pending_change(attempt->draft, &writes));
	assert_ok(read_set_add_writes(&attempt->reads, BYTES("/"), &writes));
	assert_ok(txn_compares_make(&attempt->guards, &attempt->reads, attempt->then,
				    &attempt->guarded));
}

static bool guards_hold(struct keyspace *keyspace, const struct attempt *attempt)
{
	struct outcome outcome;
	assert_ok(mvcc_apply(keyspace->mvcc, &attempt->guarded, &outcome));
	return outcome.succeeded;
}

static enum error validate(struct keyspace *keyspace, const struct attempt *attempt)
{
	struct view *now;
	assert_ok(view_open(keyspace->mvcc, VIEW_SNAPSHOT, 0, &now));
	const enum error error = read_set_validate(&attempt->reads, BYTES("/"), attempt->then, now);
	view_close(now);
	return error;
}

static void end(struct attempt *attempt)
{
	txn_compares_free(&attempt->guards);
	read_set_free(&attempt->reads);
	view_close(attempt->draft);
	view_close(attempt->then);
}

static void a_conflict_is_a_change_to_what_was_relied_on(void **state)
{
	static const struct {
		enum read_kind sighting;
		const char *seen;
		const char *written;
		const char *meanwhile;
		const char *conflict;
	} cases[] = {
		{READ_OF_KEY, "/f", "", "/f=1", "f was changed"},
		{READ_OF_KEY, "/f", "", "-/f", "f was deleted"},
		{READ_OF_KEY, "/g", "", "/g=1", "g was created"},
		{READ_OF_KEY, "/g", "", "/g=1; -/g; /g0=1", NULL},
		{READ_OF_KEY, "/f", "/d/a=2", "/d/a=3", "d/a was changed"},
		{READ_OF_KEY, "/f", "/d/a=2 /d/new=1", "/d/b=3 /d/other=1", NULL},
		{READ_OF_KEY, "/f", "-/d/a", "-/d/b /d/other=1", NULL},
		{READ_OF_KEY, "/f", "-/d/..\x7f", "/f=2", "f was changed"},
		{READ_OF_KEY, "/g", "-/d/../d0", "/d/sub/deep/z=1", "d/sub/deep/z was created"},
		{READ_OF_DIRECTORY, "/e/", "", "/e/x=1", "e/x was created"},
		{READ_OF_DIRECTORY, "/d/sub/", "", "-/d/sub/x", NULL},
		{READ_OF_DIRECTORY, "/d/sub/", "", "-/d/sub/x -/d/sub/y", "d/sub/x was deleted"},
		{READ_OF_DIRECTORY, "/d/sub/", "-/d/sub/x", "-/d/sub/y", "d/sub/y was deleted"},
		{READ_OF_LISTING, "/d/", "", "/d/a=2 /d/sub/z=1 -/d/sub/x", NULL},
		{READ_OF_LISTING, "/d/", "", "/d/aa=1", "d/aa was created"},
		{READ_OF_LISTING, "/d/", "", "/d/z\n=1", "d/z\\n was created"},
		{READ_OF_LISTING, "/d/", "", "-/d/b", "d/b was deleted"},
		{READ_OF_LISTING, "/d/", "", "-/d/sub/../d/sub0", "d/sub/x was deleted"},
	};
	struct keyspace *keyspace = *state;
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		struct attempt attempt;
		keyspace_reopen(keyspace);
		keyspace_play(keyspace, TREE);
		begin(keyspace, &attempt);
		assert_ok(read_set_add(&attempt.reads, cases[i].sighting,
				       bytes_of_string(cases[i].seen)));
		assert_ok(keyspace_try(keyspace, attempt.draft, cases[i].written,
				       (struct change){0}, NULL));
		prepare(&attempt);
		assert_true(guards_hold(keyspace, &attempt));
		keyspace_play(keyspace, cases[i].meanwhile);
		assert_error(validate(keyspace, &attempt), cases[i].conflict ? ERR_CONFLICT : OK);
		if (cases[i].conflict != NULL) {
			assert_memory_equal(error_message(ERR_CONFLICT), cases[i].conflict,
					    strlen(cases[i].conflict));
			assert_false(guards_hold(keyspace, &attempt));
		}
		end(&attempt);
	}
}

static void any_number_of_missing_keys_fits_a_request(void **state)
{
	struct keyspace *keyspace = *state;
	struct attempt attempt;
	char key[32];
	keyspace_play(keyspace, TREE);
	begin(keyspace, &attempt);
	assert_ok(read_set_add(&attempt.reads, READ_OF_LISTING, BYTES("/d/")));
	for (int i = 0; i < 300; i++) {
		(void)snprintf(key, sizeof key, "/m%d", i);
		assert_ok(read_set_add(&attempt.reads, READ_OF_KEY, bytes_of_string(key)));
	}
	prepare(&attempt);
	assert_in_range(attempt.guarded.compare_count, 1, 127);
	for (int i = 0; i < 300; i++) {
		assert_true(guards_hold(keyspace, &attempt));
		(void)snprintf(key, sizeof key, "/m%d=1", i);
		keyspace_play(keyspace, key);
		assert_false(guards_hold(keyspace, &attempt));
		keyspace_play(keyspace, "-/m../n");
	}
	end(&attempt);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		MEMORY_TEST(a_conflict_is_a_change_to_what_was_relied_on),
		MEMORY_TEST(any_number_of_missing_keys_fits_a_request),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
