/* Counts the references to nodes, and finds those that have none. */
#include "store/blob/blobs.h"

#include <inttypes.h>

#include "store/tables/batch.h"

void blobs_init(struct blobs *blobs, struct tables *tables)
{
	*blobs = (struct blobs){.tables = tables,
				.next_id = NODE_ID_COUNTER + 1,
				.hashes_lock = PTHREAD_MUTEX_INITIALIZER,
				.lock = PTHREAD_MUTEX_INITIALIZER,
				.changed = PTHREAD_COND_INITIALIZER};
	chunk_store_init(&blobs->chunks, tables->health, tables->space);
}

/* If there is no memory to list the node, it is collected after the next open instead. */
void blobs_add_garbage_candidate(struct blobs *blobs, uint64_t id)
{
	buffer_append(&blobs->garbage, bytes_of(&id, sizeof id));
	blobs->garbage.failed = false;
	pthread_cond_broadcast(&blobs->changed);
}

enum error blobs_open_for_reading(struct blobs *blobs, int directory)
{
	TRY(hash_table_init(&blobs->holds));
	TRY(chunk_cache_init(&blobs->cache, READ_CACHE_BYTES));
	return chunk_file_open(&blobs->chunks.file, directory, blobs->tables->writable);
}

enum error blobs_open(struct blobs *blobs, int directory)
{
	TRY(blobs_open_for_reading(blobs, directory));
	return blobs_begin_loading(blobs);
}

void blobs_close(struct blobs *blobs)
{
	chunk_store_close(&blobs->chunks);
	hash_table_free(&blobs->holds);
	buffer_free(&blobs->empty_nodes);
	buffer_free(&blobs->garbage);
	buffer_free(&blobs->retired);
	block_map_free(&blobs->loader.named);
	chunk_cache_free(&blobs->cache);
	buffer_free(&blobs->row);
	buffer_free(&blobs->changes);
	store_batch_free(&blobs->counts);
}

enum error blobs_find(struct blobs *blobs, uint64_t id, struct buffer *row, struct blob_node *node)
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

/* Needs the lock. Says why a node that a version names has no row. */
static enum error explain_absence(struct blobs *blobs, uint64_t id)
{
	uint8_t key[sizeof id + 1];
	const enum error error =
		tables_get(blobs->tables, TABLE_CHUNKS, blob_node_lost_key(key, id), &blobs->row);
	return error == OK ? lost(blobs, id) : error == ERR_NOT_FOUND ? compacted() : error;
}

enum error blobs_load(struct blobs *blobs, uint64_t id, struct blob_node *node)
{
	struct buffer row = {0};
	const enum error error = blobs_find(blobs, id, &row, node);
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
	    (blobs_find(blobs, hold->id, &blobs->row, &node) != OK || node.references == 0))
		blobs_add_garbage_candidate(blobs, hold->id);
	hold->id = 0;
}

enum error blobs_hold(struct blobs *blobs, struct hold *hold, uint64_t id, struct blob_node *node)
{
	pthread_mutex_lock(&blobs->lock);
	enum error error = blobs_find(blobs, id, &blobs->row, node);
	if (error == OK)
		take_hold(blobs, hold, id);
	else if (error == ERR_NOT_FOUND)
		error = explain_absence(blobs, id);
	pthread_mutex_unlock(&blobs->lock);
	return error;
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
	enum error error = blobs_find(blobs, sum.blob, &blobs->row, &node);
	const bool unreadable = error == ERR_CORRUPT;
	if (error == ERR_NOT_FOUND)
		error = sum.change >= 0 ? explain_absence(blobs, sum.blob) : lost(blobs, sum.blob);
	if (error == OK && sum.change < 0 && node.references < (uint64_t)-sum.change)
		error = health_report(
			blobs->tables->health,
			fail(ERR_CORRUPT, "piece %" PRIu64 " is released too often", sum.blob));
	/* The alarm is up, and compaction is how the user gets rid of a damaged version. */
	if (error == ERR_CORRUPT && sum.change < 0) {
		/* A row behind a damaged page may be sound, and a salvage may still reach it. */
		uint8_t key[sizeof sum.blob];
		be64_store(key, sum.blob);
		if (unreadable &&
		    tables_can_reach(blobs->tables, TABLE_CHUNKS, bytes_of(key, sizeof key))) {
			blob_node_delete(&blobs->counts, sum.blob, TAIL_MAX);
			blob_node_mark_lost(&blobs->counts, sum.blob);
		}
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
			blobs_add_garbage_candidate(blobs, changes[i].blob);
	}
	TRY(batch_status(&blobs->counts));
	return tables_write(blobs->tables, batch, &blobs->counts, ticket);
}

static bool has_net_release(const struct buffer *merged)
{
	const struct reference *changes = (const void *)merged->data;
	for (size_t i = 0; i < merged->size / sizeof *changes; i++)
		if (changes[i].change < 0)
			return true;
	return false;
}

enum error blobs_write(struct blobs *blobs, const struct store_batch *batch, uint64_t *ticket)
{
	pthread_mutex_lock(&blobs->lock);
	const enum error error = write_locked(blobs, batch, ticket);
	if (error == OK && has_net_release(&blobs->changes))
		atomic_fetch_add(&blobs->releases, 1);
	pthread_mutex_unlock(&blobs->lock);
	return error;
}

static void put_counter(struct blobs *blobs, struct store_batch *batch)
{
	node_counter_put(batch,
			 (struct node_counter){atomic_load(&blobs->next_id),
					       chunk_file_block_end(&blobs->chunks.file), true});
}

enum error blobs_add(struct blobs *blobs, struct store_batch *nodes, uint64_t root,
		     struct hold *hold)
{
	pthread_mutex_lock(&blobs->lock);
	put_counter(blobs, nodes);
	const enum error error = write_locked(blobs, nodes, NULL);
	if (error == OK) {
		drop_hold(blobs, hold);
		take_hold(blobs, hold, root);
	}
	pthread_mutex_unlock(&blobs->lock);
	return error;
}

static enum error rewrite_locked(struct blobs *blobs, uint64_t id, struct blob_node *form,
				 struct bytes tail, struct store_batch *batch)
{
	struct blob_node before;
	const enum error error = blobs_find(blobs, id, &blobs->row, &before);
	TRY(error == ERR_NOT_FOUND ? compacted() : error);
	form->references = before.references;
	blob_node_put_tail(batch, id, form, tail);
	blob_node_cut_tail(batch, id, before.tail_size, tail.size);
	blob_node_put(batch, id, form);
	put_counter(blobs, batch);
	for (size_t i = 0; i < form->base_count; i++)
		store_batch_retain(batch, form->bases[i]);
	for (size_t i = 0; i < before.base_count; i++)
		store_batch_release(batch, before.bases[i]);
	TRY(write_locked(blobs, batch, NULL));
	if (before.place.stored > 0) {
		/* Without the memory for this, the blocks are freed after the next open instead. */
		buffer_append(&blobs->retired, bytes_of(&before.place, sizeof before.place));
		blobs->retired.failed = false;
		pthread_cond_broadcast(&blobs->changed);
	}
	return OK;
}

enum error blobs_rewrite(struct blobs *blobs, uint64_t id, struct blob_node *form,
			 struct bytes tail)
{
	struct store_batch batch = {0};
	if (form->place.stored > 0)
		tables_depend_on_chunks(blobs->tables);
	pthread_mutex_lock(&blobs->lock);
	const enum error error = rewrite_locked(blobs, id, form, tail, &batch);
	pthread_mutex_unlock(&blobs->lock);
	store_batch_free(&batch);
	return error;
}

enum error blobs_set_stage(struct blobs *blobs, uint64_t id, enum chunk_stage stage)
{
	struct store_batch batch = {0};
	struct blob_node node;
	pthread_mutex_lock(&blobs->lock);
	enum error error = blobs_find(blobs, id, &blobs->row, &node);
	if (error == OK) {
		node.stage = stage;
		blob_node_put(&batch, id, &node);
		put_counter(blobs, &batch);
		error = write_locked(blobs, &batch, NULL);
	}
	pthread_mutex_unlock(&blobs->lock);
	store_batch_free(&batch);
	return error == ERR_NOT_FOUND ? compacted() : error;
}

enum error blobs_delete_if_garbage(struct blobs *blobs, uint64_t id, struct blob_node *node,
				   bool *deleted)
{
	*deleted = false;
	enum error error = blobs_find(blobs, id, &blobs->row, node);
	if (error == ERR_NOT_FOUND || error == ERR_CORRUPT)
		return OK;
	if (error != OK || node->references > 0 || is_held(blobs, id))
		return error;
	struct store_batch batch = {0};
	blob_node_delete(&batch, id, node->tail_size);
	size_t link_count;
	const uint64_t *links = blob_node_links(node, &link_count);
	for (size_t i = 0; i < link_count; i++)
		store_batch_release(&batch, links[i]);
	error = write_locked(blobs, &batch, NULL);
	store_batch_free(&batch);
	*deleted = error == OK;
	return error;
}
