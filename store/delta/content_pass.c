/* A round builds the catalog, packs the current chunks and then the old ones, and tidies the
 * hashes. */
#include "store/delta/content_pass.h"

#include <malloc.h>
#include <stdlib.h>

#include "store/base/clock.h"
#include "store/checked_row.h"
#include "store/delta/version_packer.h"
#include "store/hash_index.h"
#include "store/packer.h"
#include "store/store_internal.h"

#define MARK_KEY BYTES("r")
#define SWEEP_STEP_ROWS 64
#define LOADING_POLL_NS 2000000
/* A round reads every row. For few changes, it waits 1 ms for each row that it would read. */
#define ROWS_PER_CHANGE_MAX 64
#define ROWS_WITHOUT_WAITING 20000

/* The state of the store that a round began with. That of the last whole one is stored. */
enum {
	MARK_REVISION,
	MARK_COMPACT_REVISION,
	MARK_NEXT_ID,
	MARK_ROWS, /* about how many the round read */
	MARK_NUMBERS
};

struct round {
	int64_t mark[MARK_NUMBERS];
	uint64_t releases;
	struct catalog catalog;
	bool packing; /* the next two are set up */
	struct chunk_packer chunks;
	struct version_packer versions;
	size_t next_entry;
	size_t next_root;
	uint64_t next_hash;
};

struct content_pass {
	struct packer_pass pass;
	struct store *store;
	history_bounds_source *bounds;
	void *context;
	uint64_t releases; /* as the last whole round began */
	int64_t finished_ms;
	struct round *round;
};

/* A mark that is missing or damaged reads as zeros. */
static enum error load_mark(struct store *store, int64_t mark[MARK_NUMBERS])
{
	struct buffer row = {0};
	const enum error error = store_get(store, TABLE_HASHES, MARK_KEY, &row);
	if (error != OK || !checked_row_read_numbers(TABLE_HASHES, MARK_KEY, buffer_bytes(&row),
						     mark, MARK_NUMBERS))
		memset(mark, 0, MARK_NUMBERS * sizeof *mark);
	buffer_free(&row);
	return error == ERR_NOT_FOUND || error == ERR_CORRUPT ? OK : error;
}

static enum error save_mark(struct store *store, const int64_t mark[MARK_NUMBERS])
{
	struct store_batch batch = {0};
	checked_row_put_numbers(&batch, TABLE_HASHES, MARK_KEY, mark, MARK_NUMBERS);
	const enum error error = store_write(store, &batch, NULL);
	store_batch_free(&batch);
	return error;
}

static bool is_worth_a_round(const struct content_pass *pass, const int64_t *last,
			     const int64_t *now)
{
	const int64_t changes =
		now[MARK_REVISION] - last[MARK_REVISION] + now[MARK_NEXT_ID] - last[MARK_NEXT_ID];
	return last[MARK_ROWS] < ROWS_WITHOUT_WAITING ||
	       changes >= last[MARK_ROWS] / ROWS_PER_CHANGE_MAX ||
	       clock_steady_ms() - pass->finished_ms >= last[MARK_ROWS];
}

static enum error begin_round_if_due(struct content_pass *pass, struct packer_step *step)
{
	struct blobs *blobs = &pass->store->blobs;
	const uint64_t releases = atomic_load(&blobs->releases);
	const struct history_bounds bounds = pass->bounds(pass->context);
	const uint64_t next_id = atomic_load(&blobs->next_id);
	const int64_t now[MARK_NUMBERS] = {bounds.revision, bounds.compact_revision,
					   (int64_t)next_id};
	int64_t last[MARK_NUMBERS];
	TRY(load_mark(pass->store, last));
	const bool changed =
		releases != pass->releases || memcmp(last, now, MARK_ROWS * sizeof *now) != 0;
	step->finished = next_id == NODE_ID_COUNTER + 1 ||
			 (!step->thorough && (!changed || !is_worth_a_round(pass, last, now)));
	if (step->finished) {
		step->wants_round = changed && next_id > NODE_ID_COUNTER + 1;
		return OK;
	}
	if (!blobs_request_loading(blobs)) {
		(void)nanosleep(&(struct timespec){.tv_nsec = LOADING_POLL_NS}, NULL);
		return OK;
	}
	struct round *round = calloc(1, sizeof *round);
	if (round == NULL)
		return ERR_NO_MEMORY;
	memcpy(round->mark, now, sizeof now);
	round->releases = releases;
	round->catalog = (struct catalog){
		.store = pass->store, .revision = bounds.revision, .end_id = next_id};
	pass->round = round;
	return OK;
}

/* Older chunks come first, so a new copy rests on the original and not the other way round. */
static enum error pack_if_current(struct round *round, struct catalog_entry *entry)
{
	if (!entry->current || entry->branch)
		return OK;
	struct blob_node node;
	const struct base_hints hints = {.depth_max = 1};
	TRY(chunk_packer_read_node(&round->chunks, entry, &node));
	if (chunk_packer_try_to_keep(&round->chunks, entry, &node, hints.depth_max))
		return OK;
	return chunk_packer_pack(&round->chunks, entry, &node, &hints, false);
}

static size_t root_count(const struct round *round)
{
	return round->catalog.roots.size / sizeof(uint32_t);
}

static bool has_chunks_left(const struct round *round)
{
	return round->next_entry < catalog_count(&round->catalog) ||
	       round->next_root < root_count(round) || round->versions.path_length > 0;
}

static enum error pack_next(struct round *round)
{
	const struct catalog *catalog = &round->catalog;
	const uint32_t *roots = (const void *)catalog->roots.data;
	if (round->next_entry < catalog_count(catalog))
		return pass_over_lost_chunk(
			pack_if_current(round, catalog_at(catalog, round->next_entry++)));
	if (round->versions.path_length > 0)
		return version_packer_step(&round->versions);
	return version_packer_begin(&round->versions,
				    catalog_at(catalog, roots[round->next_root++]));
}

static enum error pack_some(struct round *round)
{
	if (!round->packing) {
		round->packing = true;
		round->versions.chunks = &round->chunks;
		TRY(chunk_packer_init(&round->chunks, &round->catalog));
	}
	const size_t end = round->chunks.work + PACKER_STEP_BYTES / 2;
	for (; has_chunks_left(round) && round->chunks.work < end; round->chunks.work++)
		TRY(pack_next(round));
	return OK;
}

/* Features are kept for whole chunks alone, since every version was one of those once. */
static bool keeps_hash(void *context, uint32_t hash, uint64_t id)
{
	const struct catalog *catalog = context;
	const struct catalog_entry *entry = catalog_find(catalog, id);
	if (entry == NULL)
		return id >= catalog->end_id;
	return entry->settled && (entry->depth == 0 || (hash & HASH_OF_FEATURE) == 0);
}

static enum error sweep_some(struct content_pass *pass, struct packer_step *step)
{
	struct round *round = pass->round;
	version_packer_end(&round->versions);
	for (size_t i = 0; i < SWEEP_STEP_ROWS && round->next_hash <= UINT32_MAX; i++)
		TRY(hash_index_sweep(pass->store, &round->next_hash, keeps_hash, &round->catalog));
	if (round->next_hash <= UINT32_MAX)
		return OK;
	round->mark[MARK_ROWS] = (int64_t)catalog_count(&round->catalog) +
				 round->mark[MARK_REVISION] - round->mark[MARK_COMPACT_REVISION];
	TRY(save_mark(pass->store, round->mark));
	pass->releases = round->releases;
	pass->finished_ms = clock_steady_ms();
	step->finished = true;
	return OK;
}

static enum error run_step(struct packer_pass *packer_pass, struct packer_step *step)
{
	struct content_pass *pass = CONTAINER_OF(packer_pass, struct content_pass, pass);
	struct round *round = pass->round;
	if (round == NULL)
		return begin_round_if_due(pass, step);
	if (round->catalog.phase != CATALOG_COMPLETE)
		return catalog_build_step(&round->catalog);
	step->done = round->next_entry + round->next_root;
	step->total = catalog_count(&round->catalog) + root_count(round);
	return has_chunks_left(round) ? pack_some(round) : sweep_some(pass, step);
}

static void end_round(struct packer_pass *packer_pass)
{
	struct content_pass *pass = CONTAINER_OF(packer_pass, struct content_pass, pass);
	struct round *round = pass->round;
	if (round == NULL)
		return;
	version_packer_end(&round->versions);
	if (round->packing)
		chunk_packer_free(&round->chunks);
	catalog_free(&round->catalog);
	free(round);
	pass->round = NULL;
	(void)malloc_trim(0);
}

static void free_pass(struct packer_pass *pass)
{
	free(CONTAINER_OF(pass, struct content_pass, pass));
}

enum error content_pass_add(struct store *store, history_bounds_source *bounds, void *context)
{
	struct content_pass *pass = malloc(sizeof *pass);
	if (pass == NULL)
		return ERR_NO_MEMORY;
	*pass = (struct content_pass){
		.pass = {.step = run_step, .end = end_round, .free = free_pass},
		.store = store,
		.bounds = bounds,
		.context = context,
		.finished_ms = clock_steady_ms()};
	store_add_pass(store, &pass->pass);
	return OK;
}
