/* Changes, compares, drafts and leases, by etcd's rules. */
#include <sys/stat.h>

#include "tests/unit/keyspace_support.h"

static const struct change plain;

static void apply_one(struct view *view, struct operation operation)
{
	struct outcome outcome;
	assert_ok(view_apply(view, &(struct change){.operations = &operation, .operation_count = 1},
			     &outcome));
}

static void a_change_is_one_revision_or_none(void **state)
{
	static const struct {
		const char *operations;
		enum error error;
		int64_t revision;
		const char *shown;
	} steps[] = {
		{"", OK, 1, ""},
		{"a=1", OK, 2, "a=1"},
		{"a=1", OK, 3, "a=1"},
		{"-b", OK, 3, "a=1"},
		{"b=2 c=3 d=4", OK, 4, "a=1 b=2 c=3 d=4"},
		{"-d..a", OK, 4, "a=1 b=2 c=3 d=4"},
		{"e=1 f=1 e=2", ERR_INVALID, 4, "a=1 b=2 c=3 d=4"},
		{"e=1 -d..f", ERR_INVALID, 4, "a=1 b=2 c=3 d=4"},
		{"-e e=1", ERR_INVALID, 4, "a=1 b=2 c=3 d=4"},
		{"e=1 =2", ERR_INVALID, 4, "a=1 b=2 c=3 d=4"},
		{"-a e=1 b=9 f=1@7", ERR_NOT_FOUND, 4, "a=1 b=2 c=3 d=4"},
		{"-a..c -b..d -a d=", OK, 5, "d="},
	};
	struct keyspace *keyspace = *state;
	for (size_t i = 0; i < COUNT_OF(steps); i++) {
		assert_error(keyspace_try(keyspace, NULL, steps[i].operations, plain, NULL),
			     steps[i].error);
		assert_int_equal(mvcc_revision(keyspace->mvcc), steps[i].revision);
		assert_string_equal(keyspace_at(keyspace, 0), steps[i].shown);
	}
	assert_string_equal(keyspace_rows(keyspace),
			    "2:a=1 3:a=1 4:b=2 4:c=3 4:d=4 5:-a 5:-b 5:-c 5:d=");
	assert_error(
		keyspace_try(keyspace, NULL, "z=1", (struct change){.expected_revision = 4}, NULL),
		ERR_CONFLICT);
	assert_ok(
		keyspace_try(keyspace, NULL, "z=1", (struct change){.expected_revision = 5}, NULL));
}

static void compares_follow_etcd(void **state)
{
	static const struct {
		const char *key;
		const char *end;
		enum compare_target target;
		enum compare_relation relation;
		int64_t number;
		const char *value;
		bool holds;
	} cases[] = {
		{"a", "", COMPARE_VERSION, COMPARE_EQUAL, 2, "", true},
		{"a", "", COMPARE_CREATE, COMPARE_LESS, 3, "", true},
		{"a", "", COMPARE_MOD, COMPARE_GREATER, 3, "", false},
		{"a", "", COMPARE_VALUE, COMPARE_GREATER, 0, "2", true},
		{"a", "", COMPARE_VALUE, COMPARE_NOT_EQUAL, 0, "22", false},
		{"b", "", COMPARE_LEASE, COMPARE_LESS, 0, "", true},
		{"c", "", COMPARE_VERSION, COMPARE_EQUAL, 1, "", true}, /* a new generation */
		{"c", "", COMPARE_CREATE, COMPARE_EQUAL, 5, "", true},
		{"gone", "", COMPARE_MOD, COMPARE_EQUAL, 0, "", true},
		{"gone", "", COMPARE_VALUE, COMPARE_EQUAL, 0, "", false},
		{"gone", "", COMPARE_VALUE, COMPARE_NOT_EQUAL, 0, "x", false},
		{"a", "z", COMPARE_MOD, COMPARE_LESS, 6, "", true},
		{"a", "z", COMPARE_MOD, COMPARE_LESS, 5, "", false},
		{"x", "z", COMPARE_VERSION, COMPARE_GREATER, 0, "", false},
	};
	struct keyspace *keyspace = *state;
	struct lease_info lease;
	assert_ok(lease_grant(keyspace->mvcc, -7, 600, &lease));
	keyspace_play(keyspace, "a=1 b=1@-7 c=1 gone=1; a=22; -c -gone; c=2");
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		const struct compare compare = {
			{bytes_of_string(cases[i].key), bytes_of_string(cases[i].end)},
			cases[i].target,
			cases[i].relation,
			cases[i].number,
			bytes_of_string(cases[i].value)};
		struct outcome outcome;
		assert_ok(keyspace_try(keyspace, NULL, "",
				       (struct change){.compares = &compare, .compare_count = 1},
				       &outcome));
		if (outcome.succeeded != cases[i].holds)
			fail_msg("case %zu", i);
	}
}

static void keys_and_values_work_up_to_their_limits(void **state)
{
	static uint8_t large[KEY_SIZE_MAX + 1] = {[KEY_SIZE_MAX - 1] = 1};
	struct keyspace *keyspace = *state;
	const struct bytes longest = bytes_of(large, KEY_SIZE_MAX);
	struct operation put = {.range.key = bytes_of(large, sizeof large),
				.value = value_of_bytes(longest)};
	struct compare compare = {{.key = longest}, COMPARE_VALUE, COMPARE_EQUAL, 0, longest};
	struct change change = {.operations = &put, .operation_count = 1};
	struct outcome outcome;
	assert_error(mvcc_apply(keyspace->mvcc, &change, &outcome), ERR_NAME_TOO_LONG);
	put.range.key = longest;
	assert_ok(mvcc_apply(keyspace->mvcc, &change, &outcome));
	keyspace_reopen(keyspace);

	change = (struct change){.compares = &compare, .compare_count = 1};
	assert_ok(mvcc_apply(keyspace->mvcc, &change, &outcome));
	assert_true(outcome.succeeded);
	compare.relation = COMPARE_GREATER;
	compare.value.size--;
	assert_ok(mvcc_apply(keyspace->mvcc, &change, &outcome));
	assert_true(outcome.succeeded);
}

static void a_raw_put_keeps_what_a_regular_file_can(void **state)
{
	static const struct {
		struct file_attrs before;
		uint32_t mode;
		bool renumbered;
	} cases[] = {
		{{.mode = S_IFREG | 0600, .uid = 5, .file_id = 9}, S_IFREG | 0600, false},
		{{.mode = S_IFDIR | 0700, .uid = 5, .file_id = 9}, S_IFDIR | 0700, false},
		{{.mode = S_IFREG | 0600, .uid = 5, .file_id = 9, .links = 2},
		 S_IFREG | 0600,
		 true},
		{{.mode = S_IFCHR | 0640, .uid = 5, .file_id = 9, .device = 3},
		 S_IFREG | 0640,
		 true},
		{{.mode = S_IFLNK | 0777, .uid = 5, .target = {(const uint8_t *)"t", 1}},
		 S_IFREG | 0644,
		 false},
	};
	struct keyspace *keyspace = *state;
	struct view *live;
	struct row row = {0};
	assert_ok(view_open(keyspace->mvcc, VIEW_LIVE, 0, &live));
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		apply_one(live,
			  (struct operation){.range.key = BYTES("f"), .attrs = cases[i].before});
		keyspace_play(keyspace, "f=raw");
		assert_ok(view_get(live, BYTES("f"), &row));
		const struct file_attrs *attrs = &row.record.attrs;
		assert_int_equal(attrs->mode, cases[i].mode);
		assert_int_equal(attrs->file_id != cases[i].before.file_id, cases[i].renumbered);
		assert_int_equal(attrs->file_id == 0, cases[i].before.file_id == 0);
		assert_int_equal(attrs->uid, 5);
		assert_int_equal(attrs->links + attrs->device + attrs->target.size, 0);
		assert_true(attrs->mtime.tv_sec > 0);
	}
	row_free(&row);
	view_close(live);
}

static size_t list_children(void *text, const struct key_state *key)
{
	const size_t slash = bytes_find(key->key, '/');
	buffer_printf(text, "%.*s%s ", (int)slash, key->key.data, key->deleted ? "(deleted)" : "");
	return slash < key->key.size ? slash + 1 : WALK_NEXT;
}

static const char *children(struct keyspace *keyspace, struct view *view, enum walk_scope scope)
{
	buffer_clear(&keyspace->text);
	assert_ok(view_walk(view, ALL_KEYS, scope, list_children, &keyspace->text));
	return buffer_string(&keyspace->text);
}

static void a_draft_is_private_until_its_change_is_applied(void **state)
{
	struct keyspace *keyspace = *state;
	const struct unversioned notes[] = {{UNVERSIONED_INLINE, BYTES("n"), BYTES("old"), false},
					    {UNVERSIONED_INLINE, BYTES("n"), BYTES("new"), false}};
	struct view *draft;
	struct change change;
	struct outcome outcome;
	keyspace_play(keyspace, "a/1=1 a/2=1 b=1 c/1=1 c/2=1 e=1");
	assert_ok(view_open(keyspace->mvcc, VIEW_TRANSACTION, 0, &draft));
	assert_ok(keyspace_try(keyspace, draft, "a/0=2 a/3=2 b=2 d/1=2 d/2=2 t=2", plain, NULL));
	assert_ok(keyspace_try(keyspace, draft, "-c..d -t -a/3",
			       (struct change){.unversioned = notes, .unversioned_count = 2},
			       NULL));
	keyspace_play(keyspace, "-e z=3");
	assert_ok(mvcc_compact(keyspace->mvcc, 3));

	assert_string_equal(keyspace_shown(keyspace, draft),
			    "a/0=2 a/1=1 a/2=1 b=2 d/1=2 d/2=2 e=1");
	assert_string_equal(children(keyspace, draft, WALK_LIVE_KEYS), "a b d e ");
	assert_string_equal(children(keyspace, draft, WALK_WITH_DELETED), "a b c(deleted) d e ");
	assert_string_equal(keyspace_at(keyspace, 0), "a/1=1 a/2=1 b=1 c/1=1 c/2=1 z=3");
	assert_error(
		unversioned_get(keyspace->mvcc, UNVERSIONED_INLINE, BYTES("n"), &keyspace->text),
		ERR_NOT_FOUND);

	assert_ok(view_pending_change(draft, &change));
	assert_int_equal(change.operation_count, 6);
	assert_ok(mvcc_apply(keyspace->mvcc, &change, &outcome));
	view_close(draft);
	assert_string_equal(keyspace_at(keyspace, 4), "a/0=2 a/1=1 a/2=1 b=2 d/1=2 d/2=2 z=3");
	assert_ok(unversioned_get(keyspace->mvcc, UNVERSIONED_INLINE, BYTES("n"), &keyspace->text));
	assert_string_equal(buffer_string(&keyspace->text), "new");
}

static bool mark_letter(void *letters, const struct record *record)
{
	((char *)letters)[record->key.data[0] - 'a'] = (char)record->key.data[0];
	return true;
}

static void assert_links(struct view *view, const char *key, const char *expected)
{
	char letters[] = ".....";
	struct row row = {0};
	assert_ok(view_get(view, bytes_of_string(key), &row));
	assert_ok(view_links(view, &row.record, mark_letter, letters));
	assert_string_equal(letters, expected);
	row_free(&row);
}

static void every_name_of_a_file_is_found(void **state)
{
	struct keyspace *keyspace = *state;
	struct operation puts[5];
	struct change change = {.operations = puts, .operation_count = COUNT_OF(puts)};
	struct outcome outcome;
	struct view *live;
	struct view *draft;
	for (uint32_t i = 0; i < COUNT_OF(puts); i++)
		puts[i] = (struct operation){
			.range.key = bytes_of(&"abcde"[i], 1),
			.attrs = {.mode = S_IFREG, .file_id = 7 + i % 2, .links = 3 - i % 2}};
	assert_ok(view_open(keyspace->mvcc, VIEW_LIVE, 0, &live));
	assert_ok(view_apply(live, &change, &outcome));
	assert_links(live, "c", "a.c.e");

	assert_ok(view_open(keyspace->mvcc, VIEW_TRANSACTION, 0, &draft));
	assert_ok(keyspace_try(keyspace, draft, "a=raw", plain, NULL));
	assert_links(draft, "e", "..c.e");
	assert_links(draft, "a", "a....");
	assert_ok(view_apply(draft, &change, &outcome));
	assert_links(draft, "d", ".b.d.");
	assert_ok(view_pending_change(draft, &change));
	assert_ok(view_apply(live, &change, &outcome));
	view_close(draft);
	assert_ok(mvcc_compact(keyspace->mvcc, 3));
	assert_string_equal(keyspace_rows(keyspace), "3:a= 3:c= 3:e= 3:b= 3:d=");

	keyspace_play(keyspace, "-c; z=");
	assert_ok(mvcc_compact(keyspace->mvcc, 5));
	assert_links(live, "e", "a...e");
	assert_links(live, "b", ".b.d.");
	view_close(live);
}

static void a_lease_takes_its_keys_in_one_revision(void **state)
{
	struct keyspace *keyspace = *state;
	struct lease_info info;
	struct view *live;
	assert_ok(lease_grant(keyspace->mvcc, -5, 600, &info));
	assert_error(lease_grant(keyspace->mvcc, -5, 600, &info), ERR_EXISTS);
	assert_error(lease_grant(keyspace->mvcc, 0, 9000000001, &info), ERR_RANGE);
	assert_int_equal(mvcc_revision(keyspace->mvcc), 1);
	keyspace_play(keyspace, "c=1@-5 b=1@-5 a=1@-5; b=2");
	assert_ok(view_open(keyspace->mvcc, VIEW_LIVE, 0, &live));
	apply_one(live, (struct operation){.range.key = BYTES("c"), .keep_lease = true});
	view_close(live);

	/* etcd once lost negative IDs at a restart. */
	keyspace_reopen(keyspace);
	assert_ok(lease_renew(keyspace->mvcc, -5, &info));
	assert_int_equal(info.remaining_seconds, 600);
	assert_ok(lease_revoke(keyspace->mvcc, -5, AUTHOR_NOBODY));
	assert_string_equal(keyspace_rows(keyspace), "2:c=1 2:b=1 2:a=1 3:b=2 4:c= 5:-a 5:-c");
	keyspace_reopen(keyspace);
	assert_error(lease_renew(keyspace->mvcc, -5, &info), ERR_NOT_FOUND);
}

static void a_lease_expires_after_a_restart_too(void **state)
{
	struct keyspace *keyspace = *state;
	struct lease_info info;
	assert_ok(lease_grant(keyspace->mvcc, 1, -1, &info));
	assert_int_equal(info.granted_seconds, 2);
	assert_ok(lease_grant(keyspace->mvcc, 2, 600, &info));
	keyspace_play(keyspace, "a=1@1 b=1@2");
	keyspace_reopen(keyspace);
	keyspace_await_rows(keyspace, "2:a=1 2:b=1 3:-a");
}

static void a_read_only_keyspace_refuses_every_change(void **state)
{
	struct keyspace *keyspace = *state;
	struct lease_info info;
	keyspace_play(keyspace, "a=1");
	keyspace->config.read_only = true;
	keyspace_reopen(keyspace);
	assert_error(keyspace_try(keyspace, NULL, "a=2", plain, NULL), ERR_READ_ONLY);
	assert_error(mvcc_compact(keyspace->mvcc, 2), ERR_READ_ONLY);
	assert_error(tag_create(keyspace->mvcc, BYTES("t"), 2), ERR_READ_ONLY);
	assert_error(lease_grant(keyspace->mvcc, 0, 5, &info), ERR_READ_ONLY);
	assert_string_equal(keyspace_at(keyspace, 0), "a=1");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		MEMORY_TEST(a_change_is_one_revision_or_none),
		MEMORY_TEST(compares_follow_etcd),
		DISK_TEST(keys_and_values_work_up_to_their_limits),
		MEMORY_TEST(a_raw_put_keeps_what_a_regular_file_can),
		MEMORY_TEST(a_draft_is_private_until_its_change_is_applied),
		MEMORY_TEST(every_name_of_a_file_is_found),
		DISK_TEST(a_lease_takes_its_keys_in_one_revision),
		DISK_TEST(a_lease_expires_after_a_restart_too),
		DISK_TEST(a_read_only_keyspace_refuses_every_change),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
