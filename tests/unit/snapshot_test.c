/* The snapshot reader, on bbolt files that are built here and then hurt. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cmocka.h>
#include <openssl/sha.h>
#undef fail

#include "mvcc/etcd/files/snapshot.h"
#include "mvcc/etcd/schema/rpc.pb-c.h"
#include "mvcc/lease.h"

#define PAGE ((size_t)512)
#define LEASE_ID INT64_C(-5)

/* The pages of the sample. The last leaf overflows into one more. */
enum {
	META_0,
	META_1,
	BUCKETS,
	BRANCH,
	LEAF_0,
	LEAF_1,
	LEAF_2,
	LEAF_OVERFLOW,
	PAGE_COUNT
};

struct image {
	uint8_t bytes[PAGE_COUNT * PAGE + SHA256_DIGEST_LENGTH];
	size_t size;
};

struct leaf {
	uint8_t *page;
	size_t filled;
	size_t end;
};

static void poke(uint8_t *at, uint64_t number, size_t width)
{
	const uint16_t narrow = (uint16_t)number;
	const uint32_t middle = (uint32_t)number;
	memcpy(at,
	       width == 2   ? (const void *)&narrow
	       : width == 4 ? (const void *)&middle
			    : &number,
	       width);
}

static struct leaf begin_page(uint8_t *page, uint64_t id, uint16_t flags, size_t count)
{
	poke(page, id, 8);
	poke(page + 8, flags, 2);
	poke(page + 10, count, 2);
	return (struct leaf){.page = page, .end = 16 + 16 * count};
}

static void add_entry(struct leaf *leaf, uint32_t flags, struct bytes key, struct bytes value)
{
	const size_t at = 16 + 16 * leaf->filled++;
	poke(leaf->page + at, flags, 4);
	poke(leaf->page + at + 4, leaf->end - at, 4);
	poke(leaf->page + at + 8, key.size, 4);
	poke(leaf->page + at + 12, value.size, 4);
	memcpy(leaf->page + leaf->end, key.data, key.size);
	memcpy(leaf->page + leaf->end + key.size, value.data, value.size);
	leaf->end += key.size + value.size;
}

static struct bytes revision_text(uint8_t text[18], uint64_t main, uint64_t sub, bool tombstone)
{
	be64_store(text, main);
	text[8] = '_';
	be64_store(text + 9, sub);
	text[17] = 't';
	return bytes_of(text, tombstone ? 18 : 17);
}

/* A version of 0 makes a tombstone. */
static void add_row(struct leaf *leaf, struct revision at, char key, int64_t created,
		    int64_t version, size_t size)
{
	uint8_t name[] = {'/', (uint8_t)key};
	uint8_t value[PAGE];
	uint8_t packed[2 * PAGE];
	uint8_t text[18];
	Etcd__KeyValue message = ETCD__KEY_VALUE__INIT;
	memset(value, '0' + (int)at.main, size);
	message.key = (ProtobufCBinaryData){sizeof name, name};
	if (version > 0) {
		message.value = (ProtobufCBinaryData){size, value};
		message.create_revision = created;
		message.mod_revision = at.main;
		message.version = version;
		message.lease = key == 'c' ? LEASE_ID : 0;
	}
	add_entry(leaf, 0, revision_text(text, (uint64_t)at.main, (uint64_t)at.sub, version == 0),
		  bytes_of(packed, etcd__key_value__pack(&message, packed)));
}

static void seal_meta(uint8_t *page)
{
	uint64_t hash = UINT64_C(0xcbf29ce484222325);
	for (size_t i = 16; i < 72; i++)
		hash = (hash ^ page[i]) * UINT64_C(0x100000001b3);
	poke(page + 72, hash, 8);
}

static void add_inline_bucket(struct leaf *top, struct bytes name, struct bytes key,
			      struct bytes value)
{
	uint8_t bucket[PAGE] = {0};
	struct leaf inside = begin_page(bucket + 16, 0, 2, 1);
	add_entry(&inside, 0, key, value);
	add_entry(top, 1, name, bytes_of(bucket, 16 + inside.end));
}

static void add_buckets(struct image *image, uint64_t scheduled)
{
	uint8_t root[16] = {0};
	uint8_t text[18];
	struct leaf top = begin_page(image->bytes + BUCKETS * PAGE, BUCKETS, 2, 3);
	poke(root, BRANCH, 8);
	add_entry(&top, 1, BYTES("key"), bytes_of(root, sizeof root));
	add_inline_bucket(&top, BYTES("lease"), BYTES("\xff\xff\xff\xff\xff\xff\xff\xfb"),
			  BYTES("\x08\xfb\xff\xff\xff\xff\xff\xff\xff\xff\x01\x10\x3c"));
	add_inline_bucket(&top, BYTES("meta"), BYTES("scheduledCompactRev"),
			  revision_text(text, scheduled, 0, false));
}

/* Six rows up to revision 7, as an earlier compaction might leave them: /b and /c are live. */
static struct image sample(uint64_t scheduled)
{
	struct image image = {.size = PAGE_COUNT * PAGE};
	for (size_t id = META_0; id <= META_1; id++) {
		uint8_t *page = begin_page(image.bytes + id * PAGE, id, 4, 0).page;
		poke(page + 16, 0xED0CDAED, 4);
		poke(page + 20, 2, 4);
		poke(page + 24, PAGE, 4);
		poke(page + 32, BUCKETS, 8);
		poke(page + 56, PAGE_COUNT, 8);
		poke(page + 64, 10 - id, 8);
		seal_meta(page);
	}
	add_buckets(&image, scheduled);
	uint8_t *branch = begin_page(image.bytes + BRANCH * PAGE, BRANCH, 1, 3).page;
	struct leaf leaves[3];
	for (size_t i = 0; i < 3; i++) {
		poke(branch + 16 + 16 * i + 8, LEAF_0 + i, 8);
		leaves[i] = begin_page(image.bytes + (LEAF_0 + i) * PAGE, LEAF_0 + i, 2, 2);
	}
	poke(leaves[2].page + 12, 1, 4);
	add_row(&leaves[0], (struct revision){3, 0}, 'z', 0, 0, 0);
	add_row(&leaves[0], (struct revision){4, 0}, 'a', 2, 2, 5);
	add_row(&leaves[1], (struct revision){5, 0}, 'b', 5, 1, 5);
	add_row(&leaves[1], (struct revision){5, 1}, 'c', 5, 1, 0);
	add_row(&leaves[2], (struct revision){6, 0}, 'b', 5, 2, 500);
	add_row(&leaves[2], (struct revision){7, 0}, 'a', 0, 0, 0);
	return image;
}

static void append_digest(struct image *image)
{
	SHA256(image->bytes, image->size, image->bytes + image->size);
	image->size += SHA256_DIGEST_LENGTH;
}

static enum error load(const struct image *image, struct snapshot_summary *summary,
		       struct mvcc **mvcc)
{
	char path[64];
	const int fd = memfd_create("snapshot", MFD_CLOEXEC);
	assert_int_equal(write(fd, image->bytes, image->size), image->size);
	(void)snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
	const enum error error = snapshot_open(path, NULL, summary, mvcc);
	assert_int_equal(close(fd), 0);
	return error;
}

static struct snapshot_summary summary_of(const struct image *image)
{
	struct snapshot_summary summary;
	struct mvcc *mvcc;
	assert_int_equal(load(image, &summary, &mvcc), OK);
	assert_int_equal(mvcc_close(mvcc), OK);
	return summary;
}

static void assert_refused(const struct image *image, enum error expected, const char *cause)
{
	struct snapshot_summary summary;
	struct mvcc *mvcc;
	assert_int_equal(load(image, &summary, &mvcc), expected);
	if (strstr(error_message(expected), cause) == NULL)
		assert_string_equal(error_message(expected), cause);
}

static void rows_and_leases_arrive_under_their_numbers(void **state)
{
	(void)state;
	const struct image image = sample(0);
	struct snapshot_summary summary;
	struct lease_info lease;
	struct mvcc *mvcc;
	struct view *view;
	struct row row = {0};
	assert_int_equal(load(&image, &summary, &mvcc), OK);
	assert_int_equal(summary.revision, 7);
	assert_int_equal(summary.keys, 2);
	assert_int_equal(summary.versions, 6);
	assert_true(summary.from_member);
	assert_int_equal(view_open(mvcc, VIEW_SNAPSHOT, 6, &view), OK);
	assert_int_equal(view_get(view, BYTES("/a"), &row), OK);
	assert_int_equal(row.record.create_revision, 2);
	assert_int_equal(row.record.version, 2);
	assert_int_equal(view_get(view, BYTES("/b"), &row), OK);
	assert_int_equal(row.record.value.size, 500);
	assert_int_equal(view_get(view, BYTES("/c"), &row), OK);
	assert_int_equal(row.record.at.sub, 1);
	assert_int_equal(row.record.lease, LEASE_ID);
	assert_int_equal(lease_describe(mvcc, LEASE_ID, &lease, NULL, NULL), OK);
	assert_int_equal(lease.granted_seconds, 60);
	row_free(&row);
	view_close(view);
	assert_int_equal(mvcc_close(mvcc), OK);
}

static void a_scheduled_compaction_is_finished(void **state)
{
	(void)state;
	const struct image image = sample(6);
	const struct snapshot_summary summary = summary_of(&image);
	assert_int_equal(summary.compact_revision, 6);
	assert_int_equal(summary.versions, 4);
}

static void the_revision_is_never_below_the_compact_revision(void **state)
{
	(void)state;
	const struct image image = sample(9);
	const struct snapshot_summary summary = summary_of(&image);
	assert_int_equal(summary.revision, 9);
	assert_int_equal(summary.versions, 2);
}

static void either_meta_page_is_enough_and_the_newer_counts(void **state)
{
	(void)state;
	for (size_t id = META_0; id <= META_1; id++) {
		struct image image = sample(0);
		memset(image.bytes + id * PAGE, 0, PAGE);
		assert_int_equal(summary_of(&image).revision, 7);
		image.bytes[(1 - id) * PAGE + 33] ^= 1;
		assert_refused(&image, ERR_CORRUPT, "neither meta page");

		image = sample(0);
		poke(image.bytes + id * PAGE + 32, LEAF_0, 8);
		poke(image.bytes + id * PAGE + 64, 1, 8);
		seal_meta(image.bytes + id * PAGE);
		assert_int_equal(summary_of(&image).revision, 7);
	}
}

static void each_kind_of_damage_is_named(void **state)
{
	(void)state;
	static const struct {
		size_t at, width;
		uint64_t number;
		const char *cause;
	} cases[] = {
		{BRANCH * PAGE + 24, 8, BRANCH, "loops"},
		{BRANCH * PAGE + 40, 8, LEAF_0, "loops"},
		{BRANCH * PAGE + 24, 8, PAGE_COUNT, "outside the data"},
		{BRANCH * PAGE + 24, 8, META_1, "outside the data"},
		{BRANCH * PAGE + 24, 8, LEAF_2, "out of order"},
		{LEAF_1 * PAGE, 8, LEAF_0, "another number"},
		{LEAF_1 * PAGE + 8, 2, 16, "neither a branch nor a leaf"},
		{LEAF_1 * PAGE + 10, 2, 60000, "more entries"},
		{LEAF_1 * PAGE + 10, 2, 0, "is empty"},
		{LEAF_1 * PAGE + 12, 4, UINT32_MAX, "longer than"},
		{LEAF_1 * PAGE + 16, 4, 1, "wrong kind"},
		{LEAF_1 * PAGE + 28, 4, UINT32_MAX, "out of place"},
		{LEAF_1 * PAGE + 36, 4, 16, "out of place"},
		{LEAF_1 * PAGE + 65, 2, UINT16_MAX, "does not decode"},
	};
	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		struct image image = sample(0);
		poke(image.bytes + cases[i].at, cases[i].number, cases[i].width);
		assert_refused(&image, ERR_CORRUPT, cases[i].cause);
	}
}

static void every_truncation_is_refused(void **state)
{
	(void)state;
	struct image image = sample(0);
	append_digest(&image);
	assert_false(summary_of(&image).from_member);
	for (image.size--; image.size > 80; image.size--)
		if (image.size != PAGE_COUNT * PAGE)
			assert_refused(&image, ERR_CORRUPT, "truncated");
	image.size = 0;
	assert_refused(&image, ERR_FORMAT, "not an etcd snapshot");
}

static void the_digest_catches_a_changed_value(void **state)
{
	(void)state;
	struct image image = sample(0);
	append_digest(&image);
	image.bytes[LEAF_OVERFLOW * PAGE] ^= 1;
	assert_refused(&image, ERR_CORRUPT, "SHA-256");
}

static void the_file_of_another_program_is_foreign(void **state)
{
	(void)state;
	struct image image = sample(0);
	*(uint8_t *)memmem(image.bytes, image.size, "key", 3) = 'j';
	assert_refused(&image, ERR_FORMAT, "no bucket 'key'");
}

/* Changes a few places, mostly where a page keeps its structure. */
static void mutate(struct image *image, unsigned short seed[3])
{
	static const uint64_t edges[] = {0,  1,	 2,   3,   7,	       8,
					 16, 17, 511, 512, 0x7fffffff, UINT64_MAX};
	for (long left = 1 + nrand48(seed) % 3; left > 0; left--) {
		const size_t reach = nrand48(seed) % 4 == 0 ? PAGE : 160;
		const size_t page = (size_t)nrand48(seed) % PAGE_COUNT;
		const size_t at = page * PAGE + (size_t)nrand48(seed) % reach;
		const size_t width = (size_t)2 << nrand48(seed) % 3;
		if (nrand48(seed) % 2 == 0)
			image->bytes[at] ^= (uint8_t)(1 << nrand48(seed) % 8);
		else
			poke(image->bytes + at / width * width,
			     edges[(size_t)nrand48(seed) % COUNT_OF(edges)], width);
	}
	seal_meta(image->bytes);
}

static long number_from_environment(const char *name, long otherwise)
{
	const char *text = getenv(name);
	return text != NULL ? strtol(text, NULL, 10) : otherwise;
}

static void a_fuzzed_file_is_refused_or_wholly_readable(void **state)
{
	(void)state;
	const long rounds = number_from_environment("FUZZ_ROUNDS", 1500);
	unsigned short seed[3] = {(unsigned short)number_from_environment("FUZZ_SEED", 1)};
	long refused = 0;
	for (long round = 0; round < rounds; round++) {
		struct image image = sample((uint64_t)(nrand48(seed) % 9));
		struct snapshot_summary summary;
		struct mvcc *mvcc;
		uint32_t hash;
		int64_t compacted;
		mutate(&image, seed);
		const enum error error = load(&image, &summary, &mvcc);
		if (error != OK) {
			assert_true(error == ERR_CORRUPT || error == ERR_FORMAT);
			refused++;
			continue;
		}
		assert_int_equal(mvcc_hash(mvcc, summary.revision, &hash, &compacted), OK);
		assert_int_equal(mvcc_close(mvcc), OK);
	}
	assert_in_range(refused, 1, rounds - 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(rows_and_leases_arrive_under_their_numbers),
		cmocka_unit_test(a_scheduled_compaction_is_finished),
		cmocka_unit_test(the_revision_is_never_below_the_compact_revision),
		cmocka_unit_test(either_meta_page_is_enough_and_the_newer_counts),
		cmocka_unit_test(each_kind_of_damage_is_named),
		cmocka_unit_test(every_truncation_is_refused),
		cmocka_unit_test(the_digest_catches_a_changed_value),
		cmocka_unit_test(the_file_of_another_program_is_foreign),
		cmocka_unit_test(a_fuzzed_file_is_refused_or_wholly_readable),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
