/* Packing chunks: every version keeps its bytes, whatever happens meanwhile, and in little room. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "mvcc/check.h"
#include "store/delta/chunk_packer.h"
#include "store/record_table.h"
#include "store/store_internal.h"
#include "tests/unit/keyspace_support.h"

#define KEYS 6
#define VERSIONS_MAX 20000
#define IDS_MAX 200000
#define READERS 2
#define LARGE_MAX (5 * CHUNK_SIZE)

struct version {
	uint8_t key;
	int64_t revision;
	uint64_t hash;
};

struct model {
	struct keyspace *keyspace;
	uint64_t seed;
	struct buffer files[KEYS];
	struct buffer kept; /* a version to go back to */
	struct version versions[VERSIONS_MAX];
	_Atomic size_t version_count;
	_Atomic int64_t floor; /* versions below it may be compacted */

	struct thread readers[READERS];
	atomic_bool stopping;
	_Atomic uint64_t reads;
	_Atomic uint64_t wrong_reads;
};

static struct model *model_new(void **state, uint64_t seed)
{
	struct model *model = calloc(1, sizeof *model);
	assert_non_null(model);
	model->keyspace = *state;
	model->seed = seed;
	return model;
}

static void model_free(struct model *model)
{
	for (size_t i = 0; i < KEYS; i++)
		buffer_free(&model->files[i]);
	buffer_free(&model->kept);
	free(model);
}

static struct store *store_of(const struct model *model)
{
	return mvcc_store(model->keyspace->mvcc);
}

static size_t draw(struct model *model, size_t bound)
{
	return keyspace_random(&model->seed, bound);
}

static void append_random(struct model *model, struct buffer *out, size_t size, bool noise)
{
	uint8_t *bytes = buffer_extend(out, size);
	assert_int_equal(buffer_status(out), OK);
	for (size_t i = 0; i < size; i++)
		bytes[i] = (uint8_t)(noise ? draw(model, 256) : 'a' + draw(model, 8));
}

/* Replaces a few bytes by some more or fewer, which shifts all that follow. */
static void edit(struct model *model, struct buffer *file, size_t most)
{
	const size_t at = draw(model, file->size + 1);
	const size_t removed = draw(model, smaller(most, file->size - at) + 1);
	struct buffer edited = {0};
	buffer_append(&edited, bytes_of(file->data, at));
	append_random(model, &edited, 1 + draw(model, most), false);
	buffer_append(&edited, bytes_after(buffer_bytes(file), at + removed));
	buffer_free(file);
	*file = edited;
}

static void apply(struct model *model, uint8_t key, struct operation operation)
{
	struct outcome outcome;
	operation.range.key = bytes_of(&key, 1);
	assert_ok(mvcc_apply(model->keyspace->mvcc,
			     &(struct change){.operations = &operation, .operation_count = 1},
			     &outcome));
	if (operation.kind == OPERATION_DELETE)
		return;
	assert_true(model->version_count < VERSIONS_MAX);
	model->versions[model->version_count] = (struct version){
		key, outcome.revision, hash_bytes(buffer_bytes(&model->files[key]), 0)};
	model->version_count++;
}

static void save(struct model *model, uint8_t key)
{
	apply(model, key,
	      (struct operation){.value = value_of_bytes(buffer_bytes(&model->files[key]))});
}

static struct value value_now(struct model *model, uint8_t key, struct row *row)
{
	size_t i = model->version_count;
	while (model->versions[--i].key != key)
		continue;
	assert_ok(history_get(model->keyspace->mvcc, bytes_of(&key, 1), model->versions[i].revision,
			      row));
	return row->record.value;
}

/* The new version shares the chunks that the write leaves alone. */
static void write_in_place(struct model *model, uint8_t key)
{
	struct buffer *file = &model->files[key];
	struct row row = {0};
	struct value value = value_now(model, key, &row);
	struct content *content;
	assert_ok(content_open(store_of(model), &value, &content));
	const size_t at = draw(model, file->size);
	const size_t size = smaller(file->size - at, 1 + draw(model, 100));
	memset(file->data + at, 'A' + (int)draw(model, 26), size);
	assert_ok(content_write(content, at, bytes_of(file->data + at, size)));
	assert_ok(content_seal(content, &value));
	apply(model, key, (struct operation){.value = value});
	content_close(content);
	row_free(&row);
}

static void change_a_file(struct model *model)
{
	const uint8_t key = (uint8_t)draw(model, KEYS);
	struct buffer *file = &model->files[key];
	const struct buffer *other = &model->files[draw(model, KEYS)];
	const size_t choice = draw(model, 20);
	if (file->size == 0 || choice == 0) {
		buffer_clear(file);
		append_random(model, file, 1 + draw(model, key < 2 ? LARGE_MAX : 12000),
			      draw(model, 3) == 0);
	} else if (choice == 1 && other != file && other->size > 0) {
		assert_ok(buffer_set(file, buffer_bytes(other)));
	} else if (choice == 2 && model->kept.size > 0) {
		assert_ok(buffer_set(file, buffer_bytes(&model->kept)));
	} else if (choice == 3) {
		assert_ok(buffer_set(&model->kept, buffer_bytes(file)));
		buffer_clear(file);
		apply(model, key, (struct operation){.kind = OPERATION_DELETE});
		return;
	} else if (choice < 8) {
		write_in_place(model, key);
		return;
	} else {
		edit(model, file, choice < 10 ? 3000 : 40);
	}
	save(model, key);
}

static bool reads_right(struct model *model, const struct version *version)
{
	struct row row = {0};
	struct buffer bytes = {0};
	enum error error = history_get(model->keyspace->mvcc, bytes_of(&version->key, 1),
				       version->revision, &row);
	if (error == OK)
		error = value_load(store_of(model), &row.record.value, &bytes);
	const bool right = error == OK ? hash_bytes(buffer_bytes(&bytes), 0) == version->hash
				       : (error == ERR_COMPACTED || error == ERR_NOT_FOUND) &&
						 version->revision < model->floor;
	if (!right)
		print_error("revision %" PRId64 ": %s\n", version->revision,
			    error == OK ? "wrong bytes" : error_message(error));
	row_free(&row);
	buffer_free(&bytes);
	return right;
}

static void expect_no_alarm(struct model *model)
{
	struct store_status status;
	store_status(store_of(model), &status);
	assert_string_equal(status.alarm_reason, "");
}

static void expect_versions(struct model *model)
{
	for (size_t i = 0; i < model->version_count; i++)
		assert_true(reads_right(model, &model->versions[i]));
	expect_no_alarm(model);
}

/* Reads recent versions, since those are the ones that the packer rewrites. */
static void *run_reader(void *context)
{
	struct model *model = context;
	for (uint64_t seed = model->reads + 1; !model->stopping; model->reads++) {
		const size_t count = model->version_count;
		const size_t back = keyspace_random(&seed, smaller(count, 40));
		model->wrong_reads += !reads_right(model, &model->versions[count - 1 - back]);
	}
	return NULL;
}

static bool runs_out(void *steps_left)
{
	size_t *left = steps_left;
	*left = excess(*left, 1);
	return *left == 0;
}

static void ignore_progress(void *context, uint64_t done, uint64_t total)
{
	(void)context, (void)done, (void)total;
}

static void pack(struct model *model)
{
	assert_ok(packer_finish(&store_of(model)->packer, NULL));
	assert_ok(store_sync(store_of(model)));
}

static void pack_beside_readers(struct model *model, size_t steps)
{
	model->stopping = false;
	for (size_t i = 0; i < READERS; i++)
		assert_ok(thread_start(&model->readers[i], "reader", run_reader, model));
	const enum error error = packer_finish(
		&store_of(model)->packer, &(struct progress){ignore_progress, &steps, runs_out});
	const enum error syncing = store_sync(store_of(model));
	model->stopping = true;
	for (size_t i = 0; i < READERS; i++)
		thread_join(&model->readers[i]);
	assert_ok(error == ERR_INTERRUPTED ? OK : error);
	assert_ok(syncing);
	assert_int_equal(model->wrong_reads, 0);
	expect_no_alarm(model);
}

/* Which nodes the records reach, by id. */
struct reach {
	struct store *store;
	uint8_t marks[IDS_MAX];
	bool key_seen[KEYS];
};

enum {
	REACHED = 1,
	CURRENT = 2
};

static void mark_tree(struct reach *reach, uint64_t id, uint8_t marks)
{
	if (id == 0)
		return;
	struct blob_node node;
	assert_ok(blobs_load(&reach->store->blobs, id, &node));
	reach->marks[id] |= marks;
	for (size_t i = 0; node.level > 0 && i < BRANCH_WIDTH; i++)
		mark_tree(reach, node.children[i], marks);
}

static bool mark_record(void *context, const struct record *record)
{
	struct reach *reach = context;
	bool *seen = &reach->key_seen[record->key.data[0]];
	if (!record->tombstone)
		mark_tree(reach, record->value.blob, *seen ? REACHED : REACHED | CURRENT);
	*seen = true;
	return true;
}

/* Holds the rows to what content_pass.h promises. Returns the length of the longest chain. */
static unsigned expect_promises_kept(struct model *model)
{
	struct store *store = store_of(model);
	const uint64_t end = store->blobs.next_id;
	assert_true(end <= IDS_MAX);
	struct reach reach = {.store = store};
	uint8_t depths[IDS_MAX] = {0};
	assert_ok(record_table_scan(
		store, (struct revision){mvcc_revision(model->keyspace->mvcc), UINT32_MAX}, 0,
		BACKWARD, mark_record, &reach));
	struct buffer row = {0};
	unsigned longest = 0;
	for (bool grew = true; grew;) {
		grew = false;
		for (uint64_t id = end - 1; id > 0; id--) {
			struct blob_node node;
			const enum error error = blobs_find(&store->blobs, id, &row, &node);
			assert_error(error, reach.marks[id] != 0 ? OK : ERR_NOT_FOUND);
			const bool current = (reach.marks[id] & CURRENT) != 0;
			for (size_t i = 0; error == OK && i < node.base_count; i++) {
				assert_true(!current ||
					    (reach.marks[node.bases[i]] & CURRENT) != 0);
				grew |= depths[id] <= depths[node.bases[i]];
				depths[id] =
					(uint8_t)larger(depths[id], depths[node.bases[i]] + 1U);
			}
			assert_in_range(depths[id], 0, current ? 1 : DEPTH_MAX);
			longest = (unsigned)larger(longest, depths[id]);
		}
	}
	buffer_free(&row);
	return longest;
}

static void print_finding(void *context, const struct check_finding *finding)
{
	(void)context;
	print_error("%s\n", finding->message);
}

static void check_and_reopen(struct model *model)
{
	struct check_summary summary;
	keyspace_close(model->keyspace);
	assert_ok(mvcc_check(model->keyspace->directory,
			     &(struct check_job){.report = print_finding}, &summary));
	assert_int_equal(summary.finding_count, 0);
	keyspace_reopen(model->keyspace);
}

static void compact_some(struct model *model)
{
	struct mvcc *mvcc = model->keyspace->mvcc;
	const int64_t floor = mvcc_revision(mvcc) - (int64_t)draw(model, 100);
	if (floor <= model->floor)
		return;
	model->floor = floor;
	assert_ok(mvcc_compact(mvcc, floor));
}

static void random_work_keeps_every_version(void **state)
{
	const uint64_t seed = keyspace_setting("REVFS_SEED", 1);
	print_message("REVFS_SEED=%" PRIu64 "\n", seed);
	struct model *model = model_new(state, seed);
	unsigned longest = 0;
	for (uint64_t round = keyspace_setting("REVFS_ROUNDS", 24); round > 0; round--) {
		for (size_t i = 1 + draw(model, 30); i > 0; i--)
			change_a_file(model);
		if (draw(model, 6) == 0)
			compact_some(model);
		const bool whole = round == 1 || draw(model, 3) > 0;
		pack_beside_readers(model, whole ? SIZE_MAX : 1 + draw(model, 20));
		if (whole)
			longest = (unsigned)larger(longest, expect_promises_kept(model));
		if (round == 1 || draw(model, 5) == 0) {
			check_and_reopen(model);
			expect_versions(model);
		}
	}
	assert_true(longest > 1 && model->reads > 0);
	model_free(model);
}

static uint64_t size_after_defrag(struct model *model)
{
	struct store_status status;
	assert_ok(store_defrag(store_of(model), NULL));
	store_status(store_of(model), &status);
	return status.in_use;
}

static void packing_after_every_save_keeps_chains_short_and_deltas_small(void **state)
{
	struct model *model = model_new(state, 2);
	append_random(model, &model->files[0], 6000, true);
	save(model, 0);
	const uint64_t first = size_after_defrag(model);
	const uint64_t ticket = tables_last_ticket(&store_of(model)->tables);
	const size_t saves = 400;
	for (size_t i = 0; i < saves; i++) {
		edit(model, &model->files[0], 20);
		save(model, 0);
		assert_ok(packer_finish(&store_of(model)->packer, NULL));
	}
	/* A save must not make the packer rewrite the history behind it. */
	assert_in_range(tables_last_ticket(&store_of(model)->tables) - ticket, saves, 18 * saves);
	assert_in_range(size_after_defrag(model) - first, 1, 200 * saves);
	assert_in_range(expect_promises_kept(model), 4, DEPTH_MAX);
	expect_versions(model);
	model_free(model);
}

static void copied_and_shifted_noise_takes_little_room(void **state)
{
	struct model *model = model_new(state, 3);
	const size_t size = 70 * CHUNK_SIZE + 100;
	append_random(model, &model->files[0], size, true);
	save(model, 0);
	const uint64_t first = size_after_defrag(model);
	static const size_t shifts[] = {0, 5, CHUNK_SIZE / 2, 3 * CHUNK_SIZE - 700};
	for (size_t i = 0; i < COUNT_OF(shifts); i++) {
		assert_ok(buffer_set(&model->files[i + 1],
				     bytes_after(buffer_bytes(&model->files[0]), shifts[i])));
		save(model, (uint8_t)(i + 1));
	}
	assert_in_range(size_after_defrag(model), first, first + size / 25);

	/* The copies must not lose their bytes with the original, nor each get their own. */
	apply(model, 0, (struct operation){.kind = OPERATION_DELETE});
	model->floor = mvcc_revision(model->keyspace->mvcc);
	assert_ok(mvcc_compact(model->keyspace->mvcc, model->floor));
	assert_in_range(size_after_defrag(model), size, first + size / 25);
	assert_int_equal(expect_promises_kept(model), 1);
	model->floor = 0;
	for (size_t i = 1; i < model->version_count; i++)
		assert_true(reads_right(model, &model->versions[i]));
	model_free(model);
}

static void a_reader_whose_chunk_has_moved_reads_it_again(void **state)
{
	struct model *model = model_new(state, 4);
	struct blobs *blobs = &store_of(model)->blobs;
	append_random(model, &model->files[0], 30000, true);
	save(model, 0);
	assert_ok(buffer_set(&model->kept, buffer_bytes(&model->files[0])));
	struct row row = {0};
	const uint64_t id = value_now(model, 0, &row).blob;
	struct blob_node stale;
	assert_ok(blobs_load(blobs, id, &stale));
	assert_int_equal(stale.level, 0);

	edit(model, &model->files[0], 20);
	save(model, 0);
	pack(model);
	uint8_t bytes[30000];
	assert_error(chunk_store_read_stored(&blobs->chunks, &stale.place, bytes), ERR_CORRUPT);
	assert_ok(chunk_read(blobs, id, &stale, 0, bytes, sizeof bytes));
	assert_memory_equal(bytes, model->kept.data, sizeof bytes);
	expect_no_alarm(model);
	row_free(&row);
	model_free(model);
}

static void a_rotten_chunk_is_not_shared_with_a_new_save(void **state)
{
	struct model *model = model_new(state, 5);
	append_random(model, &model->files[0], VALUE_INLINE_MAX, true);
	save(model, 0);
	pack(model);
	struct blobs *blobs = &store_of(model)->blobs;
	struct row row = {0};
	struct blob_node node;
	const struct value value = value_now(model, 0, &row);
	assert_ok(blobs_load(blobs, value.blob, &node));
	assert_int_equal(node.place.stored, VALUE_INLINE_MAX);
	assert_ok(chunk_verify(blobs, value.blob));
	assert_ok(file_write(blobs->chunks.file.fd, FILE_CHUNKS, node.place.block * CHUNK_BLOCK,
			     BYTES("rot and more rot")));

	assert_ok(buffer_set(&model->files[1], buffer_bytes(&model->files[0])));
	save(model, 1);
	pack(model);
	assert_true(health_has(&store_of(model)->health, ALARM_CORRUPT));
	keyspace_reopen(model->keyspace);
	assert_true(reads_right(model, &model->versions[1]));
	assert_error(value_load(store_of(model), &value, &model->kept), ERR_CORRUPT);
	row_free(&row);
	model_free(model);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		DISK_TEST(random_work_keeps_every_version),
		DISK_TEST(packing_after_every_save_keeps_chains_short_and_deltas_small),
		DISK_TEST(copied_and_shifted_noise_takes_little_room),
		DISK_TEST(a_reader_whose_chunk_has_moved_reads_it_again),
		DISK_TEST(a_rotten_chunk_is_not_shared_with_a_new_save),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
