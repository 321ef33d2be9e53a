/* Replays log frames whose checksums are right and whose contents are not, and the reverse. */
#include <stdlib.h>

#include "tests/unit/store_fixture.h"

#include "mvcc/check.h"
#include "store/disk/directory.h"
#include "store/disk/file.h"
#include "store/inspect.h"
#include "store/tables/engine_state.h"

#define FRAMES 3
#define CHANGES_MAX 4
#define PART_SIZE_MAX 40

struct fuzz {
	struct store_fixture *fixture;
	struct log log;
	struct engine_state state;
	uint8_t *image;
};

static struct bytes random_part(struct store_fixture *fixture, uint8_t room[PART_SIZE_MAX])
{
	fixture_fill(fixture, room, PART_SIZE_MAX);
	return bytes_of(room, 1 + fixture_random(fixture, PART_SIZE_MAX));
}

/* Well-formed changes to any table, which are then perhaps bent or cut. Yields their size. */
static size_t random_changes(struct store_fixture *fixture, uint8_t *out)
{
	struct store_batch batch = {0};
	for (uint64_t left = 1 + fixture_random(fixture, CHANGES_MAX); left > 0; left--) {
		const enum table table = (enum table)fixture_random(fixture, TABLE_COUNT);
		uint8_t key[PART_SIZE_MAX];
		uint8_t value[PART_SIZE_MAX];
		if (fixture_random(fixture, 3) == 0)
			store_batch_delete(&batch, table, random_part(fixture, key));
		else
			store_batch_put(&batch, table, random_part(fixture, key),
					random_part(fixture, value));
	}
	MUST(buffer_status(&batch.encoded));
	size_t size = batch.encoded.size;
	if (batch.encoded.data != NULL)
		memcpy(out, batch.encoded.data, size);
	store_batch_free(&batch);
	if (fixture_random(fixture, 4) == 0)
		fixture_fill(fixture, out + fixture_random(fixture, size < 12 ? size : 12), 1);
	if (fixture_random(fixture, 10) == 0)
		size = fixture_random(fixture, size);
	return size;
}

static void write_frames(struct fuzz *fuzz)
{
	const uint64_t generation = fuzz->state.generation + 1;
	struct log_chain chain = fuzz->state.chain;
	for (size_t offset = LOG_SECTOR; offset <= (size_t)FRAMES * LOG_SECTOR;
	     offset += LOG_SECTOR) {
		const size_t size =
			random_changes(fuzz->fixture, fuzz->image + offset + LOG_FRAME_HEADER);
		MUST(log_append(&fuzz->log, generation, fuzz->image, offset, size, &chain));
		uint8_t noise[4];
		fixture_fill(fuzz->fixture, noise, sizeof noise);
		if (fixture_random(fuzz->fixture, 8) == 0)
			MUST(file_write(fuzz->log.files[generation % LOG_SEGMENTS], "the log",
					offset + fixture_random(fuzz->fixture, LOG_FRAME_HEADER),
					bytes_of(noise, sizeof noise)));
	}
}

static void count_hurt(void *count, const struct check_finding *finding)
{
	*(size_t *)count += strstr(finding->message, "malformed") != NULL;
}

static void check_frame(void *fuzz, const struct log_frame_info *frame)
{
	assert_true(frame->offset + frame->size <= ((struct fuzz *)fuzz)->log.segment_size);
}

static void open_log(struct fuzz *fuzz)
{
	struct directory directory;
	struct engine *engine;
	MUST(directory_open(&fuzz->fixture->config, &directory));
	MUST(engine_open_lmdb(&directory, FILE_ENGINE, ENGINE_READ_ONLY, &engine));
	MUST(state_load(engine, &fuzz->state));
	engine->close(engine);
	MUST(log_open(&fuzz->log, directory.file, true));
	directory_close(&directory);
}

static void a_fuzzed_log_is_replayed_or_refused(void **state)
{
	const char *wanted = getenv("FUZZ_ROUNDS");
	const long rounds = wanted != NULL ? strtol(wanted, NULL, 10) : 200;
	struct fuzz fuzz = {.fixture = *state};
	size_t malformed = 0;
	size_t opened = 0;
	fixture_close(fuzz.fixture);
	open_log(&fuzz);
	fuzz.image = test_calloc(1, fuzz.log.segment_size);
	for (long round = 0; round < rounds; round++) {
		const struct check_job job = {.report = count_hurt, .context = &malformed};
		struct check_summary summary;
		struct store *store;
		write_frames(&fuzz);
		MUST(store_each_frame(fuzz.fixture->path, check_frame, &fuzz));
		MUST(mvcc_check(fuzz.fixture->path, &job, &summary));
		const enum error error = store_open(
			&(struct store_config){.path = fuzz.fixture->path, .inspect = true},
			&store);
		assert_true(error == OK || (error == ERR_CORRUPT && summary.finding_count > 0));
		if (error == OK)
			MUST(store_close(store));
		opened += error == OK;
	}
	test_free(fuzz.image);
	log_close(&fuzz.log);
	assert_true(malformed > 0 && opened > 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {ON_DISK(a_fuzzed_log_is_replayed_or_refused)};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
