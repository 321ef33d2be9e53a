/* Replaying a member's write-ahead log, on data directories that are built here and then hurt. */
#include <fcntl.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cmocka.h>
#undef fail

#include "fs/cli/store/dump_member.h"
#include "mvcc/crc32c.h"
#include "mvcc/etcd/files/bbolt_writer.h"
#include "mvcc/etcd/files/member.pb-c.h"
#include "mvcc/etcd/files/snapshot.h"
#include "mvcc/etcd/schema/messages.h"
#include "mvcc/view.h"
#include "store/base/varint.h"

#define FIRST_SEGMENT "member/wal/0000000000000000-0000000000000000.wal"
#define SECOND_SEGMENT "member/wal/0000000000000001-0000000000000002.wal"
#define THIRD_SEGMENT "member/wal/0000000000000002-0000000000000003.wal"
#define SNAP_FILE "member/snap/0000000000000001-0000000000000001.snap"

struct log {
	struct buffer bytes;
	uint32_t checksum;
	unsigned short *seed; /* if set, data is changed at random before it gets its checksum */
};

static void append_packed(struct buffer *out, const void *message)
{
	const size_t size = protobuf_c_message_get_packed_size(message);
	if (size > 0)
		protobuf_c_message_pack(message, buffer_extend(out, size));
}

static void mutate(struct buffer *bytes, unsigned short seed[3])
{
	static const uint8_t edges[] = {0, 1, 2, 8, 0x12, 0x22, 0x32, 0x7f, 0x80, 0xff};
	if (bytes->size == 0)
		return;
	uint8_t *byte = bytes->data + (size_t)nrand48(seed) % bytes->size;
	if (nrand48(seed) % 2 == 0)
		*byte ^= (uint8_t)(1 << nrand48(seed) % 8);
	else
		*byte = edges[(size_t)nrand48(seed) % COUNT_OF(edges)];
}

/* `message` may be NULL. */
static void add_record(struct log *log, Member__Record__Type type, const void *message)
{
	struct buffer data = {0};
	Member__Record record = MEMBER__RECORD__INIT;
	if (message != NULL)
		append_packed(&data, message);
	if (log->seed != NULL && nrand48(log->seed) % 12 == 0)
		mutate(&data, log->seed);
	record.type = type;
	record.checksum = log->checksum = crc32c_extend(log->checksum, buffer_bytes(&data));
	record.data = binary_of_bytes(buffer_bytes(&data));
	const uint64_t size = member__record__get_packed_size(&record);
	const uint64_t padding = (8 - size % 8) % 8;
	const uint64_t length = htole64(size | (padding > 0 ? (0x80 | padding) << 56 : 0));
	buffer_append(&log->bytes, bytes_of(&length, sizeof length));
	append_packed(&log->bytes, &record);
	buffer_append(&log->bytes, bytes_of("\0\0\0\0\0\0\0", padding));
	buffer_free(&data);
}

static void begin_segment(struct log *log)
{
	buffer_clear(&log->bytes);
	add_record(log, MEMBER__RECORD__TYPE__CHECKSUM, NULL);
}

static void add_entry(struct log *log, uint64_t index, struct bytes data)
{
	Member__Entry entry = MEMBER__ENTRY__INIT;
	entry.index = index;
	entry.term = 1;
	entry.data = binary_of_bytes(data);
	add_record(log, MEMBER__RECORD__TYPE__ENTRY, &entry);
}

static void add_put(struct log *log, uint64_t index, const char *key)
{
	struct buffer data = {0};
	buffer_printf(&data, "\x22%c\x0a%c%s", (int)strlen(key) + 2, (int)strlen(key), key);
	add_entry(log, index, buffer_bytes(&data));
	buffer_free(&data);
}

static void add_commit(struct log *log, uint64_t commit)
{
	Member__State state = MEMBER__STATE__INIT;
	state.term = 1;
	state.commit = commit;
	add_record(log, MEMBER__RECORD__TYPE__STATE, &state);
}

static void save(const char *path, struct bytes bytes)
{
	const int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0600);
	assert_int_equal(write(fd, bytes.data, bytes.size), bytes.size);
	assert_int_equal(close(fd), 0);
}

/* The test runs in a data directory whose db is empty. */
static int enter_directory(void **state)
{
	char *path;
	const char *parent = getenv("TMPDIR");
	assert_true(asprintf(&path, "%s/member.XXXXXX", parent != NULL ? parent : "/tmp") > 0);
	assert_non_null(mkdtemp(path));
	assert_int_equal(chdir(path), 0);
	assert_int_equal(mkdir("member", 0700), 0);
	assert_int_equal(mkdir("member/wal", 0700) | mkdir("member/snap", 0700), 0);
	struct bolt_writer writer = {.fd = open("member/snap/db", O_RDWR | O_CREAT, 0600)};
	static const char *const buckets[] = {"key", "lease", "meta"};
	for (size_t i = 0; i < COUNT_OF(buckets); i++)
		assert_int_equal(
			bolt_write(&writer, bytes_of_string(buckets[i]), BYTES(""), BYTES("")), OK);
	assert_int_equal(bolt_writer_finish(&writer), OK);
	assert_int_equal(close(writer.fd), 0);
	bolt_writer_free(&writer);
	*state = path;
	return 0;
}

static int leave_directory(void **state)
{
	static const char *const files[] = {FIRST_SEGMENT, SECOND_SEGMENT,   THIRD_SEGMENT,
					    SNAP_FILE,	   "member/snap/db", "member/snap",
					    "member/wal",  "member"};
	for (size_t i = 0; i < COUNT_OF(files); i++)
		(void)remove(files[i]);
	const int result = chdir("/") | rmdir(*state);
	free(*state);
	return result;
}

static size_t append_key(void *keys, const struct key_state *state)
{
	buffer_append(keys, state->key);
	return WALK_NEXT;
}

/* `keys` are the live ones, joined. */
static struct snapshot_summary assert_keys(const char *keys)
{
	struct snapshot_summary summary;
	struct buffer found = {0};
	struct mvcc *mvcc;
	struct view *view;
	assert_int_equal(snapshot_open(".", NULL, &summary, &mvcc), OK);
	assert_int_equal(view_open(mvcc, VIEW_LIVE, 0, &view), OK);
	assert_int_equal(view_walk(view, (struct key_range){BYTES("\0"), BYTES("\0")},
				   WALK_LIVE_KEYS, append_key, &found),
			 OK);
	assert_string_equal(buffer_string(&found), keys);
	buffer_free(&found);
	view_close(view);
	assert_int_equal(mvcc_close(mvcc), OK);
	return summary;
}

static void assert_refused(enum error expected, const char *cause)
{
	struct snapshot_summary summary;
	struct mvcc *mvcc;
	assert_int_equal(snapshot_open(".", NULL, &summary, &mvcc), expected);
	if (strstr(error_message(expected), cause) == NULL)
		assert_string_equal(error_message(expected), cause);
}

static void a_later_entry_replaces_all_from_its_index_on(void **state)
{
	(void)state;
	static const struct {
		const char *indexes; /* the entries put a, b, c and so on */
		const char *keys;
	} cases[] = {{"1232", "ad"},   {"123323", "aef"},  {"1234342", "ag"},
		     {"123242", "af"}, {"1232343", "adg"}, {"12122", "ce"}};
	struct log log = {0};
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		begin_segment(&log);
		for (size_t j = 0; cases[i].indexes[j] != '\0'; j++)
			add_put(&log, (uint64_t)(cases[i].indexes[j] - '0'),
				(char[]){(char)('a' + j), 0});
		add_commit(&log, 1);
		save(FIRST_SEGMENT, buffer_bytes(&log.bytes));
		const struct snapshot_summary summary = assert_keys(cases[i].keys);
		assert_int_equal(summary.log.entries, strlen(cases[i].keys));
		assert_int_equal(summary.log.uncommitted, strlen(cases[i].keys) - 1);
		assert_int_equal(summary.log.certain_revision, 2);
	}
	buffer_free(&log.bytes);
}

static void a_log_that_is_cut_anywhere_gives_its_whole_records(void **state)
{
	(void)state;
	struct log log = {0};
	size_t ends[3];
	begin_segment(&log);
	for (size_t i = 0; i < COUNT_OF(ends); i++) {
		ends[i] = log.bytes.size;
		add_put(&log, i + 1, (char[]){(char)('a' + i), 0});
	}
	for (size_t size = ends[0]; size < log.bytes.size; size++) {
		const size_t whole = (size_t)(size >= ends[1]) + (size >= ends[2]);
		save(FIRST_SEGMENT, bytes_of(log.bytes.data, size));
		const bool torn = assert_keys((const char *[]){"", "a", "ab"}[whole]).log.torn;
		assert_int_equal(torn, size != ends[whole]);
	}
	buffer_free(&log.bytes);
}

static void segments_must_be_whole_in_order_and_chained(void **state)
{
	(void)state;
	struct log log = {0};
	begin_segment(&log);
	add_put(&log, 1, "a");
	save(FIRST_SEGMENT, buffer_bytes(&log.bytes));
	const size_t first_size = log.bytes.size;
	const uint32_t chained = log.checksum;
	for (uint32_t error = 2; error-- > 0;) {
		log.checksum = chained + error;
		begin_segment(&log);
		add_put(&log, 2, "b");
		save(SECOND_SEGMENT, buffer_bytes(&log.bytes));
		if (error != 0)
			assert_refused(ERR_CORRUPT, "does not continue the checksum");
	}
	(void)assert_keys("ab");
	assert_int_equal(rename(SECOND_SEGMENT, THIRD_SEGMENT), 0);
	assert_refused(ERR_CORRUPT, "is missing");
	assert_int_equal(rename(THIRD_SEGMENT, SECOND_SEGMENT), 0);
	assert_int_equal(truncate(FIRST_SEGMENT, (off_t)first_size - 1), 0);
	assert_refused(ERR_CORRUPT, "is cut short");
	buffer_free(&log.bytes);
}

static void missing_entries_and_unknown_requests_are_refused(void **state)
{
	(void)state;
	struct log log = {0};
	begin_segment(&log);
	add_put(&log, 1, "a");
	add_commit(&log, 3);
	save(FIRST_SEGMENT, buffer_bytes(&log.bytes));
	assert_refused(ERR_CORRUPT, "lacks entries 2 to 3");
	add_put(&log, 3, "c");
	save(FIRST_SEGMENT, buffer_bytes(&log.bytes));
	assert_refused(ERR_CORRUPT, "lacks entries 2 to 2");
	add_entry(&log, 2, BYTES("\x9a\x06\0"));
	save(FIRST_SEGMENT, buffer_bytes(&log.bytes));
	assert_refused(ERR_FORMAT, "newer etcd");
	buffer_free(&log.bytes);
}

/* A put of `k` inside that many transactions. It is built backwards, to take linear time. */
static void add_nested_put(struct log *log, size_t depth)
{
	struct buffer data = {0};
	struct buffer head = {0};
	buffer_append(&data, BYTES("k\1\x0a\3\x12"));
	for (size_t level = 0; level < 2 * depth; level++) {
		buffer_clear(&head);
		buffer_append_byte(&head, level % 2 == 0	  ? 0x12
					  : level + 1 < 2 * depth ? 0x22
								  : 0x32);
		varint_append(&head, data.size);
		while (head.size > 0)
			buffer_append_byte(&data, head.data[--head.size]);
	}
	while (data.size > 0)
		buffer_append_byte(&head, data.data[--data.size]);
	add_entry(log, 1, buffer_bytes(&head));
	buffer_free(&head);
	buffer_free(&data);
}

static void nesting_is_followed_as_deep_as_etcd_allows_and_never_overflows(void **state)
{
	(void)state;
	struct log log = {0};
	begin_segment(&log);
	add_nested_put(&log, 128);
	save(FIRST_SEGMENT, buffer_bytes(&log.bytes));
	(void)assert_keys("k");
	add_nested_put(&log, 100000);
	save(FIRST_SEGMENT, buffer_bytes(&log.bytes));
	assert_refused(ERR_CORRUPT, "does not decode");
	buffer_free(&log.bytes);
}

/* From the user u, whose right to write the keys from a to z they set up. */
static void add_every_kind(struct log *log)
{
#define SENDER "\xa2\x06\x05\x12\x01u\x18\x09"
	const struct bytes requests[] = {
		BYTES("\x12\x03PUT\x1a\x02/0\x28\0"),
		BYTES("\xe2\x44\x06\x0a\x04root"),
		BYTES("\x82\x45\x0c\x0a\x04root\x12\x04root"),
		BYTES("\xe2\x44\x03\x0a\x01u"),
		BYTES("\x82\x4b\x03\x0a\x01r"),
		BYTES("\x9a\x4b\x0d\x0a\x01r\x12\x08\x08\x02\x12\x01\x61\x1a\x01z"),
		BYTES("\x9a\x4b\x08\x0a\x01r\x12\x03\x12\x01z"),
		BYTES("\xa2\x4b\x06\x0a\x01r\x12\x01z"),
		BYTES("\x82\x45\x06\x0a\x01u\x12\x01r"),
		BYTES("\xc2\x3e\0"),
		BYTES("\x42\x04\x08\x3c\x10\x07"),
		BYTES("\x22\x08\x0a\x01k\x12\x01v\x18\x07" SENDER),
		BYTES("\x22\x07\x0a\x01k\x28\x01\x30\x01" SENDER),
		BYTES("\x22\x03\x0a\x01z" SENDER),
		BYTES("\x32\x1d\x0a\x07\x08\x01\x1a\x01k\x20\x01\x12\x05\x12\x03\x0a\x01m\x12\x0b"
		      "\x22\x09"
		      "\x12\x07\x0a\x05\x0a\x01k\x20\x02" SENDER),
		BYTES("\x2a\x06\x0a\x01\x61\x12\x01\x63" SENDER),
		BYTES("\x3a\x02\x08\x03"),
		BYTES("\x52\x06\x08\x01\x10\x01\x18\x01"),
		BYTES("\x4a\x02\x08\x07" SENDER),
	};
	Member__SnapshotMark mark = MEMBER__SNAPSHOT_MARK__INIT;
	mark.index = mark.term = 1;
	begin_segment(log);
	add_record(log, MEMBER__RECORD__TYPE__SNAPSHOT, &mark);
	for (size_t i = 0; i < COUNT_OF(requests); i++)
		add_entry(log, i + 1, requests[i]);
	add_commit(log, 12);
}

static void save_snap_file(unsigned short seed[3])
{
	struct buffer data = {0};
	struct buffer packed = {0};
	Member__SnapFile file = MEMBER__SNAP_FILE__INIT;
	buffer_append(&data, BYTES("\x12\x08\x0a\x02\x08\x05\x10\x01\x18\x01"));
	mutate(&data, seed);
	file.data = binary_of_bytes(buffer_bytes(&data));
	file.checksum = crc32c_extend(0, buffer_bytes(&data));
	append_packed(&packed, &file);
	save(SNAP_FILE, buffer_bytes(&packed));
	buffer_free(&data);
	buffer_free(&packed);
}

static enum error dump_to_nowhere(bool json)
{
	assert_int_equal(fflush(stdout), 0);
	const int kept = dup(STDOUT_FILENO);
	const int nowhere = open("/dev/null", O_WRONLY);
	assert_int_equal(dup2(nowhere, STDOUT_FILENO), STDOUT_FILENO);
	const enum error error = dump_member(".", json);
	assert_int_equal(fflush(stdout), 0);
	assert_int_equal(dup2(kept, STDOUT_FILENO), STDOUT_FILENO);
	assert_int_equal(close(kept) | close(nowhere), 0);
	return error;
}

static void a_fuzzed_log_is_refused_or_wholly_readable(void **state)
{
	(void)state;
	const char *rounds_text = getenv("FUZZ_ROUNDS");
	const char *seed_text = getenv("FUZZ_SEED");
	const long rounds = rounds_text != NULL ? strtol(rounds_text, NULL, 10) : 800;
	unsigned short seed[3] = {seed_text != NULL ? (unsigned short)strtol(seed_text, NULL, 10)
						    : 1};
	struct log log = {0};
	long refused = 0;
	add_every_kind(&log);
	save(FIRST_SEGMENT, buffer_bytes(&log.bytes));
	assert_int_equal(assert_keys("m").revision, 5);
	for (long round = 0; round < rounds; round++) {
		struct snapshot_summary summary;
		struct mvcc *mvcc;
		uint32_t hash;
		int64_t compacted;
		log.seed = round % 4 != 0 ? seed : NULL;
		add_every_kind(&log);
		if (log.seed == NULL)
			mutate(&log.bytes, seed);
		save(FIRST_SEGMENT, buffer_bytes(&log.bytes));
		save_snap_file(seed);
		const enum error dumped = dump_to_nowhere(round % 3 == 0);
		assert_true(dumped == OK || dumped == ERR_CORRUPT);
		const enum error error = snapshot_open(".", NULL, &summary, &mvcc);
		if (error != OK) {
			assert_true(error == ERR_CORRUPT || error == ERR_FORMAT);
			refused++;
			continue;
		}
		assert_int_equal(mvcc_hash(mvcc, summary.revision, &hash, &compacted), OK);
		assert_int_equal(mvcc_close(mvcc), OK);
	}
	assert_in_range(refused, 1, rounds - 1);
	buffer_free(&log.bytes);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, enter_directory, leave_directory)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(a_later_entry_replaces_all_from_its_index_on),
		TEST(a_log_that_is_cut_anywhere_gives_its_whole_records),
		TEST(segments_must_be_whole_in_order_and_chained),
		TEST(missing_entries_and_unknown_requests_are_refused),
		TEST(nesting_is_followed_as_deep_as_etcd_allows_and_never_overflows),
		TEST(a_fuzzed_log_is_refused_or_wholly_readable),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
