/*
 * Differences and logs take short cuts that depend on the sizes of scope and history. Here each is
 * compared with the long way round, in a random history with tags and compactions.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include <cmocka.h>
#undef fail /* the product has its own */

#include "fs/history/diff_iterator.h"
#include "fs/history/recent_changes.h"
#include "mvcc/history.h"
#include "mvcc/tag.h"

#define MANY_KEYS 5000 /* more than one step of either takes */
#define TAGS 4

static const char *const paths[] = {"", "a", "a/@value", "a/b", "a.old", "many", "@bare", "none"};
static const char *const keys[] = {"/a",     "/a/",	 "/a/b",       "/a/b/c",   "/a/c",
				   "/a.old", "/a.old/x", "/a0",	       "/b",	   "+bare",
				   "bare",   "/many/7",	 "/many/4999", "/many/new"};

struct world {
	unsigned short random[3];
	struct mvcc *mvcc;
	int64_t tagged[TAGS];
};

static size_t below(struct world *world, size_t bound)
{
	return (size_t)nrand48(world->random) % bound;
}

static void apply(struct world *world, const struct operation *operations, size_t count)
{
	const struct change change = {.operations = operations, .operation_count = count};
	struct outcome outcome;
	assert_int_equal(mvcc_apply(world->mvcc, &change, &outcome), OK);
}

static void change_some(struct world *world, size_t revisions)
{
	while (revisions-- > 0) {
		struct operation operations[3] = {0};
		const size_t first = below(world, COUNT_OF(keys));
		for (size_t i = 0; i < COUNT_OF(operations); i++) {
			operations[i].kind =
				below(world, 3) == 0 ? OPERATION_DELETE : OPERATION_PUT;
			operations[i].range.key =
				bytes_of_string(keys[(first + i * 3) % COUNT_OF(keys)]);
		}
		apply(world, operations, 1 + below(world, COUNT_OF(operations)));
	}
}

/* In one revision. */
static void put_many(struct world *world, const char *directory)
{
	char names[MANY_KEYS][16];
	struct operation *operations = test_calloc(MANY_KEYS, sizeof *operations);
	for (size_t i = 0; i < MANY_KEYS; i++) {
		(void)snprintf(names[i], sizeof names[i], "/%s/%zu", directory, i);
		operations[i].range.key = bytes_of_string(names[i]);
	}
	apply(world, operations, MANY_KEYS);
	test_free(operations);
}

static int start(void **state)
{
	struct world *world = calloc(1, sizeof *world);
	const char *seed = getenv("SEED");
	assert_non_null(world);
	world->random[1] = (unsigned short)(seed != NULL ? strtoul(seed, NULL, 10) : 1);
	const struct mvcc_config config = {.store = {.path = STORE_IN_MEMORY, .create = true}};
	assert_int_equal(mvcc_open(&config, &world->mvcc), OK);
	for (uint8_t i = 0; i < TAGS; i++) {
		const uint8_t name = 'a' + i;
		change_some(world, i == 2 ? 1500 : 1 + below(world, 20));
		if (i == 1)
			put_many(world, "many");
		world->tagged[i] = mvcc_revision(world->mvcc);
		assert_int_equal(tag_create(world->mvcc, bytes_of(&name, 1), world->tagged[i]), OK);
	}
	change_some(world, 20);
	assert_int_equal(mvcc_compact(world->mvcc, mvcc_revision(world->mvcc)), OK);
	put_many(world, "noise");
	change_some(world, 40);
	*state = world;
	return 0;
}

static int stop(void **state)
{
	struct world *world = *state;
	assert_int_equal(mvcc_close(world->mvcc), OK);
	free(world);
	return 0;
}

/* Lines that describe records, for comparing as a whole. */
struct transcript {
	const struct scope *scope;
	struct view *other; /* if set, only the keys that it shows otherwise are noted */
	struct buffer lines;
};

static bool note_record(void *context, const struct record *record)
{
	struct transcript *transcript = context;
	if (record == NULL || !scope_holds(transcript->scope, record->key))
		return true;
	struct row row = {0};
	if (transcript->other == NULL || view_get(transcript->other, record->key, &row) != OK ||
	    row.record.at.main != record->at.main)
		buffer_printf(&transcript->lines, "%jd.%jd %.*s\n", record->at.main, record->at.sub,
			      (int)record->key.size, (const char *)record->key.data);
	row_free(&row);
	return true;
}

/* Also frees both, and says how much there was to compare. */
static size_t check_same(struct transcript *got, struct transcript *want)
{
	const size_t size = want->lines.size;
	assert_string_equal(buffer_string(&got->lines), buffer_string(&want->lines));
	buffer_free(&got->lines);
	buffer_free(&want->lines);
	return size;
}

static size_t check_difference(struct world *world, const struct scope *scope, int64_t before,
			       int64_t after)
{
	struct difference *difference;
	struct transcript got[2] = {{.scope = scope}, {.scope = scope}};
	assert_int_equal(difference_open(world->mvcc, scope, before, after, &difference), OK);
	while (!difference_has_ended(difference)) {
		struct version_pair pair;
		assert_int_equal(difference_next(difference, &pair), OK);
		note_record(&got[0], pair.before);
		note_record(&got[1], pair.after);
	}
	struct view *const views[] = {difference_before(difference), difference_after(difference)};
	size_t compared = 0;
	for (size_t i = 0; i < 2; i++) {
		struct transcript want = {.scope = scope, .other = views[1 - i]};
		assert_int_equal(view_range(views[i], scope->range, 0, note_record, &want, NULL),
				 OK);
		compared += check_same(&got[i], &want);
	}
	difference_close(difference);
	return compared;
}

static void a_difference_is_that_of_the_whole_trees(void **state)
{
	struct world *world = *state;
	const int64_t oldest = mvcc_compact_revision(world->mvcc);
	const int64_t latest = mvcc_revision(world->mvcc);
	const int64_t ends[] = {
		world->tagged[0], world->tagged[1], world->tagged[2], world->tagged[3],
		oldest,		  latest - 1,	    latest,	      latest};
	for (size_t i = 0; i < COUNT_OF(paths); i++) {
		struct scope scope = {0};
		size_t compared = 0;
		assert_int_equal(
			scope_parse(world->mvcc, BYTES("/"), bytes_of_string(paths[i]), &scope),
			OK);
		for (size_t j = 0; j < COUNT_OF(ends); j++)
			compared += check_difference(world, &scope, ends[j],
						     ends[(j + 1) % COUNT_OF(ends)]);
		assert_int_equal(compared > 0, strcmp(paths[i], "none") != 0);
		scope_free(&scope);
	}
}

static void check_log(struct world *world, const struct scope *scope, int64_t after,
		      uint64_t wanted)
{
	const struct revision top = {mvcc_revision(world->mvcc), INT64_MAX};
	struct recent recent = {.mvcc = world->mvcc, .scope = scope, .after = after, .below = top};
	struct transcript got = {.scope = scope};
	struct transcript want = {.scope = scope};
	while (!recent.ended)
		assert_int_equal(recent_step(&recent, wanted, note_record, &got), OK);
	assert_int_equal(history_scan(world->mvcc, top, after + 1, BACKWARD, note_record, &want),
			 OK);
	check_same(&got, &want);
}

static void a_log_is_the_whole_history_filtered(void **state)
{
	struct world *world = *state;
	for (size_t i = 0; i < COUNT_OF(paths); i++) {
		struct scope scope = {0};
		assert_int_equal(
			scope_parse(world->mvcc, BYTES("/"), bytes_of_string(paths[i]), &scope),
			OK);
		check_log(world, &scope, 0, 7);
		check_log(world, &scope, world->tagged[1], UINT64_MAX);
		check_log(world, &scope, mvcc_revision(world->mvcc) - 5, 1);
		scope_free(&scope);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_difference_is_that_of_the_whole_trees),
		cmocka_unit_test(a_log_is_the_whole_history_filtered),
	};
	return cmocka_run_group_tests(tests, start, stop);
}
