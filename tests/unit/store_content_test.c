/* Contents and blobs, against plain memory. */
#include <stdlib.h>

#include "store/blob/editor.h"
#include "store/store_internal.h"
#include "tests/unit/store_fixture.h"

#define MODEL_MAX (5 * MIB) /* past the span of one branch */
#define EDIT_MAX (300 * KIB)
#define VERSIONS 4

struct version {
	struct value value;
	struct buffer bytes;
};

struct model {
	struct content *content;
	uint8_t *bytes; /* zeros from `size` on */
	size_t size;
	uint8_t *scratch;
	struct version versions[VERSIONS];
};

/* Favours the borders of chunks, and the sizes around the inline limit. */
static size_t pick(struct store_fixture *fixture, size_t bound)
{
	const uint64_t number = fixture_random(fixture, bound);
	switch (fixture_random(fixture, 5)) {
	case 0:
		return number / CHUNK_SIZE * CHUNK_SIZE;
	case 1:
		return number % (VALUE_INLINE_MAX + 100);
	case 2:
		return number % (3 * CHUNK_SIZE);
	default:
		return number;
	}
}

static void edit(struct store_fixture *fixture, struct model *model)
{
	const uint64_t kind = fixture_random(fixture, 10);
	const size_t offset = kind == 0 ? smaller(model->size, MODEL_MAX - EDIT_MAX)
					: pick(fixture, MODEL_MAX - EDIT_MAX);
	const size_t size = pick(fixture, EDIT_MAX);
	if (kind < 7) {
		fixture_fill(fixture, model->bytes + offset, size);
		if (kind % 2 == 1)
			memset(model->bytes + offset, 'a' + (int)kind, size / 2);
		MUST(content_write(model->content, offset, bytes_of(model->bytes + offset, size)));
		model->size = size > 0 ? larger(model->size, offset + size) : model->size;
	} else if (kind < 9) {
		MUST(content_punch(model->content, offset, size));
		memset(model->bytes + offset, 0, size);
	} else {
		MUST(content_resize(model->content, offset));
		memset(model->bytes + offset, 0, excess(model->size, offset));
		model->size = offset;
	}
}

static void compare_read(struct store_fixture *fixture, const struct model *model)
{
	const size_t offset = pick(fixture, model->size + 1);
	const size_t size = pick(fixture, EDIT_MAX);
	size_t got;
	MUST(content_read(model->content, offset, model->scratch, size, &got));
	assert_int_equal(content_size(model->content), model->size);
	assert_int_equal(got, smaller(size, model->size - offset));
	assert_true(memcmp(model->scratch, model->bytes + offset, got) == 0);
}

/* Every hole holds zeros, and the rest is what the content says it has allocated. */
static void compare_holes(const struct model *model)
{
	uint64_t allocated = 0;
	for (uint64_t hole = 0, data; hole < model->size;) {
		if (content_seek(model->content, hole, false, &data) == ERR_PAST_END)
			data = model->size;
		assert_true(data == hole || (model->bytes[hole] == 0 &&
					     memcmp(model->bytes + hole, model->bytes + hole + 1,
						    data - hole - 1) == 0));
		if (data == model->size)
			break;
		MUST(content_seek(model->content, data, true, &hole));
		allocated += round_up(hole - data, CHUNK_SIZE);
	}
	assert_int_equal(content_allocated(model->content), smaller(allocated, model->size));
}

static void drop_version(struct store_fixture *fixture, struct version *version)
{
	expect_bytes(fixture->store, &version->value, buffer_bytes(&version->bytes));
	release_blob(fixture->store, version->value.blob);
	buffer_free(&version->bytes);
}

static void save_version(struct store_fixture *fixture, struct model *model)
{
	struct version *version = &model->versions[fixture_random(fixture, VERSIONS)];
	drop_version(fixture, version);
	MUST(content_seal(model->content, &version->value));
	retain_blob(fixture->store, version->value.blob);
	assert_int_equal(version->value.blob != 0, model->size > VALUE_INLINE_MAX);
	MUST(buffer_set(&version->bytes, bytes_of(model->bytes, model->size)));
	expect_bytes(fixture->store, &version->value, buffer_bytes(&version->bytes));
	version->value.data = version->bytes.data;
	if (fixture_random(fixture, 3) > 0)
		return;
	content_close(model->content);
	if (fixture_random(fixture, 4) == 0)
		fixture_reopen(fixture);
	MUST(content_open(fixture->store, &version->value, &model->content));
}

static void expect_no_chunks(struct store_fixture *fixture)
{
	MUST(store_sync(fixture->store));
	assert_int_equal(count_rows(fixture->store, TABLE_CHUNKS), 1);
	uint64_t size;
	MUST(file_size(fixture->store->blobs.chunks.file.fd, FILE_CHUNKS, &size));
	assert_int_equal(size, 0);
	assert_int_equal(fixture->store->space.claimed, 0);
	assert_int_equal(fixture->store->blobs.buffered_chunks, 0);
	assert_int_equal(fixture_status(fixture).alarms, 0);
}

static void edits_match_the_model_and_leave_older_versions_alone(void **state)
{
	struct store_fixture *fixture = *state;
	struct model model = {.bytes = calloc(1, MODEL_MAX), .scratch = malloc(EDIT_MAX)};
	assert_true(model.bytes != NULL && model.scratch != NULL);
	MUST(content_open(fixture->store, &(struct value){0}, &model.content));
	for (int round = 0; round < 800; round++) {
		edit(fixture, &model);
		compare_read(fixture, &model);
		if (fixture_random(fixture, 10) == 0)
			compare_holes(&model);
		if (fixture_random(fixture, 12) == 0)
			save_version(fixture, &model);
	}
	content_close(model.content);
	MUST(store_sync(fixture->store));
	uint64_t blobs[VERSIONS];
	size_t count = 0;
	for (size_t i = 0; i < VERSIONS; i++)
		if (model.versions[i].value.blob != 0)
			blobs[count++] = model.versions[i].value.blob;
	assert_int_equal(count_findings(fixture->store, blobs, count), 0);
	for (size_t i = 0; i < VERSIONS; i++)
		drop_version(fixture, &model.versions[i]);
	expect_no_chunks(fixture);
	free(model.bytes);
	free(model.scratch);
}

static struct bytes noise(struct store_fixture *fixture, struct buffer *memory, size_t size)
{
	buffer_clear(memory);
	fixture_fill(fixture, buffer_extend(memory, size), size);
	return buffer_bytes(memory);
}

static void appends_share_all_but_the_last_chunk(void **state)
{
	struct store_fixture *fixture = *state;
	struct buffer memory = {0};
	struct value value = save_blob(fixture->store, noise(fixture, &memory, 8 * MIB - 2000));
	const struct value first = value;
	const uint64_t before = fixture_status(fixture).in_use;
	for (int i = 0; i < 30; i++) {
		struct content *content;
		MUST(content_open(fixture->store, &value, &content));
		MUST(content_write(content, value.size, BYTES("one more line\n")));
		MUST(content_seal(content, &value));
		retain_blob(fixture->store, value.blob);
		content_close(content);
	}
	MUST(store_sync(fixture->store));
	assert_in_range(fixture_status(fixture).in_use - before, 1, 32 * CHUNK_SIZE);
	expect_bytes(fixture->store, &first, buffer_bytes(&memory));
	buffer_free(&memory);
}

static void the_largest_file_takes_no_room_and_grows_no_further(void **state)
{
	struct store_fixture *fixture = *state;
	struct content *content;
	struct value value;
	uint64_t found;
	MUST(content_open(fixture->store, &(struct value){0}, &content));
	MUST(content_write(content, VALUE_SIZE_MAX - 3, BYTES("end")));
	MUST_FAIL(ERR_FILE_TOO_BIG, "1 TiB",
		  content_write(content, VALUE_SIZE_MAX - 2, BYTES("far")));
	MUST_FAIL(ERR_FILE_TOO_BIG, "1 TiB", content_write(content, UINT64_MAX, BYTES("far")));
	MUST_FAIL(ERR_FILE_TOO_BIG, "1 TiB", content_resize(content, VALUE_SIZE_MAX + 1));
	MUST(content_seal(content, &value));
	assert_int_equal(value.size, VALUE_SIZE_MAX);
	assert_int_equal(value.allocated, CHUNK_SIZE);
	assert_in_range(fixture_status(fixture).in_use, 1, CHUNK_SIZE);
	MUST(content_seek(content, 0, false, &found));
	assert_int_equal(found, VALUE_SIZE_MAX - CHUNK_SIZE);
	char end[8];
	size_t got;
	MUST(content_read(content, VALUE_SIZE_MAX - 4, end, sizeof end, &got));
	assert_true(bytes_equal(bytes_of(end, got), BYTES("\0end")));
	content_close(content);
	expect_no_chunks(fixture);
}

static void a_change_of_size_alone_makes_another_blob(void **state)
{
	struct store_fixture *fixture = *state;
	struct buffer memory = {0};
	struct value value = save_blob(fixture->store, noise(fixture, &memory, 20000));
	struct content *content;
	MUST(content_open(fixture->store, &value, &content));
	for (uint64_t size = 30000; size < 60000; size += 10000) {
		const uint64_t earlier = value.blob;
		MUST(content_seal(content, &value));
		assert_int_equal(value.blob, earlier);
		MUST(content_resize(content, size));
		MUST(content_seal(content, &value));
		assert_true(value.blob > earlier);
	}
	content_close(content);
	buffer_free(&memory);
}

static void an_open_content_outlives_its_last_record(void **state)
{
	struct store_fixture *fixture = *state;
	struct buffer memory = {0};
	const struct value value = save_blob(fixture->store, noise(fixture, &memory, MIB));
	struct content *content;
	MUST(content_open(fixture->store, &value, &content));
	release_blob(fixture->store, value.blob);
	MUST(store_sync(fixture->store));
	expect_bytes(fixture->store, &value, buffer_bytes(&memory));
	content_close(content);
	expect_no_chunks(fixture);

	MUST_FAIL(ERR_COMPACTED, "compacted", content_open(fixture->store, &value, &content));
	struct store_batch batch = {0};
	store_batch_put(&batch, TABLE_TAGS, BYTES("late"), BYTES(""));
	store_batch_retain(&batch, value.blob);
	MUST_FAIL(ERR_COMPACTED, "compacted", store_write(fixture->store, &batch, NULL));
	assert_int_equal(count_rows(fixture->store, TABLE_TAGS), 0);
	fixture_reopen(fixture);
	assert_true(save_blob(fixture->store, buffer_bytes(&memory)).blob > value.blob);
	store_batch_free(&batch);
	buffer_free(&memory);
}

static void a_crash_leaks_no_chunk_of_unsaved_content(void **state)
{
	struct store_fixture *fixture = *state;
	struct buffer memory = {0};
	struct content *content;
	struct value sealed;
	MUST(content_open(fixture->store, &(struct value){0}, &content));
	MUST(content_write(content, 0, noise(fixture, &memory, MIB)));
	MUST(content_seal(content, &sealed));
	MUST(content_write(content, MIB, buffer_bytes(&memory)));
	MUST(store_sync(fixture->store));
	fixture_read_file(fixture, FILE_CHUNKS, &memory);
	assert_int_equal(memory.size, 2 * MIB);
	blobs_pause(&fixture->store->blobs);
	content_close(content);
	fixture_crash(fixture);
	fixture_write_file(fixture, FILE_CHUNKS, buffer_bytes(&memory));
	fixture_reopen(fixture);
	expect_no_chunks(fixture);
	buffer_free(&memory);
}

static void text_is_compressed_and_noise_is_not(void **state)
{
	struct store_fixture *fixture = *state;
	const struct block_map *map = &fixture->store->blobs.chunks.file.map;
	struct buffer memory = {0};
	save_blob(fixture->store, noise(fixture, &memory, MIB));
	assert_int_equal(map->used * CHUNK_BLOCK, MIB);
	buffer_clear(&memory);
	for (int line = 0; memory.size < MIB; line++)
		buffer_printf(&memory, "#define CONSTANT_%d %d\n", line, line % 7);
	const struct value text = save_blob(fixture->store, buffer_bytes(&memory));
	assert_in_range(map->used * CHUNK_BLOCK, MIB + 1, MIB + MIB / 4);
	expect_bytes(fixture->store, &text, buffer_bytes(&memory));
	buffer_free(&memory);
}

static void many_open_contents_buffer_a_bounded_amount(void **state)
{
	struct store_fixture *fixture = *state;
	struct content *contents[1000];
	for (size_t i = 0; i < COUNT_OF(contents); i++) {
		MUST(content_open(fixture->store, &(struct value){0}, &contents[i]));
		MUST(content_write(contents[i], 9000, bytes_of(&i, sizeof i)));
	}
	assert_in_range(fixture->store->blobs.buffered_chunks * CHUNK_SIZE, 1, 32 * MIB);
	for (size_t i = 0, found, got; i < COUNT_OF(contents); i++) {
		MUST(content_read(contents[i], 9000, &found, sizeof found, &got));
		assert_int_equal(found, i);
		content_close(contents[i]);
	}
}

static void a_large_inline_value_can_be_edited(void **state)
{
	struct store_fixture *fixture = *state;
	struct buffer memory = {0};
	struct value value = value_of_bytes(noise(fixture, &memory, 200 * KIB));
	struct content *content;
	MUST(content_open(fixture->store, &value, &content));
	MUST(content_punch(content, 10, 10));
	MUST(content_write(content, 0, BYTES("x")));
	MUST(content_seal(content, &value));
	memset(memory.data + 10, 0, 10);
	memory.data[0] = 'x';
	expect_bytes(fixture->store, &value, buffer_bytes(&memory));
	content_close(content);
	buffer_free(&memory);
}

static void freed_blocks_are_used_again_lowest_first(void **state)
{
	(void)state;
	struct block_map map = {0};
	uint64_t first;
	for (uint64_t i = 0; i < 10; i++) {
		MUST(block_map_allocate(&map, 5, &first));
		assert_int_equal(first, 5 * i);
	}
	block_map_release(&map, 30, 5);
	block_map_release(&map, 10, 5);
	MUST(block_map_allocate(&map, 6, &first));
	assert_int_equal(first, 50);
	block_map_release(&map, 35, 5);
	MUST(block_map_allocate(&map, 6, &first));
	assert_int_equal(first, 30);
	MUST(block_map_allocate(&map, 2, &first));
	assert_int_equal(first, 10);
	assert_int_equal(block_map_take(&map, 14, 2), ERR_EXISTS);
	block_map_free(&map);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_DISK(edits_match_the_model_and_leave_older_versions_alone),
		IN_MEMORY(edits_match_the_model_and_leave_older_versions_alone),
		ON_DISK(appends_share_all_but_the_last_chunk),
		ON_DISK(the_largest_file_takes_no_room_and_grows_no_further),
		ON_DISK(a_change_of_size_alone_makes_another_blob),
		ON_DISK(an_open_content_outlives_its_last_record),
		ON_DISK(a_crash_leaks_no_chunk_of_unsaved_content),
		IN_MEMORY(text_is_compressed_and_noise_is_not),
		IN_MEMORY(many_open_contents_buffer_a_bounded_amount),
		IN_MEMORY(a_large_inline_value_can_be_edited),
		cmocka_unit_test(freed_blocks_are_used_again_lowest_first),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
