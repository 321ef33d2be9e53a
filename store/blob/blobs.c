/* Counts the references to nodes, and finds those that have none. */
#include "store/blob/blobs.h"

#include <inttypes.h>
#include <stdlib.h>

#include "store/tables/batch.h"

struct load {
	struct blobs *blobs;
	bool counter_read;
	enum error error;
};

void blobs_init(struct blobs *blobs, struct tables *tables)
{
	*blobs = (struct blobs){.tables = tables,
				.next_id = NODE_ID_COUNTER + 1,
				.lock = PTHREAD_MUTEX_INITIALIZER,
				.changed = PTHREAD_COND_INITIALIZER};
	chunk_store_init(&blobs->chunks, tables->health, tables->space);
}

/* If there is no memory to list the node, it is collected after the next open instead. */
static void add_garbage_candidate(struct blobs *blobs, uint64_t id)
{
	buffer_append(&blobs->garbage, bytes_of(&id, sizeof id));
	blobs->garbage.failed = false;
	pthread_cond_broadcast(&blobs->changed);
}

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
static enum error load_branch(struct blobs *blobs, uint64_t id, const struct blob_node *branch)
{
	for (size_t i = 0; i < BRANCH_WIDTH; i++)
		blobs_count_reference(blobs, branch->children[i]);
	const struct reference counted = {id, (int64_t)branch->references};
	if (branch->chunk_count == 0)
		buffer_append(&blobs->empty_nodes, bytes_of(&counted, sizeof counted));
	return buffer_status(&blobs->empty_nodes);
}

static enum error load_row(struct load *load, struct bytes key, struct bytes row)
{
	if (!load->counter_read) {
		if (key.size != sizeof(uint64_t) || be64_load(key.data) != NODE_ID_COUNTER ||
		    row.size != sizeof(uint64_t))
			return fail(ERR_CORRUPT, "the table of chunks has lost its counter");
		load->blobs->next_id = be64_load(row.data);
		load->counter_read = true;
		return OK;
	}
	uint64_t id;
	struct blob_node node;
	TRY(blob_node_decode(key, row, &id, &node));
	if (node.references == 0)
		add_garbage_candidate(load->blobs, id);
	return node.level == 0
		       ? chunk_file_mark(&load->blobs->chunks.file, chunk_extent(&node.place))
		       : load_branch(load->blobs, id, &node);
}

static bool visit_row(void *context, struct bytes key, struct bytes row)
{
	struct load *load = context;
	load->error = load_row(load, key, row);
	return load->error == OK;
}

enum error blobs_open(struct blobs *blobs, int directory)
{
	struct tables *tables = blobs->tables;
	TRY(hash_table_init(&blobs->holds));
	TRY(chunk_file_open(&blobs->chunks.file, directory, tables->writable));
	struct load load = {.blobs = blobs};
	enum error error = tables_scan(tables, TABLE_CHUNKS, BYTES(""), FORWARD, visit_row, &load);
	if (error == OK)
		error = health_report(tables->health, load.error);
	/*
	 * One damaged row should cost one file, so the rest stay readable, and nothing is reused.
	 */
	if (error == ERR_CORRUPT && load.counter_read)
		return chunk_file_mark_all(&blobs->chunks.file);
	return error != OK ? error : chunk_file_sweep(&blobs->chunks.file, tables->writable);
}

void blobs_close(struct blobs *blobs)
{
	chunk_store_close(&blobs->chunks);
	hash_table_free(&blobs->holds);
	buffer_free(&blobs->empty_nodes);
	buffer_free(&blobs->garbage);
	buffer_free(&blobs->row);
	buffer_free(&blobs->changes);
	store_batch_free(&blobs->counts);
}

/* ERR_NOT_FOUND if it is gone. */
static enum error find(struct blobs *blobs, uint64_t id, struct buffer *row, struct blob_node *node)
{
	uint8_t key[sizeof id];
	be64_store(key, id);
	TRY(tables_get(blobs->tables, TABLE_CHUNKS, bytes_of(key, sizeof key), row));
	return health_report(blobs->tables->health, blob_node_decode(bytes_of(key, sizeof key),
								     buffer_bytes(row), &id, node));
}

static enum error lost(struct blobs *blobs, uint64_t id)
{
	return health_report(blobs->tables->health,
			     fail(ERR_CORRUPT, "the table of chunks has lost piece %" PRIu64, id));
}

static enum error compacted(void)
{
	return fail(ERR_COMPACTED, "the version's content was compacted");
}

enum error blobs_load(struct blobs *blobs, uint64_t id, struct blob_node *node)
{
	struct buffer row = {0};
	const enum error error = find(blobs, id, &row, node);
	buffer_free(&row);
	return error == ERR_NOT_FOUND ? lost(blobs, id) : error;
}

static bool is_held(const struct blobs *blobs, uint64_t id)
{
	return hash_table_first(&blobs->holds, id) != NULL;
}

static void take_hold(struct blobs *blobs, struct hold *hold, uint64_t id)
{
	hold->id = id;
	hash_table_add(&blobs->holds, &hold->entry, id);
}

static void drop_hold(struct blobs *blobs, struct hold *hold)
{
	if (hold->id == 0)
		return;
	hash_table_remove(&blobs->holds, &hold->entry);
	struct blob_node node;
	if (!is_held(blobs, hold->id) &&
	    (find(blobs, hold->id, &blobs->row, &node) != OK || node.references == 0))
		add_garbage_candidate(blobs, hold->id);
	hold->id = 0;
}

enum error blobs_hold(struct blobs *blobs, struct hold *hold, uint64_t id, struct blob_node *node)
{
	pthread_mutex_lock(&blobs->lock);
	const enum error error = find(blobs, id, &blobs->row, node);
	if (error == OK)
		take_hold(blobs, hold, id);
	pthread_mutex_unlock(&blobs->lock);
	return error == ERR_NOT_FOUND ? compacted() : error;
}

void blobs_release_hold(struct blobs *blobs, struct hold *hold)
{
	pthread_mutex_lock(&blobs->lock);
	drop_hold(blobs, hold);
	pthread_mutex_unlock(&blobs->lock);
}

/* Puts the node's new count in `blobs->counts`, and says whether that leaves it with none. */
static enum error recount(struct blobs *blobs, struct reference sum, bool *orphaned)
{
	struct blob_node node = {0};
	enum error error = find(blobs, sum.blob, &blobs->row, &node);
	const bool unreadable = error == ERR_CORRUPT;
	if (error == ERR_NOT_FOUND)
		error = sum.change >= 0 ? compacted() : lost(blobs, sum.blob);
	if (error == OK && sum.change < 0 && node.references < (uint64_t)-sum.change)
		error = health_report(
			blobs->tables->health,
			fail(ERR_CORRUPT, "piece %" PRIu64 " is released too often", sum.blob));
	/* The alarm is up, and compaction is how the user gets rid of a damaged version. */
	if (error == ERR_CORRUPT && sum.change < 0) {
		if (unreadable)
			blob_node_delete(&blobs->counts, sum.blob);
		return OK;
	}
	TRY(error);
	node.references += (uint64_t)sum.change;
	blob_node_put(&blobs->counts, sum.blob, &node);
	*orphaned = node.references == 0;
	return OK;
}

static enum error write_locked(struct blobs *blobs, const struct store_batch *batch,
			       uint64_t *ticket)
{
	TRY(batch_status(batch));
	TRY(buffer_set(&blobs->changes, buffer_bytes(&batch->references)));
	const struct reference *changes = (const void *)blobs->changes.data;
	const size_t count = references_merge(&blobs->changes);
	store_batch_clear(&blobs->counts);
	for (size_t i = 0; i < count; i++) {
		bool orphaned = false;
		TRY(recount(blobs, changes[i], &orphaned));
		/* Harmless if the write fails, since the collector looks again. */
		if (orphaned)
			add_garbage_candidate(blobs, changes[i].blob);
	}
	TRY(batch_status(&blobs->counts));
	return tables_write(blobs->tables, batch, &blobs->counts, ticket);
}

enum error blobs_write(struct blobs *blobs, const struct store_batch *batch, uint64_t *ticket)
{
	pthread_mutex_lock(&blobs->lock);
	const enum error error = write_locked(blobs, batch, ticket);
	pthread_mutex_unlock(&blobs->lock);
	return error;
}

enum error blobs_add(struct blobs *blobs, struct store_batch *nodes, uint64_t root,
		     struct hold *hold)
{
	uint8_t key[sizeof root];
	uint8_t counter[sizeof root];
	be64_store(key, NODE_ID_COUNTER);
	tables_depend_on_chunks(blobs->tables);
	pthread_mutex_lock(&blobs->lock);
	be64_store(counter, atomic_load(&blobs->next_id));
	store_batch_put(nodes, TABLE_CHUNKS, bytes_of(key, sizeof key),
			bytes_of(counter, sizeof counter));
	const enum error error = write_locked(blobs, nodes, NULL);
	if (error == OK) {
		drop_hold(blobs, hold);
		take_hold(blobs, hold, root);
	}
	pthread_mutex_unlock(&blobs->lock);
	return error;
}

enum error blobs_delete_if_garbage(struct blobs *blobs, uint64_t id, struct blob_node *node,
				   bool *deleted)
{
	*deleted = false;
	enum error error = find(blobs, id, &blobs->row, node);
	if (error == ERR_NOT_FOUND || error == ERR_CORRUPT)
		return OK;
	if (error != OK || node->references > 0 || is_held(blobs, id))
		return error;
	struct store_batch batch = {0};
	blob_node_delete(&batch, id);
	for (size_t i = 0; node->level > 0 && i < BRANCH_WIDTH; i++)
		store_batch_release(&batch, node->children[i]);
	error = write_locked(blobs, &batch, NULL);
	store_batch_free(&batch);
	*deleted = error == OK;
	return error;
}
