/*
 * Piece trees that grow, shrink and are punched across all their levels, and the counts
 * they leave.
 */
#include <stdlib.h>

#include "store/refcount_repair.h"
#include "store/store_internal.h"
#include "tests/unit/store_fixture.h"

#define MARKS_MAX 8
#define VERSIONS 5
#define ROUNDS 3000

/* A file of zeros, but for a few bytes that are 'x'. */
struct sparse {
	uint64_t size;
	uint64_t marks[MARKS_MAX];
	size_t mark_count;
	struct value value;
};

/* Near a border between the pieces of some level, or anywhere within that level's reach. */
static uint64_t pick_offset(struct store_fixture *fixture)
{
	const uint64_t span = level_span((unsigned)fixture_random(fixture, 5)) * CHUNK_SIZE;
	const uint64_t offset =
		fixture_random(fixture, 2) == 0
			? fixture_random(fixture, span)
			: excess(span * fixture_random(fixture, 3) + fixture_random(fixture, 3), 1);
	return smaller(offset, VALUE_SIZE_MAX - 1);
}

static void drop_marks(struct sparse *file, uint64_t from, uint64_t to)
{
	size_t kept = 0;
	for (size_t i = 0; i < file->mark_count; i++)
		if (file->marks[i] < from || file->marks[i] >= to)
			file->marks[kept++] = file->marks[i];
	file->mark_count = kept;
}

static void edit(struct store_fixture *fixture, struct content *content, struct sparse *file)
{
	const uint64_t kind = fixture_random(fixture, 3);
	const uint64_t offset = pick_offset(fixture);
	if (kind == 0 && file->mark_count < MARKS_MAX) {
		MUST(content_write(content, offset, BYTES("x")));
		drop_marks(file, offset, offset + 1);
		file->marks[file->mark_count++] = offset;
		file->size = larger(file->size, offset + 1);
	} else if (kind == 1) {
		MUST(content_resize(content, offset));
		drop_marks(file, offset, VALUE_SIZE_MAX);
		file->size = offset;
	} else {
		const uint64_t size = pick_offset(fixture);
		MUST(content_punch(content, offset, size));
		drop_marks(file, offset, offset + size);
	}
}

/* Reads all that is no hole. */
static void expect_marks(struct content *content, const struct sparse *file)
{
	static uint8_t chunk[CHUNK_SIZE];
	size_t got;
	size_t found = 0;
	assert_int_equal(content_size(content), file->size);
	for (uint64_t at = 0; content_seek(content, at, false, &at) == OK; at += got) {
		MUST(content_read(content, at, chunk, sizeof chunk, &got));
		for (const uint8_t *mark = chunk;
		     (mark = memchr(mark, 'x', got - (size_t)(mark - chunk))) != NULL; mark++)
			found++;
	}
	assert_int_equal(found, file->mark_count);
	for (size_t i = 0; i < file->mark_count; i++) {
		MUST(content_read(content, file->marks[i], chunk, 1, &got));
		assert_int_equal(chunk[0], 'x');
	}
}

static void expect_right_counts(struct store *store, const struct sparse *versions)
{
	uint64_t blobs[VERSIONS];
	size_t count = 0;
	for (size_t i = 0; i < VERSIONS; i++)
		if (versions[i].value.blob != 0)
			blobs[count++] = versions[i].value.blob;
	MUST(store_sync(store));
	assert_int_equal(count_findings(store, blobs, count), 0);
}

static void edits_at_huge_offsets_leave_right_counts(void **state)
{
	struct store_fixture *fixture = *state;
	struct store *store = fixture->store;
	struct sparse versions[VERSIONS] = {0};
	for (int round = 1; round <= ROUNDS; round++) {
		struct sparse file = versions[fixture_random(fixture, VERSIONS)];
		if (file.value.blob == 0 || fixture_random(fixture, 8) == 0)
			file = (struct sparse){0};
		struct content *content;
		MUST(content_open(store, &file.value, &content));
		do {
			edit(fixture, content, &file);
			if (fixture_random(fixture, 3) == 0)
				MUST(content_seal(content, &file.value));
		} while (fixture_random(fixture, 2) == 0);
		MUST(content_seal(content, &file.value));
		expect_marks(content, &file);
		struct sparse *replaced = &versions[fixture_random(fixture, VERSIONS)];
		retain_blob(store, file.value.blob);
		release_blob(store, replaced->value.blob);
		*replaced = file;
		content_close(content);
		if (round % 100 == 0)
			expect_right_counts(store, versions);
	}
	for (size_t i = 0; i < VERSIONS; i++)
		release_blob(store, versions[i].value.blob);
	MUST(store_sync(store));
	assert_int_equal(count_rows(store, TABLE_CHUNKS), 1);
	assert_int_equal(store->blobs.chunks.file.map.used, 0);
}

static uint64_t save_holes(struct store *store)
{
	struct content *content;
	struct value value;
	MUST(content_open(store, &(struct value){0}, &content));
	MUST(content_resize(content, MIB));
	MUST(content_seal(content, &value));
	retain_blob(store, value.blob);
	content_close(content);
	return value.blob;
}

/* Yields what a check then finds. */
static size_t reopen_and_mend(struct store_fixture *fixture, const uint64_t *blobs, size_t count,
			      enum error damage)
{
	fixture_reopen(fixture);
	for (size_t i = 0; i < count; i++)
		store_count_blob_reference(fixture->store, blobs[i]);
	(void)store_report(fixture->store, damage);
	MUST(store_repair_refcounts(fixture->store));
	return count_findings(fixture->store, blobs, count);
}

static void a_surplus_is_mended_only_while_no_damage_is_known(void **state)
{
	struct store_fixture *fixture = *state;
	const uint64_t blob = save_holes(fixture->store);
	retain_blob(fixture->store, blob);
	retain_blob(fixture->store, blob);
	assert_int_equal(reopen_and_mend(fixture, &blob, 1, ERR_CORRUPT), 1);
	assert_int_equal(reopen_and_mend(fixture, &blob, 1, OK), 0);
}

static void other_wrong_counts_are_not_hidden(void **state)
{
	struct store_fixture *fixture = *state;
	static const uint8_t data[2 * CHUNK_SIZE];
	const uint64_t too_low = save_holes(fixture->store);
	const uint64_t with_chunks = save_blob(fixture->store, bytes_of(data, sizeof data)).blob;
	retain_blob(fixture->store, with_chunks);
	const uint64_t blobs[] = {too_low, too_low, with_chunks};
	assert_int_equal(reopen_and_mend(fixture, blobs, COUNT_OF(blobs), OK), 2);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_MEMORY(edits_at_huge_offsets_leave_right_counts),
		ON_DISK(a_surplus_is_mended_only_while_no_damage_is_known),
		ON_DISK(other_wrong_counts_are_not_hidden),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
