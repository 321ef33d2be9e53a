/* The B-tree, against a sorted array. */
#include <stdlib.h>

#include "mvcc/keyspace.h"
#include "tests/unit/keyspace_support.h"

#define KEY_COUNT 12000 /* enough for three levels */
#define KEY_ROOM 16

struct model {
	uint8_t memory[KEY_COUNT][KEY_ROOM];
	struct bytes keys[KEY_COUNT];
	size_t *items[KEY_COUNT]; /* NULL for a key that is not in the map */
	size_t count;
	struct ordered_map map;
	uint64_t seed;
};

/* Long shared prefixes, keys that are prefixes of others, and the lowest and highest bytes. */
static void make_keys(struct model *model)
{
	static const uint8_t alphabet[] = {0, 0, 0, '/', 0xff};
	for (size_t i = 0; i < KEY_COUNT; i++) {
		model->keys[i] =
			bytes_of(model->memory[i], keyspace_random(&model->seed, KEY_ROOM + 1));
		for (size_t j = 0; j < KEY_ROOM; j++)
			model->memory[i][j] =
				alphabet[keyspace_random(&model->seed, sizeof alphabet)];
	}
	keys_sort(model->keys, KEY_COUNT);
	for (size_t i = 0; i < KEY_COUNT; i++)
		if (i == 0 || !bytes_equal(model->keys[i], model->keys[model->count - 1]))
			model->keys[model->count++] = model->keys[i];
}

static const size_t *first_from(const struct model *model, size_t i, const struct bytes *skipped)
{
	for (; i < model->count; i++)
		if (model->items[i] != NULL &&
		    !(skipped && bytes_has_prefix(model->keys[i], *skipped)))
			return model->items[i];
	return NULL;
}

static void check(struct model *model)
{
	struct map_cursor cursor;
	size_t present = 0;
	const size_t *item = ordered_map_seek(&model->map, BYTES(""), &cursor);
	for (size_t i = 0; i < model->count; i++) {
		assert_ptr_equal(ordered_map_find(&model->map, model->keys[i]), model->items[i]);
		if (model->items[i] == NULL)
			continue;
		assert_ptr_equal(item, model->items[i]);
		assert_int_equal(*item, i);
		item = ordered_map_next(&cursor);
		present++;
	}
	assert_null(item);
	assert_int_equal(model->map.count, present);
	for (int round = 0; round < 200; round++) {
		const size_t i = keyspace_random(&model->seed, model->count);
		struct bytes key = model->keys[i];
		assert_ptr_equal(ordered_map_seek(&model->map, key, &cursor),
				 first_from(model, i, NULL));
		key.size = keyspace_random(&model->seed, key.size + 1);
		assert_ptr_equal(ordered_map_seek_past(&model->map, key, &cursor),
				 first_from(model, i, &key));
	}
}

static void set(struct model *model, size_t i, bool present)
{
	if (present) {
		size_t *item = ordered_map_add(&model->map, model->keys[i]);
		assert_non_null(item);
		assert_int_equal(*item, model->items[i] != NULL ? i : 0);
		*item = i;
		model->items[i] = item;
	} else if (model->items[i] != NULL) {
		ordered_map_remove(&model->map, model->items[i]);
		model->items[i] = NULL;
	}
}

static void it_stays_ordered_as_it_grows_and_shrinks(void **state)
{
	(void)state;
	enum order {
		RISING,
		FALLING,
		RANDOM
	};
	static const struct {
		enum order order;
		uint32_t percent_added;
	} phases[] = {{RISING, 100}, {RISING, 0},  {FALLING, 100}, {RANDOM, 5}, {RANDOM, 0},
		      {RANDOM, 50},  {RANDOM, 95}, {FALLING, 0},   {RANDOM, 90}};
	struct model *model = calloc(1, sizeof *model);
	assert_non_null(model);
	model->map = ORDERED_MAP_OF(size_t);
	model->seed = keyspace_setting("SEED", 1);
	make_keys(model);
	for (size_t phase = 0; phase < COUNT_OF(phases); phase++) {
		for (size_t i = 0; i < model->count; i++) {
			const size_t chosen[] = {i, model->count - 1 - i,
						 keyspace_random(&model->seed, model->count)};
			set(model, chosen[phases[phase].order],
			    keyspace_random(&model->seed, 100) < phases[phase].percent_added);
			if (i % 3000 == 100)
				check(model);
		}
		check(model);
	}
	ordered_map_free(&model->map, NULL);
	free(model);
}

static void keys_order_by_their_first_different_byte_as_unsigned(void **state)
{
	(void)state;
	uint8_t low[27];
	uint8_t high[sizeof low];
	for (size_t size = 1; size <= sizeof low; size++) {
		for (size_t at = 0; at < size; at++) {
			for (size_t i = 0; i < size; i++) {
				low[i] = i < at ? 'k' : i == at ? 0x7f : 0xff;
				high[i] = i < at ? 'k' : i == at ? 0x80 : 0;
			}
			assert_true(bytes_compare(bytes_of(low, size), bytes_of(high, size)) < 0);
			assert_true(bytes_compare(bytes_of(high, at + 1), bytes_of(low, size)) > 0);
			assert_true(bytes_compare(bytes_of(high, at), bytes_of(low, size)) < 0);
			assert_true(bytes_compare(bytes_of(low, at), bytes_of(high, at)) == 0);
		}
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(keys_order_by_their_first_different_byte_as_unsigned),
		cmocka_unit_test(it_stays_ordered_as_it_grows_and_shrinks),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
