/* The bytes of a blob. An edit first does all that can fail, and then changes the tree. */
#include "store/blob/editor.h"

#include <stdlib.h>

#include "store/blob/chunk_reader.h"

#define BUFFERED_CHUNKS_MAX 512 /* of all editors: 32 MiB */
#define CHUNK_ROW_COST 80
#define BRANCH_ROW_COST KIB
#define PLACES_ON_STACK 16

/* The part of an edit that covers less than a chunk. There is one at each end, at most. */
struct edge {
	uint64_t index;
	size_t from;
	size_t to; /* equal to `from` if there is no such part */
	struct slot *slot;
	struct buffered_chunk *copy; /* unless the slot is buffered already */
};

/* An edit, cut at the borders of chunks. */
struct span {
	struct edge head;
	uint64_t first; /* the whole chunks */
	uint64_t end;
	struct edge tail;
};

enum error editor_open(struct blobs *blobs, uint64_t id, struct editor **editor)
{
	struct editor *opened = malloc(sizeof *opened);
	if (opened == NULL)
		return ERR_NO_MEMORY;
	opened->buffered_count = 0;
	const enum error error = blob_tree_open(&opened->tree, blobs, id);
	if (error == OK)
		*editor = opened;
	else
		free(opened);
	return error;
}

void editor_close(struct editor *editor)
{
	if (editor != NULL)
		blob_tree_close(&editor->tree);
	free(editor);
}

static enum error read_written(struct chunk_store *chunks, const struct chunk_place *place,
			       size_t from, uint8_t *out, size_t size)
{
	if (size == place->length)
		return chunk_store_read(chunks, place, out);
	uint8_t *whole = malloc(place->length);
	const enum error error =
		whole != NULL ? chunk_store_read(chunks, place, whole) : ERR_NO_MEMORY;
	if (error == OK)
		memcpy(out, whole + from, size);
	free(whole);
	return error;
}

/* A chunk as blob_tree_find gives it. */
struct found_chunk {
	struct slot slot;
	struct blob_node node;
	uint64_t run;
	size_t length;
};

static enum error find_chunk(const struct blob_tree *tree, uint64_t index,
			     struct found_chunk *found)
{
	const struct slot *slot = &found->slot;
	TRY(blob_tree_find(tree, index, &found->slot, &found->node, &found->run));
	found->length = slot->kind == SLOT_STORED     ? found->node.place.length
			: slot->kind == SLOT_WRITTEN  ? slot->place.length
			: slot->kind == SLOT_BUFFERED ? slot->buffered->length
						      : 0;
	return OK;
}

static enum error read_found(struct blobs *blobs, const struct found_chunk *found, size_t from,
			     uint8_t *out, size_t size)
{
	const struct slot *slot = &found->slot;
	if (size > 0 && slot->kind == SLOT_STORED)
		return chunk_read(blobs, slot->id, &found->node, from, out, size);
	if (size > 0 && slot->kind == SLOT_WRITTEN)
		return read_written(&blobs->chunks, &slot->place, from, out, size);
	if (size > 0 && slot->kind == SLOT_BUFFERED)
		memcpy(out, slot->buffered->data + from, size);
	return OK;
}

enum error editor_read(const struct editor *editor, uint64_t offset, uint8_t *out, size_t size)
{
	while (size > 0) {
		struct found_chunk found;
		TRY(find_chunk(&editor->tree, offset / CHUNK_SIZE, &found));
		const size_t from = offset % CHUNK_SIZE;
		const size_t wanted = smaller(size, found.run * CHUNK_SIZE - from);
		const size_t present = smaller(wanted, excess(found.length, from));
		TRY(read_found(editor->tree.blobs, &found, from, out, present));
		memset(out + present, 0, wanted - present);
		offset += wanted;
		out += wanted;
		size -= wanted;
	}
	return OK;
}

enum error editor_seek(const struct editor *editor, uint64_t offset, uint64_t end, bool hole,
		       uint64_t *found)
{
	while (offset < end) {
		struct found_chunk chunk;
		TRY(find_chunk(&editor->tree, offset / CHUNK_SIZE, &chunk));
		if ((chunk.slot.kind == SLOT_HOLE) == hole)
			break;
		offset = (offset / CHUNK_SIZE + chunk.run) * CHUNK_SIZE;
	}
	*found = smaller(offset, end);
	return OK;
}

/* Moves a chunk from memory to the file, if it is buffered. */
static enum error spill(struct editor *editor, uint64_t index)
{
	struct slot *slot;
	TRY(blob_tree_reach(&editor->tree, index, &slot));
	if (slot->kind != SLOT_BUFFERED)
		return OK;
	struct slot written = {.kind = SLOT_WRITTEN};
	TRY(chunk_store_write(&editor->tree.blobs->chunks,
			      bytes_of(slot->buffered->data, slot->buffered->length),
			      &written.place));
	blob_tree_replace(&editor->tree, slot, written);
	return OK;
}

static enum error spill_oldest(struct editor *editor, size_t kept)
{
	while (editor->buffered_count > kept) {
		TRY(spill(editor, editor->buffered[0]));
		editor->buffered_count--;
		memmove(editor->buffered, editor->buffered + 1,
			editor->buffered_count * sizeof editor->buffered[0]);
	}
	return OK;
}

static struct span span_of(uint64_t offset, uint64_t end)
{
	const uint64_t head_end = smaller(round_up(offset, CHUNK_SIZE), end);
	const uint64_t tail_start = larger(end / CHUNK_SIZE * CHUNK_SIZE, head_end);
	const size_t from = offset % CHUNK_SIZE;
	return (struct span){.head = {.index = offset / CHUNK_SIZE,
				      .from = from,
				      .to = from + head_end - offset},
			     .first = head_end / CHUNK_SIZE,
			     .end = tail_start / CHUNK_SIZE,
			     .tail = {.index = tail_start / CHUNK_SIZE, .to = end - tail_start}};
}

/* With `zeroing`, an edge that covers no stored byte is dropped. */
static enum error prepare_edge(struct editor *editor, struct edge *edge, bool zeroing)
{
	if (edge->from == edge->to)
		return OK;
	struct blob_tree *tree = &editor->tree;
	struct found_chunk found;
	TRY(find_chunk(tree, edge->index, &found));
	const bool buffered = found.slot.kind == SLOT_BUFFERED;
	if (zeroing && !buffered && found.length <= edge->from)
		return OK;
	TRY(blob_tree_reach(tree, edge->index, &edge->slot));
	if (buffered)
		return OK;
	edge->copy = buffered_chunk_new(tree->blobs);
	if (edge->copy == NULL)
		return ERR_NO_MEMORY;
	edge->copy->length = found.length;
	return read_found(tree->blobs, &found, 0, edge->copy->data, found.length);
}

/* Writes `data` over the edge, or zeros if that is NULL. */
static void apply_edge(struct editor *editor, struct edge *edge, const uint8_t *data)
{
	struct blob_tree *tree = &editor->tree;
	if (edge->slot == NULL)
		return;
	if (edge->copy != NULL) {
		blob_tree_replace(tree, edge->slot,
				  (struct slot){.kind = SLOT_BUFFERED, .buffered = edge->copy});
		editor->buffered[editor->buffered_count++] = edge->index;
		edge->copy = NULL;
	}
	struct buffered_chunk *chunk = edge->slot->buffered;
	tree->buffered_bytes -= round_up(chunk->length, CHUNK_BLOCK);
	if (data != NULL) {
		memset(chunk->data + chunk->length, 0, excess(edge->from, chunk->length));
		memcpy(chunk->data + edge->from, data, edge->to - edge->from);
		chunk->length = larger(chunk->length, edge->to);
	} else if (edge->to >= chunk->length) {
		chunk->length = smaller(chunk->length, edge->from);
	} else {
		memset(chunk->data + edge->from, 0, edge->to - edge->from);
	}
	tree->buffered_bytes += round_up(chunk->length, CHUNK_BLOCK);
	if (chunk->length == 0)
		blob_tree_replace(tree, edge->slot, (struct slot){.kind = SLOT_HOLE});
}

static enum error prepare_edges(struct editor *editor, struct span *span, bool zeroing)
{
	TRY(prepare_edge(editor, &span->tail, zeroing));
	return prepare_edge(editor, &span->head, zeroing);
}

/* The edit is made by now. A chunk that cannot be spilled stays in memory for the next try. */
static void finish(struct editor *editor, struct span *span)
{
	struct blobs *blobs = editor->tree.blobs;
	buffered_chunk_free(blobs, span->head.copy);
	buffered_chunk_free(blobs, span->tail.copy);
	if (atomic_load(&blobs->buffered_chunks) > BUFFERED_CHUNKS_MAX)
		(void)spill_oldest(editor, 0);
}

static enum error write_whole_chunks(struct editor *editor, const struct span *span,
				     const uint8_t *data)
{
	const size_t count = span->end - span->first;
	if (count == 0)
		return OK;
	struct blob_tree *tree = &editor->tree;
	struct slot *slot;
	for (uint64_t index = span->first; index < span->end; index++)
		TRY(blob_tree_reach(tree, index, &slot));
	struct chunk_place few[PLACES_ON_STACK];
	struct chunk_place *places =
		count <= PLACES_ON_STACK ? few : malloc(count * sizeof *places);
	if (places == NULL)
		return ERR_NO_MEMORY;
	enum error error =
		chunk_store_write(&tree->blobs->chunks, bytes_of(data, count * CHUNK_SIZE), places);
	for (size_t i = 0; error == OK && i < count; i++) {
		/* This cannot fail, since the slot was reached above. */
		error = blob_tree_reach(tree, span->first + i, &slot);
		blob_tree_replace(tree, slot,
				  (struct slot){.kind = SLOT_WRITTEN, .place = places[i]});
	}
	if (places != few)
		free(places);
	return error;
}

enum error editor_write(struct editor *editor, uint64_t offset, struct bytes data)
{
	if (data.size == 0)
		return OK;
	struct span span = span_of(offset, offset + data.size);
	const size_t head_size = span.head.to - span.head.from;
	struct slot *last;
	TRY(spill_oldest(editor, EDITOR_BUFFERS_MAX - 2));
	TRY(blob_tree_reach(&editor->tree, (offset + data.size - 1) / CHUNK_SIZE, &last));
	enum error error = prepare_edges(editor, &span, false);
	if (error == OK)
		error = write_whole_chunks(editor, &span, data.data + head_size);
	if (error == OK) {
		const bool fills_head = span.head.slot != NULL && span.head.to == CHUNK_SIZE &&
					span.head.copy == NULL &&
					span.head.slot->buffered->length < CHUNK_SIZE;
		apply_edge(editor, &span.head, data.data);
		apply_edge(editor, &span.tail, data.data + data.size - span.tail.to);
		/* A writer that appends will not be back, and the file is read in this order. */
		if (fills_head)
			(void)spill(editor, span.head.index);
	}
	finish(editor, &span);
	return error;
}

enum error editor_zero(struct editor *editor, uint64_t offset, uint64_t end)
{
	struct span span = span_of(offset, end);
	TRY(spill_oldest(editor, EDITOR_BUFFERS_MAX - 2));
	enum error error = prepare_edges(editor, &span, true);
	if (error == OK)
		error = blob_tree_clear(&editor->tree, span.first, span.end);
	if (error == OK) {
		apply_edge(editor, &span.head, NULL);
		apply_edge(editor, &span.tail, NULL);
	}
	finish(editor, &span);
	return error;
}

uint64_t editor_space_needed(const struct editor *editor)
{
	const struct blob_tree *tree = &editor->tree;
	return tree->buffered_bytes + tree->written_chunks * CHUNK_ROW_COST +
	       tree->branches * BRANCH_ROW_COST;
}

enum error editor_seal(struct editor *editor, uint64_t *id)
{
	TRY(spill_oldest(editor, 0));
	TRY(blob_tree_seal(&editor->tree));
	*id = editor->tree.hold.id;
	return OK;
}
