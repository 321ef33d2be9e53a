/* A store in a scratch directory. */
#include "tests/unit/store_fixture.h"

#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "store/inspect.h"
#include "store/store_internal.h"

void must_succeed(enum error error, const char *call, const char *file, int line)
{
	if (error == OK)
		return;
	print_error("%s: %s\n", call, error_message(error));
	_fail(file, line);
	abort();
}

void must_fail(enum error error, enum error code, const char *text, const char *file, int line)
{
	if (error == code && strstr(error_message(error), text) != NULL)
		return;
	print_error("wanted error %d with \"%s\", got %d: %s\n", code, text, error,
		    error_message(error));
	_fail(file, line);
}

const char *path_in(const char *directory, const char *name, char out[SCRATCH_PATH_MAX])
{
	assert_in_range(snprintf(out, SCRATCH_PATH_MAX, "%s/%s", directory, name), 1,
			SCRATCH_PATH_MAX - 1);
	return out;
}

static int begin(void **state, bool in_memory)
{
	struct store_fixture *fixture = calloc(1, sizeof *fixture);
	if (fixture == NULL)
		return -1;
	const char *scratch = getenv("TMPDIR");
	const char *seed = getenv("REVFS_SEED");
	path_in(scratch != NULL ? scratch : "/tmp", "revfs-store-XXXXXX", fixture->root);
	assert_non_null(mkdtemp(fixture->root));
	path_in(fixture->root, "data", fixture->path);
	fixture->seed = seed != NULL ? strtoull(seed, NULL, 10) : 1;
	fixture->config = (struct store_config){.path = in_memory ? STORE_IN_MEMORY : fixture->path,
						.create = true,
						.holder = "/srv/conf",
						.segment_size = 64 * KIB};
	*state = fixture;
	MUST(store_open(&fixture->config, &fixture->store));
	return 0;
}

int fixture_on_disk(void **state)
{
	return begin(state, false);
}

int fixture_in_memory(void **state)
{
	return begin(state, true);
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
	(void)status;
	(void)kind;
	(void)place;
	return remove(path);
}

static int remove_tree(const char *path)
{
	return nftw(path, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

int fixture_end(void **state)
{
	struct store_fixture *fixture = *state;
	(void)store_close(fixture->store);
	const int result = remove_tree(fixture->root);
	free(fixture);
	return result;
}

void fixture_close(struct store_fixture *fixture)
{
	struct store *store = fixture->store;
	fixture->store = NULL;
	MUST(store_close(store));
}

void fixture_reopen(struct store_fixture *fixture)
{
	if (fixture->config.path != fixture->path)
		return;
	fixture_close(fixture);
	MUST(store_open(&fixture->config, &fixture->store));
}

void fixture_read_file(const struct store_fixture *fixture, const char *name, struct buffer *out)
{
	char path[SCRATCH_PATH_MAX];
	int file;
	uint64_t size;
	MUST(file_open(AT_FDCWD, path_in(fixture->path, name, path), O_RDONLY, &file));
	MUST(file_size(file, name, &size));
	buffer_clear(out);
	MUST(file_read(file, name, 0, buffer_extend(out, size), size));
	file_close(file);
}

void fixture_write_file(const struct store_fixture *fixture, const char *name, struct bytes data)
{
	char path[SCRATCH_PATH_MAX];
	int file;
	MUST(file_open(AT_FDCWD, path_in(fixture->path, name, path), O_WRONLY | O_CREAT, &file));
	MUST(file_write(file, name, 0, data));
	assert_int_equal(ftruncate(file, (off_t)data.size), 0);
	file_close(file);
}

void fixture_crash(struct store_fixture *fixture)
{
	static const char *const names[] = {FILE_ENGINE, FILE_SEGMENT_0, FILE_SEGMENT_1,
					    FILE_CHUNKS};
	struct buffer files[COUNT_OF(names)] = {0};
	struct tables *tables = &fixture->store->tables;
	blobs_pause(&fixture->store->blobs);
	pthread_mutex_lock(&tables->commit_lock);
	pthread_mutex_lock(&tables->lock);
	while (tables->flushing)
		pthread_cond_wait(&tables->progress, &tables->lock);
	struct chunk_file *chunks = &fixture->store->blobs.chunks.file;
	pthread_mutex_lock(&chunks->lock);
	while (chunks->busy)
		pthread_cond_wait(&chunks->round_ended, &chunks->lock);
	for (size_t i = 0; i < COUNT_OF(names); i++)
		fixture_read_file(fixture, names[i], &files[i]);
	pthread_mutex_unlock(&chunks->lock);
	pthread_mutex_unlock(&tables->lock);
	pthread_mutex_unlock(&tables->commit_lock);
	fixture_close(fixture);
	for (size_t i = 0; i < COUNT_OF(names); i++) {
		fixture_write_file(fixture, names[i], buffer_bytes(&files[i]));
		buffer_free(&files[i]);
	}
}

/* splitmix64 */
static uint64_t next_random(struct store_fixture *fixture)
{
	uint64_t number = fixture->seed += UINT64_C(0x9e3779b97f4a7c15);
	number = (number ^ number >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
	number = (number ^ number >> 27) * UINT64_C(0x94d049bb133111eb);
	return number ^ number >> 31;
}

uint64_t fixture_random(struct store_fixture *fixture, uint64_t bound)
{
	return next_random(fixture) % bound;
}

void fixture_fill(struct store_fixture *fixture, uint8_t *out, size_t size)
{
	for (size_t done = 0; done < size; done += sizeof(uint64_t)) {
		const uint64_t number = next_random(fixture);
		memcpy(out + done, &number, smaller(sizeof number, size - done));
	}
}

struct store_status fixture_status(const struct store_fixture *fixture)
{
	struct store_status status;
	store_status(fixture->store, &status);
	return status;
}

static uint64_t write_and_free(struct store *store, struct store_batch *batch)
{
	uint64_t ticket;
	MUST(store_write(store, batch, &ticket));
	store_batch_free(batch);
	return ticket;
}

uint64_t put_numbered(struct store *store, enum table table, uint64_t number, struct bytes value)
{
	uint8_t key[sizeof number];
	be64_store(key, number);
	struct store_batch batch = {0};
	store_batch_put(&batch, table, bytes_of(key, sizeof key), value);
	return write_and_free(store, &batch);
}

void expect_numbered(struct store *store, enum table table, uint64_t number, struct bytes value)
{
	uint8_t key[sizeof number];
	be64_store(key, number);
	struct buffer found = {0};
	MUST(store_get(store, table, bytes_of(key, sizeof key), &found));
	assert_true(bytes_equal(buffer_bytes(&found), value));
	buffer_free(&found);
}

static bool count_row(void *context, struct bytes key, struct bytes value)
{
	(void)key;
	(void)value;
	++*(uint64_t *)context;
	return true;
}

uint64_t count_rows(struct store *store, enum table table)
{
	uint64_t count = 0;
	MUST(store_scan(store, table, BYTES(""), FORWARD, count_row, &count));
	return count;
}

void retain_blob(struct store *store, uint64_t blob)
{
	struct store_batch batch = {0};
	store_batch_retain(&batch, blob);
	write_and_free(store, &batch);
}

void release_blob(struct store *store, uint64_t blob)
{
	struct store_batch batch = {0};
	store_batch_release(&batch, blob);
	write_and_free(store, &batch);
}

struct value save_blob(struct store *store, struct bytes data)
{
	struct content *content;
	struct value value;
	MUST(content_open(store, &(struct value){0}, &content));
	MUST(content_write(content, 0, data));
	MUST(content_seal(content, &value));
	assert_int_not_equal(value.blob, 0);
	retain_blob(store, value.blob);
	content_close(content);
	return value;
}

void expect_bytes(struct store *store, const struct value *value, struct bytes data)
{
	struct buffer found = {0};
	MUST(value_load(store, value, &found));
	assert_true(bytes_equal(buffer_bytes(&found), data));
	buffer_free(&found);
}

static void count_finding(void *context, const char *sentence)
{
	assert_true(strlen(sentence) > 0);
	++*(size_t *)context;
}

size_t count_findings(struct store *store, const uint64_t *blobs, size_t blob_count)
{
	size_t count = 0;
	MUST(store_check(store, blobs, blob_count,
			 &(struct damage_reporter){count_finding, &count, NULL}, NULL));
	return count;
}
