/* A revision that is written in batches is all there or not at all. */
#include "mvcc/staged_change.h"

#include <stdio.h>

#include "tests/unit/keyspace_support.h"

static enum error add(struct keyspace *keyspace, struct staged_change *staged,
		      enum operation_kind kind, const char *key)
{
	const struct operation operation = {.kind = kind,
					    .range.key = bytes_of_string(key),
					    .value = value_of_bytes(BYTES("new"))};
	return staged_change_add(keyspace->mvcc, staged, &operation, 1);
}

/* Leaves the keyspace at revision 2, with a put and a delete staged. */
static struct staged_change begin(struct keyspace *keyspace)
{
	struct staged_change staged = {.base = 2};
	keyspace_play(keyspace, "a=1");
	assert_ok(add(keyspace, &staged, OPERATION_PUT, "b"));
	assert_ok(add(keyspace, &staged, OPERATION_DELETE, "a"));
	return staged;
}

static void batches_are_unseen_until_published(void **state)
{
	struct keyspace *keyspace = *state;
	struct staged_change staged = begin(keyspace);
	struct outcome outcome;
	assert_string_equal(keyspace_at(keyspace, 0), "a=1");
	assert_error(keyspace_try(keyspace, NULL, "c=1", (struct change){0}, &outcome), ERR_BUSY);
	assert_ok(add(keyspace, &staged, OPERATION_DELETE, "b"));
	assert_error(add(keyspace, &staged, OPERATION_PUT, "a"), ERR_INVALID);
	assert_error(add(keyspace, &staged, OPERATION_PUT, "b"), ERR_INVALID);
	assert_ok(staged_change_publish(keyspace->mvcc, &staged, NULL, 0, &outcome));
	assert_int_equal(outcome.revision, 3);
	keyspace_reopen(keyspace);
	assert_string_equal(keyspace_rows(keyspace), "2:a=1 3:b=new 3:-a");
}

static void opening_deletes_unpublished_batches(void **state)
{
	struct keyspace *keyspace = *state;
	(void)begin(keyspace);
	keyspace_reopen(keyspace);
	keyspace_play(keyspace, "c=1");
	keyspace_reopen(keyspace);
	assert_string_equal(keyspace_rows(keyspace), "2:a=1 3:c=1");
}

static void abandoning_deletes_every_batch(void **state)
{
	struct keyspace *keyspace = *state;
	struct staged_change staged = begin(keyspace);
	for (int i = 0; i < 2 * STAGED_BATCH_OPERATIONS; i++) {
		char key[16];
		(void)snprintf(key, sizeof key, "k%d", i);
		assert_ok(add(keyspace, &staged, OPERATION_PUT, key));
	}
	staged_change_abandon(keyspace->mvcc, &staged);
	keyspace_play(keyspace, "c=1");
	assert_string_equal(keyspace_at(keyspace, 0), "a=1 c=1");
	keyspace_reopen(keyspace);
	assert_string_equal(keyspace_rows(keyspace), "2:a=1 3:c=1");
}

static void an_overtaken_change_is_refused(void **state)
{
	struct keyspace *keyspace = *state;
	struct staged_change staged = {.base = 1};
	keyspace_play(keyspace, "a=1");
	assert_error(add(keyspace, &staged, OPERATION_PUT, "b"), ERR_CONFLICT);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		DISK_TEST(batches_are_unseen_until_published),
		DISK_TEST(opening_deletes_unpublished_batches),
		DISK_TEST(abandoning_deletes_every_batch),
		MEMORY_TEST(an_overtaken_change_is_refused),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
