/* Changes that the engine has not taken yet: skip lists whose nodes are cut from large blocks. */
#include "store/tables/overlay.h"

#include <stdlib.h>

#include "store/disk/file.h"
#include "store/tables/batch.h"

#define BLOCK_SIZE (32 * KIB)

struct overlay_block {
	struct overlay_block *older;
	size_t used;
	size_t size;
	uint8_t room[];
};

enum error overlay_reserve(struct overlay *overlay, size_t count)
{
	const size_t needed = count * skip_node_size(SKIP_HEIGHT_MAX);
	if (overlay->blocks != NULL && overlay->blocks->size - overlay->blocks->used >= needed)
		return OK;
	const size_t size = needed + BLOCK_SIZE;
	struct overlay_block *block = malloc(sizeof *block + size);
	if (block == NULL)
		return ERR_NO_MEMORY;
	*block = (struct overlay_block){.older = overlay->blocks, .size = size};
	overlay->blocks = block;
	return OK;
}

void overlay_add(struct overlay *overlay, struct bytes encoded)
{
	overlay->bytes += encoded.size;
	struct overlay_block *block = overlay->blocks;
	for (struct row_change change; batch_next(&encoded, &change); overlay->count++) {
		struct skip_node *node = (void *)(block->room + block->used);
		*node = (struct skip_node){change.key, change.value, change.deleted,
					   skip_pick_height(&overlay->seed)};
		block->used += skip_node_size(node->height);
		const struct skip_node *old = skip_list_put(&overlay->tables[change.table], node);
		if (old != NULL)
			overlay->bytes -= CHANGE_HEADER + old->key.size + old->value.size;
	}
}

void overlay_clear(struct overlay *overlay)
{
	for (struct overlay_block *block = overlay->blocks, *older; block != NULL; block = older) {
		older = block->older;
		free(block);
	}
	*overlay = (struct overlay){0};
}

bool overlay_next(void *cursor, struct row_change *change)
{
	struct overlay_cursor *at = cursor;
	while (at->node == NULL && at->tables_begun < TABLE_COUNT)
		at->node = at->overlay->tables[at->tables_begun++].first[0];
	if (at->node == NULL)
		return false;
	*change = (struct row_change){at->tables_begun - 1, at->node->deleted, at->node->key,
				      at->node->value};
	at->node = at->node->next[0];
	return true;
}
