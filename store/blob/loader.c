/*
 * Learns from the rows which blocks of the chunk file are in use, and which nodes are garbage.
 * Opening reads only the first rows, and the collector reads the rest. Until it has:
 * 1. Every block that a row could name counts as in use, so new chunks go behind them.
 * 2. No node is collected and no chunk is rewritten, so a row names the blocks that it named.
 * If a row is damaged, the first rule stays in force. One bad row should cost one file.
 */
#include <inttypes.h>
#include <stdlib.h>

#include "store/base/clock.h"
#include "store/blob/blobs.h"
#include "store/tables/batch.h"

#define STEP_ROWS 1024
#define LOAD_AFTER_MS 10000 /* unless something needs it sooner */

struct step {
	struct blobs *blobs;
	size_t rows_left;
	bool more;
	enum error error;
};

static int compare_with_reference(const void *id, const void *reference)
{
	const uint64_t first = *(const uint64_t *)id;
	const uint64_t second = ((const struct reference *)reference)->blob;
	return (first > second) - (first < second);
}

void blobs_count_reference(struct blobs *blobs, uint64_t id)
{
	const struct buffer *list = &blobs->empty_nodes;
	if (id == 0 || list->size == 0)
		return;
	struct reference *found = bsearch(&id, list->data, list->size / sizeof *found,
					  sizeof *found, compare_with_reference);
	if (found != NULL)
		found->change--;
}

/* Rows come in the order of their ids, and a branch has a higher id than its children. */
static enum error count_branch(struct blobs *blobs, uint64_t id, const struct blob_node *branch)
{
	for (size_t i = 0; i < BRANCH_WIDTH; i++)
		blobs_count_reference(blobs, branch->children[i]);
	const struct reference counted = {id, (int64_t)branch->references};
	if (branch->chunk_count == 0)
		buffer_append(&blobs->empty_nodes, bytes_of(&counted, sizeof counted));
	return buffer_status(&blobs->empty_nodes);
}

static enum error load_node(struct blobs *blobs, struct bytes key, struct bytes row)
{
	struct loader *loader = &blobs->loader;
	uint64_t id;
	struct blob_node node;
	TRY(blob_node_decode(key, row, &id, &node));
	if (id >= loader->end_id)
		return OK;
	if (node.references == 0)
		blobs_add_garbage_candidate(blobs, id);
	if (node.level > 0)
		return loader->counts_references ? count_branch(blobs, id, &node) : OK;
	if (node.place.stored == 0)
		return OK;
	const struct extent extent = chunk_extent(&node.place);
	const enum error error = block_map_take(&loader->named, extent.first, extent.blocks);
	if (error == ERR_EXISTS)
		return fail(ERR_CORRUPT, "two chunks claim block %" PRIu64, extent.first);
	return error;
}

static bool visit_row(void *context, struct bytes key, struct bytes row)
{
	struct step *step = context;
	struct loader *loader = &step->blobs->loader;
	if (blob_key_is_part(key))
		return true;
	if (key.size == sizeof(uint64_t) && step->rows_left-- == 0) {
		loader->next_id = be64_load(key.data);
		step->more = loader->next_id < loader->end_id;
		return false;
	}
	step->error = load_node(step->blobs, key, row);
	return step->error == OK;
}

static enum error scan_rows(struct blobs *blobs, size_t rows, bool *more)
{
	uint8_t from[sizeof blobs->loader.next_id];
	be64_store(from, blobs->loader.next_id);
	struct step step = {.blobs = blobs, .rows_left = rows};
	TRY(tables_scan(blobs->tables, TABLE_CHUNKS, bytes_of(from, sizeof from), FORWARD,
			visit_row, &step));
	*more = step.more;
	return health_report(blobs->tables->health, step.error);
}

/* Ends the loading, whether or not `error` says that it has failed. */
static enum error finish(struct blobs *blobs, enum error error)
{
	struct loader *loader = &blobs->loader;
	if (error == OK)
		error = chunk_file_keep_only(&blobs->chunks.file, &loader->named,
					     blobs->tables->writable);
	block_map_free(&loader->named);
	return error == ERR_CORRUPT ? OK : error;
}

void blobs_load_more(struct blobs *blobs)
{
	bool more = false;
	const enum error error = scan_rows(blobs, STEP_ROWS, &more);
	pthread_mutex_unlock(&blobs->lock);
	/* After a failure, the unused blocks are found by the next mount. */
	if (!more)
		(void)finish(blobs, error);
	pthread_mutex_lock(&blobs->lock);
	blobs->loader.loading = more;
	pthread_cond_broadcast(&blobs->changed);
}

bool blobs_request_loading(struct blobs *blobs)
{
	pthread_mutex_lock(&blobs->lock);
	const bool loaded = !blobs->loader.loading;
	blobs->loader.due_ms = 0;
	pthread_cond_broadcast(&blobs->changed);
	pthread_mutex_unlock(&blobs->lock);
	return loaded;
}

void blobs_finish_loading(struct blobs *blobs)
{
	(void)blobs_request_loading(blobs);
	pthread_mutex_lock(&blobs->lock);
	while (blobs->loader.loading) {
		if (blobs->collector.started)
			pthread_cond_wait(&blobs->changed, &blobs->lock);
		else
			blobs_load_more(blobs);
	}
	pthread_mutex_unlock(&blobs->lock);
}

struct first_row {
	struct node_counter counter;
	enum error error;
};

static bool take_counter(void *context, struct bytes key, struct bytes row)
{
	struct first_row *first = context;
	first->error = node_counter_decode(key, row, &first->counter);
	return false;
}

enum error blobs_begin_loading(struct blobs *blobs)
{
	struct first_row first = {.counter.next_id = NODE_ID_COUNTER + 1};
	TRY(tables_scan(blobs->tables, TABLE_CHUNKS, BYTES(""), FORWARD, take_counter, &first));
	TRY(health_report(blobs->tables->health, first.error));
	blobs->next_id = first.counter.next_id;
	/* Format 1's counter does not say where the blocks end, so all rows must be read now. */
	const bool whole = !first.counter.has_block_end;
	struct loader *loader = &blobs->loader;
	*loader = (struct loader){.next_id = NODE_ID_COUNTER + 1,
				  .end_id = UINT64_MAX,
				  .counts_references = true,
				  .due_ms = clock_steady_ms() + LOAD_AFTER_MS};
	const enum error error = scan_rows(blobs, whole ? SIZE_MAX : STEP_ROWS, &loader->loading);
	TRY(chunk_file_assume_used(&blobs->chunks.file,
				   larger(first.counter.block_end, loader->named.end)));
	if (!loader->loading)
		return finish(blobs, error);
	loader->end_id = first.counter.next_id;
	loader->counts_references = false;
	buffer_free(&blobs->empty_nodes);
	return OK;
}
