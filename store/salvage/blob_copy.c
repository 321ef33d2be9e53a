/* Copies each node after those that it refers to. The target counts the references anew. */
#include "store/salvage/blob_copy.h"

#include "store/blob/chunk_reader.h"
#include "store/store_internal.h"

/* For a failure to read the source, which is ERR_CORRUPT whatever its cause. */
static enum error as_damage(enum error error)
{
	return error == ERR_NOT_FOUND || error == ERR_COMPACTED || error == ERR_IO ? ERR_CORRUPT
										   : error;
}

static enum error copy_bytes(struct blob_copier *copier, uint64_t id, struct blob_node *node)
{
	struct blobs *target = &copier->target->blobs;
	const size_t size = blob_node_stored_size(node);
	if (size == 0)
		return OK;
	buffer_clear(&copier->stored);
	uint8_t *stored = buffer_extend(&copier->stored, size);
	if (stored == NULL)
		return ERR_NO_MEMORY;
	TRY(as_damage(chunk_read_stored(&copier->source->blobs, id, node, stored)));
	blob_node_put_tail(&copier->batch, id, node,
			   bytes_of(stored + node->place.stored, node->tail_size));
	if (node->place.stored == 0)
		return OK;
	TRY(chunk_store_write_stored(&target->chunks, bytes_of(stored, node->place.stored),
				     node->place.length, &node->place));
	tables_depend_on_chunks(target->tables);
	return OK;
}

static enum error copy_node(struct blob_copier *copier, uint64_t id, unsigned level_max)
{
	struct blob_node node;
	const enum error error = blobs_find(&copier->target->blobs, id, &copier->row, &node);
	if (error != ERR_NOT_FOUND)
		return error;
	TRY(progress_check(copier->progress));
	TRY(as_damage(blobs_find(&copier->source->blobs, id, &copier->row, &node)));
	if (node.level > level_max)
		return ERR_CORRUPT;
	/* This also proves that the chunk does not rest on itself. */
	if (node.level == 0)
		TRY(as_damage(chunk_verify(&copier->source->blobs, id)));
	size_t count;
	const uint64_t *links = blob_node_links(&node, &count);
	for (size_t i = 0; i < count; i++)
		if (links[i] != 0)
			TRY(copy_node(copier, links[i], node.level > 0 ? node.level - 1 : 0));

	store_batch_clear(&copier->batch);
	for (size_t i = 0; i < count; i++)
		store_batch_retain(&copier->batch, links[i]);
	if (node.level == 0)
		TRY(copy_bytes(copier, id, &node));
	node.references = 0;
	blob_node_put(&copier->batch, id, &node);
	copier->highest_id = larger(copier->highest_id, id);
	store_throttle(copier->target);
	return store_write(copier->target, &copier->batch, NULL);
}

enum error blob_copy(struct blob_copier *copier, uint64_t id, bool *lost)
{
	const enum error error = copy_node(copier, id, NODE_LEVEL_MAX);
	*lost = error == ERR_CORRUPT;
	return *lost ? OK : error;
}

enum error blob_copier_finish(struct blob_copier *copier)
{
	struct blobs *target = &copier->target->blobs;
	target->next_id = copier->highest_id + 1;
	store_batch_clear(&copier->batch);
	node_counter_put(&copier->batch,
			 (struct node_counter){copier->highest_id + 1,
					       chunk_file_block_end(&target->chunks.file), true});
	return store_write(copier->target, &copier->batch, NULL);
}

void blob_copier_free(struct blob_copier *copier)
{
	buffer_free(&copier->row);
	buffer_free(&copier->stored);
	store_batch_free(&copier->batch);
}
