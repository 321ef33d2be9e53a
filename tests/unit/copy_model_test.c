/*
 * Changes, compacts, purges, excludes and tags at random, and sends to a copy now and then. Each
 * revision that a stream brings must read as at the sender, and the earlier ones must not change.
 */
#include <inttypes.h>
#include <stdio.h>

#include "mvcc/exclusion.h"
#include "mvcc/keyspace.h"
#include "mvcc/purge.h"

#include "tests/unit/copy_support.h"

#define KEYS 5
#define REVISIONS_MAX 512
#define SENDS 12
#define VALUE_MAX 140000

struct world {
	struct keyspace *copy;
	struct mvcc *sender;
	uint64_t seed;
	int64_t held;
	int64_t tagged;			     /* the revision of the tag that keeps a `since` */
	uint64_t truth[REVISIONS_MAX][KEYS]; /* the hash of each value, or 0 */
	uint8_t value[VALUE_MAX];
};

static const char key_names[KEYS] = {'a', 'b', 'c', 'd', 'e'};

static uint32_t pick(struct world *world, size_t bound)
{
	return keyspace_random(&world->seed, bound);
}

static uint64_t hash_at(struct mvcc *mvcc, int64_t revision, size_t key)
{
	struct view *view;
	struct row row = {0};
	struct buffer value = {0};
	assert_ok(view_open(mvcc, VIEW_PINNED, revision, &view));
	const enum error error = view_get(view, bytes_of(&key_names[key], 1), &row);
	if (error != ERR_NOT_FOUND) {
		assert_ok(error);
		assert_ok(value_load(mvcc_store(mvcc), &row.record.value, &value));
	}
	const uint64_t hash = error == OK ? hash_bytes(buffer_bytes(&value), 0) | 1 : 0;
	buffer_free(&value);
	row_free(&row);
	view_close(view);
	return hash;
}

static void change(struct world *world)
{
	static const size_t sizes[] = {3, 100, 100, 100, 9000, VALUE_MAX};
	struct operation operations[2];
	struct outcome outcome;
	const size_t first = pick(world, KEYS);
	const size_t size = sizes[pick(world, COUNT_OF(sizes))];
	world->value[pick(world, size)] = (uint8_t)pick(world, 256);
	for (size_t i = 0; i < COUNT_OF(operations); i++)
		operations[i] = (struct operation){
			.range.key = bytes_of(&key_names[(first + i) % KEYS], 1),
			.value = value_of_bytes(bytes_of(world->value, size)),
			.kind = pick(world, 3) == 0 ? OPERATION_DELETE : OPERATION_PUT};
	const struct change made = {.operations = operations,
				    .operation_count = 1 + pick(world, 2)};
	assert_ok(mvcc_apply(world->sender, &made, &outcome));
	for (size_t key = 0; key < KEYS; key++)
		world->truth[outcome.revision][key] = hash_at(world->sender, outcome.revision, key);
}

static void purge(struct world *world, struct bytes key)
{
	struct row row = {0};
	const bool all = pick(world, 2) == 0;
	for (int64_t revision = 2; revision <= mvcc_revision(world->sender); revision++) {
		enum version_fate fate;
		if (history_get(world->sender, key, revision, &row) == OK &&
		    (all || pick(world, 3) == 0))
			assert_ok(purge_version(world->sender, &row.record, false, &fate));
	}
	purge_end(world->sender);
	row_free(&row);
}

/* As the keyspace's thread does within a second. */
static void drop_excluded_past(struct mvcc *mvcc)
{
	keyspace_lock(mvcc);
	compaction_restart_exclusion(mvcc);
	compaction_request_exclusion(mvcc);
	keyspace_unlock(mvcc);
	for (bool more = true; more;)
		assert_ok(compaction_step_in_turn(mvcc, &more));
}

static void act(struct world *world)
{
	struct mvcc *sender = world->sender;
	const struct bytes key = bytes_of(&key_names[pick(world, KEYS)], 1);
	const int64_t recent = mvcc_revision(sender) - pick(world, 6);
	size_t refused;
	switch (pick(world, 30)) {
	case 0:
	case 1:
		if (recent > mvcc_compact_revision(sender))
			assert_ok(mvcc_compact(sender, recent));
		break;
	case 2:
		purge(world, key);
		break;
	case 3:
		drop_excluded_past(sender);
		if (exclusion_remove(sender, BYTES(""), &key, 1, &refused) == ERR_NOT_FOUND)
			assert_ok(exclusion_add(sender, BYTES(""), &key, 1, &refused));
		break;
	case 4:
	case 5:
		if (tag_remove(sender, key) == ERR_NOT_FOUND &&
		    mvcc_check_revision(sender, recent) == OK)
			assert_ok(tag_create(sender, key, recent));
		break;
	default:
		change(world);
	}
}

static void compare(struct world *world, struct mvcc *copy)
{
	const int64_t until = mvcc_revision(copy);
	for (int64_t revision = 1; revision <= until; revision++) {
		const bool is_new = revision > world->held;
		const bool sender_has = mvcc_check_revision(world->sender, revision) == OK;
		const bool copy_has = mvcc_check_revision(copy, revision) == OK;
		assert_true(!is_new || copy_has == sender_has);
		for (size_t key = 0; copy_has && key < KEYS; key++) {
			const uint64_t hash = hash_at(copy, revision, key);
			const bool excluded = mvcc_is_excluded(copy, bytes_of(&key_names[key], 1));
			assert_true(hash == world->truth[revision][key] ||
				    (hash == 0 && revision < until));
			if (is_new && !excluded)
				assert_int_equal(hash, hash_at(world->sender, revision, key));
		}
	}
}

static void send_and_compare(struct world *world)
{
	struct buffer stream = {0};
	struct sender *sender;
	assert_ok(sender_open(world->sender, pick(world, 5) == 0 ? 1 : world->tagged, &sender));
	const int64_t until = sender_revision(sender);
	for (uint32_t left = pick(world, 3); left > 0; left--)
		change(world);
	copy_drain(sender, &stream);
	assert_ok(copy_receive(world->copy->directory, buffer_bytes(&stream)));
	buffer_free(&stream);
	assert_int_equal(copy_check(world->copy->directory).revision, until);

	keyspace_reopen(world->copy);
	compare(world, world->copy->mvcc);
	keyspace_close(world->copy);
	world->held = until;
	if (pick(world, 4) > 0) {
		(void)tag_remove(world->sender, BYTES("sent"));
		assert_ok(tag_create(world->sender, BYTES("sent"), until));
		world->tagged = until;
	}
}

static void a_copy_shows_what_the_sender_kept(void **state)
{
	const uint64_t first = keyspace_setting("COPY_SEED", 1);
	(void)state;
	for (uint64_t seed = first; seed < first + keyspace_setting("COPY_ROUNDS", 4); seed++) {
		struct world *world = test_calloc(1, sizeof *world);
		void *sender;
		void *copy;
		print_message("seed %" PRIu64 "\n", seed);
		assert_int_equal(keyspace_in_memory(&sender), 0);
		assert_int_equal(copy_on_disk(&copy), 0);
		world->sender = ((struct keyspace *)sender)->mvcc;
		world->copy = copy;
		world->seed = seed;
		world->held = world->tagged = 1;
		world->copy->config.store.inspect = true;
		for (int send = 0; send < SENDS; send++) {
			for (uint32_t left = pick(world, 25); left > 0; left--)
				act(world);
			send_and_compare(world);
		}
		assert_int_equal(keyspace_remove(&sender), 0);
		assert_int_equal(keyspace_remove(&copy), 0);
		test_free(world);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {cmocka_unit_test(a_copy_shows_what_the_sender_kept)};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
