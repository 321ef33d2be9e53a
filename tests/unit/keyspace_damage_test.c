/* Rows that the store hands back changed, or not at all. */
#include "mvcc/head.h"
#include "tests/unit/keyspace_support.h"

#define LAST_BYTE SIZE_MAX
#define WHOLE_ROW (SIZE_MAX - 1)
#define FIRST_KEY_BYTE 12 /* of a record: after two checksums, a tag and a length */

/* Flips a byte of a row's value, or removes the row. The keyspace is left closed. */
static void damage(struct keyspace *keyspace, enum table table, struct bytes key, size_t where)
{
	struct store *store;
	struct store_batch batch = {0};
	struct buffer *value = &keyspace->text;
	uint64_t ticket;
	keyspace_close(keyspace);
	assert_ok(store_open(&keyspace->config.store, &store));
	assert_ok(store_get(store, table, key, value));
	if (where == WHOLE_ROW) {
		store_batch_delete(&batch, table, key);
	} else {
		value->data[where == LAST_BYTE ? value->size - 1 : where] ^= 1;
		store_batch_put(&batch, table, key, buffer_bytes(value));
	}
	assert_ok(store_write(store, &batch, &ticket));
	assert_ok(store_close(store));
	store_batch_free(&batch);
}

static void damage_record(struct keyspace *keyspace, int64_t revision, bool tombstone, size_t where)
{
	const struct row_key key = row_key_of((struct revision){revision, 0}, tombstone);
	damage(keyspace, TABLE_REVISIONS, row_key_bytes(&key), where);
}

static uint32_t alarms_of(const struct keyspace *keyspace)
{
	struct store_status status;
	store_status(mvcc_store(keyspace->mvcc), &status);
	return status.alarms;
}

static void a_damaged_value_fails_its_readers_alone(void **state)
{
	struct keyspace *keyspace = *state;
	struct view *live;
	struct row row = {0};
	keyspace_play(keyspace, "a=old b=1 c=1; a=new; -c");
	damage_record(keyspace, 3, false, LAST_BYTE);
	damage_record(keyspace, 4, true, LAST_BYTE);
	keyspace_reopen(keyspace);
	assert_int_equal(alarms_of(keyspace), ALARM_CORRUPT);
	assert_ok(view_open(keyspace->mvcc, VIEW_LIVE, 0, &live));
	assert_error(view_get(live, BYTES("a"), &row), ERR_CORRUPT);
	assert_error(view_get(live, BYTES("c"), &row), ERR_NOT_FOUND);
	assert_ok(view_get(live, BYTES("b"), &row));
	assert_string_equal(keyspace_at(keyspace, 2), "a=old b=1 c=1");
	assert_error(mvcc_hash(keyspace->mvcc, 4, &(uint32_t){0}, &(int64_t){0}), ERR_CORRUPT);

	keyspace_play(keyspace, "a=mended");
	assert_ok(view_get(live, BYTES("a"), &row));
	assert_int_equal(row.record.version, 3);
	view_close(live);
	row_free(&row);
	assert_ok(mvcc_compact(keyspace->mvcc, 5));
	keyspace_reopen(keyspace);
	assert_int_equal(alarms_of(keyspace), 0);
	assert_string_equal(keyspace_rows(keyspace), "2:b=1 5:a=mended");
}

static void a_damaged_note_fails_its_readers_alone(void **state)
{
	struct keyspace *keyspace = *state;
	assert_ok(unversioned_write(
		keyspace->mvcc,
		&(struct unversioned){UNVERSIONED_INLINE, BYTES("a"), BYTES("1"), 0}));
	assert_ok(unversioned_write(
		keyspace->mvcc,
		&(struct unversioned){UNVERSIONED_INLINE, BYTES("b"), BYTES("2"), 0}));
	damage(keyspace, TABLE_UNVERSIONED, BYTES("\1a"), LAST_BYTE);
	keyspace_reopen(keyspace);
	assert_int_equal(alarms_of(keyspace), ALARM_CORRUPT);
	assert_error(
		unversioned_get(keyspace->mvcc, UNVERSIONED_INLINE, BYTES("a"), &keyspace->text),
		ERR_CORRUPT);
	assert_ok(unversioned_get(keyspace->mvcc, UNVERSIONED_INLINE, BYTES("b"), &keyspace->text));
}

static void what_leaves_the_present_in_doubt_is_refused(void **state)
{
	(void)state;
	const struct row_key newest = row_key_of((struct revision){3, 0}, false);
	const struct {
		enum table table;
		struct bytes key;
		size_t where;
	} cases[] = {
		{TABLE_REVISIONS, row_key_bytes(&newest), FIRST_KEY_BYTE},
		{TABLE_REVISIONS, row_key_bytes(&newest), WHOLE_ROW},
		{TABLE_META, HEAD_KEY, LAST_BYTE},
		{TABLE_META, HEAD_KEY, WHOLE_ROW},
		{TABLE_TAGS, BYTES("t"), LAST_BYTE},
		{TABLE_TAGS, BYTES("t"), WHOLE_ROW},
		{TABLE_LEASES, BYTES("\0\0\0\0\0\0\0\7"), LAST_BYTE},
		{TABLE_LEASES, BYTES("\0\0\0\0\0\0\0\7"), WHOLE_ROW},
	};
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		void *fixture = NULL;
		assert_int_equal(keyspace_on_disk(&fixture), 0);
		struct keyspace *keyspace = fixture;
		keyspace_play(keyspace, "a=old; a=new");
		assert_ok(tag_create(keyspace->mvcc, BYTES("t"), 2));
		assert_ok(lease_grant(keyspace->mvcc, 7, 600, &(struct lease_info){0}));
		damage(keyspace, cases[i].table, cases[i].key, cases[i].where);
		assert_error(mvcc_open(&keyspace->config, &keyspace->mvcc), ERR_CORRUPT);
		assert_non_null(strstr(error_message(ERR_CORRUPT), "revfs check"));
		assert_int_equal(keyspace_remove(&fixture), 0);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		DISK_TEST(a_damaged_value_fails_its_readers_alone),
		DISK_TEST(a_damaged_note_fails_its_readers_alone),
		cmocka_unit_test(what_leaves_the_present_in_doubt_is_refused),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
