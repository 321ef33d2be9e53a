/* Side keys: which attributes need one, and what is made of one that anybody may have written. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "mvcc/etcd/schema/side_key.h"

/* It defines a `fail` of its own. */
#undef fail
#include <cmocka.h>

#define NOW_MS 5000

static struct file_attrs plain_attrs(uint32_t mode)
{
	const struct timespec unset = {.tv_nsec = UTIME_OMIT};
	return (struct file_attrs){.mode = mode,
				   .uid = MOUNT_OWNER,
				   .gid = MOUNT_OWNER,
				   .atime = unset,
				   .mtime = unset,
				   .ctime = unset};
}

/* The attributes of a file made at revision 5 and last put at 7. */
static struct file_attrs attrs_from(struct bytes value, int64_t side_revision)
{
	struct record file = {.key = BYTES("/f"), .at.main = 7, .create_revision = 5};
	const struct record side = {.at.main = side_revision, .value = value_of_bytes(value)};
	side_key_apply(&file, &side, NOW_MS);
	return file.attrs;
}

static void defaults_need_no_side_key(void **state)
{
	(void)state;
	struct file_attrs file = plain_attrs(S_IFREG | 0644);
	const struct file_attrs directory = plain_attrs(S_IFDIR | 0755);
	assert_int_equal(side_key_need(BYTES("/f"), &file), SIDE_NONE);
	assert_int_equal(side_key_need(BYTES("/d/"), &directory), SIDE_NONE);
	assert_int_equal(side_key_need(BYTES("/d/"), &file), SIDE_NEEDED);
	file.mtime = (struct timespec){.tv_sec = 1};
	assert_int_equal(side_key_need(BYTES("/f"), &file), SIDE_NEEDED);
	file.file_id = 9;
	assert_int_equal(side_key_need(BYTES("/f"), &file), SIDE_IDENTITY);
	file.uid = 0;
	assert_int_equal(side_key_need(BYTES("/f"), &file), SIDE_NEEDED);
}

static void encode_example(struct buffer *value)
{
	struct file_attrs attrs = plain_attrs(S_IFLNK | 0777);
	attrs.uid = 0;
	attrs.links = 2;
	attrs.file_id = UINT64_MAX;
	attrs.mtime = (struct timespec){.tv_sec = -3, .tv_nsec = 999999999};
	attrs.target = BYTES("a\nb mode=0");
	attrs.xattrs = BYTES("\0\n");
	side_key_encode(&attrs, value);
}

static void attributes_come_back_as_they_went(void **state)
{
	(void)state;
	struct buffer value = {0};
	encode_example(&value);
	const struct file_attrs got = attrs_from(buffer_bytes(&value), 7);
	assert_int_equal(got.mode, S_IFLNK | 0777);
	assert_int_equal(got.uid, 0);
	assert_int_equal(got.gid, MOUNT_OWNER);
	assert_int_equal(got.links, 2);
	assert_int_equal(got.file_id, UINT64_MAX);
	assert_true(got.mtime.tv_sec == -3 && got.mtime.tv_nsec == 999999999);
	assert_int_equal(got.ctime.tv_sec, NOW_MS / 1000);
	assert_true(bytes_equal(got.target, BYTES("a\nb mode=0")));
	assert_true(bytes_equal(got.xattrs, BYTES("\0\n")));
	buffer_free(&value);
}

static void an_older_side_key_counts_only_within_the_generation(void **state)
{
	(void)state;
	const struct bytes value = BYTES("mode=0100600 future=word mtime=1 mtime_ns=0");
	assert_int_equal(attrs_from(value, 7).mtime.tv_sec, 1);
	assert_int_equal(attrs_from(value, 5).mtime.tv_sec, NOW_MS / 1000);
	assert_int_equal(attrs_from(value, 5).mode, S_IFREG | 0600);
	assert_int_equal(attrs_from(value, 4).mode, 0);
}

static void a_malformed_side_key_gives_the_defaults(void **state)
{
	(void)state;
	static const char *const values[] = {
		"",
		"mode",
		"mode=",
		"mode=0600",
		"mode=0100608",
		"mode=0170644",
		"mode=040755",
		"mode=0120777",
		"mode=0120777 target=2\na",
		"mode=0100644 target=1\na",
		"mode=0100644 uid=4294967296",
		"mode=0100644 mtime_ns=1000000000",
		"mode=0100644 inode=99999999999999999999999999",
	};
	for (size_t i = 0; i < COUNT_OF(values); i++)
		assert_int_equal(attrs_from(bytes_of_string(values[i]), 7).mode, 0);
}

static void a_mangled_side_key_never_points_outside_itself(void **state)
{
	(void)state;
	unsigned seed = 1;
	struct buffer example = {0};
	encode_example(&example);
	for (int round = 0; round < 20000; round++) {
		const size_t size = example.size - (size_t)rand_r(&seed) % 4;
		uint8_t *value = malloc(size);
		assert_non_null(value);
		memcpy(value, example.data, size);
		for (int edits = rand_r(&seed) % 4; edits > 0; edits--)
			value[(size_t)rand_r(&seed) % size] =
				(uint8_t) "09= \n-x"[rand_r(&seed) % 8];
		const struct file_attrs got = attrs_from(bytes_of(value, size), 7);
		assert_true(got.mode == 0 || got.xattrs.data + got.xattrs.size <= value + size);
		free(value);
	}
	buffer_free(&example);
}

static void a_range_of_keys_has_a_range_of_side_keys(void **state)
{
	(void)state;
	struct buffer memory = {0};
	struct key_range sides;
	assert_int_equal(
		side_key_range((struct key_range){BYTES("b"), BYTES("\0")}, &memory, &sides), OK);
	assert_true(key_range_holds(sides, BYTES(SIDE_PREFIX "\xff\xff")));
	assert_false(key_range_holds(sides, BYTES(SIDE_PREFIX "a")));
	assert_false(key_range_holds(sides, BYTES(FENCE_KEY)));
	assert_int_equal(side_key_range((struct key_range){.key = BYTES("b")}, &memory, &sides),
			 OK);
	assert_true(key_range_holds(sides, BYTES(SIDE_PREFIX "b")));
	assert_false(key_range_holds(sides, BYTES(SIDE_PREFIX "ba")));
	buffer_free(&memory);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(defaults_need_no_side_key),
		cmocka_unit_test(attributes_come_back_as_they_went),
		cmocka_unit_test(an_older_side_key_counts_only_within_the_generation),
		cmocka_unit_test(a_malformed_side_key_gives_the_defaults),
		cmocka_unit_test(a_mangled_side_key_never_points_outside_itself),
		cmocka_unit_test(a_range_of_keys_has_a_range_of_side_keys),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
