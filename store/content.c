/* A value being read or edited: bytes in memory while it is small, and an editor once it is not. */
#include "store/content.h"

#include <stdlib.h>

#include "store/blob/editor.h"
#include "store/store_internal.h"

#define EDGES_COST (2 * CHUNK_SIZE + 8 * KIB) /* the most that an edit adds besides its bytes */

struct content {
	struct store *store;
	uint64_t size;
	struct buffer bytes;   /* all of them, while there is no editor */
	struct editor *editor; /* reads as zeros from `size` on */
	uint64_t blob;	       /* the blob that has the same bytes; 0 after an edit */
	uint64_t claimed;
};

enum error content_open(struct store *store, const struct value *value, struct content **content)
{
	struct content *opened = malloc(sizeof *opened);
	if (opened == NULL)
		return ERR_NO_MEMORY;
	*opened = (struct content){.store = store, .size = value->size, .blob = value->blob};
	const enum error error =
		value->blob != 0 ? editor_open(&store->blobs, value->blob, &opened->editor)
				 : buffer_set(&opened->bytes, bytes_of(value->data, value->size));
	if (error == OK)
		*content = opened;
	else
		content_close(opened);
	return error;
}

static void set_claim(struct content *content, uint64_t needed)
{
	space_adjust_claim(&content->store->space, content->claimed, needed);
	content->claimed = needed;
}

void content_close(struct content *content)
{
	if (content == NULL)
		return;
	set_claim(content, 0);
	editor_close(content->editor);
	buffer_free(&content->bytes);
	free(content);
}

uint64_t content_size(const struct content *content)
{
	return content->size;
}

uint64_t content_allocated(const struct content *content)
{
	if (content->editor == NULL)
		return content->size;
	return smaller(content->size, content->editor->tree.chunk_count * CHUNK_SIZE);
}

enum error content_read(struct content *content, uint64_t offset, void *out, size_t size,
			size_t *got)
{
	*got = 0;
	size = smaller(size, excess(content->size, offset));
	if (size > 0 && content->editor != NULL)
		TRY(editor_read(content->editor, offset, out, size));
	else if (size > 0)
		memcpy(out, content->bytes.data + offset, size);
	*got = size;
	return OK;
}

enum error value_load(struct store *store, const struct value *value, struct buffer *out)
{
	if (value->blob == 0) {
		buffer_append(out, bytes_of(value->data, value->size));
		return buffer_status(out);
	}
	struct editor *editor;
	TRY(editor_open(&store->blobs, value->blob, &editor));
	uint8_t *place = buffer_extend(out, value->size);
	const enum error error =
		place != NULL ? editor_read(editor, 0, place, value->size) : ERR_NO_MEMORY;
	if (place != NULL && error != OK)
		out->size -= value->size;
	editor_close(editor);
	return error;
}

static enum error check_edit(struct content *content, uint64_t offset, uint64_t size)
{
	TRY(store_check_writable(content->store));
	if (offset > VALUE_SIZE_MAX || size > VALUE_SIZE_MAX - offset)
		return fail(ERR_FILE_TOO_BIG, "a file cannot be larger than 1 TiB");
	return health_check_writable(&content->store->health);
}

static uint64_t space_needed(const struct content *content)
{
	return STORE_ROW_COST +
	       (content->editor != NULL ? editor_space_needed(content->editor) : content->size);
}

/* Claims what an edit may need that adds `added` bytes and leaves `size` in all. */
static enum error claim(struct content *content, uint64_t size, uint64_t added)
{
	const bool small = larger(content->size, size) <= VALUE_INLINE_MAX;
	const uint64_t needed =
		small ? STORE_ROW_COST + size : space_needed(content) + added + EDGES_COST;
	if (needed <= content->claimed)
		return OK;
	TRY(space_claim(&content->store->space, needed - content->claimed,
			small ? SPACE_FOR_ROWS : SPACE_FOR_CHUNKS));
	content->claimed = needed;
	return OK;
}

static enum error end_edit(struct content *content, uint64_t size, enum error error)
{
	if (error == OK) {
		content->size = size;
		content->blob = 0;
	}
	set_claim(content, space_needed(content));
	return error;
}

/* Changes no byte. */
static enum error move_to_editor(struct content *content)
{
	if (content->editor != NULL)
		return OK;
	struct editor *editor;
	TRY(editor_open(&content->store->blobs, 0, &editor));
	const enum error error = editor_write(editor, 0, buffer_bytes(&content->bytes));
	if (error != OK) {
		editor_close(editor);
		return error;
	}
	content->editor = editor;
	buffer_free(&content->bytes);
	return OK;
}

/* Leaves `size` bytes in memory, and no editor. New ones before `zero_until` are zeros. */
static enum error resize_in_memory(struct content *content, size_t size, size_t zero_until)
{
	struct buffer *bytes = &content->bytes;
	const size_t before = bytes->size;
	if (size > before && buffer_extend(bytes, size - before) == NULL) {
		bytes->failed = false;
		return ERR_NO_MEMORY;
	}
	const enum error error =
		content->editor != NULL ? editor_read(content->editor, 0, bytes->data, size) : OK;
	if (content->editor == NULL && zero_until > before)
		memset(bytes->data + before, 0, zero_until - before);
	bytes->size = error == OK ? size : before;
	TRY(error);
	editor_close(content->editor);
	content->editor = NULL;
	return OK;
}

static enum error write_bytes(struct content *content, uint64_t offset, struct bytes data,
			      uint64_t size)
{
	if (size > VALUE_INLINE_MAX) {
		TRY(move_to_editor(content));
		return editor_write(content->editor, offset, data);
	}
	TRY(resize_in_memory(content, size, offset));
	memcpy(content->bytes.data + offset, data.data, data.size);
	return OK;
}

enum error content_write(struct content *content, uint64_t offset, struct bytes data)
{
	if (data.size == 0)
		return OK;
	TRY(check_edit(content, offset, data.size));
	const uint64_t size = larger(content->size, offset + data.size);
	TRY(claim(content, size, data.size));
	return end_edit(content, size, write_bytes(content, offset, data, size));
}

static enum error resize(struct content *content, uint64_t size)
{
	if (size <= VALUE_INLINE_MAX)
		return resize_in_memory(content, size, size);
	TRY(move_to_editor(content));
	return size < content->size ? editor_zero(content->editor, size, VALUE_SIZE_MAX) : OK;
}

/* Shrinking and punching are never refused on a full store, since they are a way to free space. */
enum error content_resize(struct content *content, uint64_t size)
{
	TRY(check_edit(content, size, 0));
	if (size == content->size)
		return OK;
	if (size > content->size)
		TRY(claim(content, size, 0));
	return end_edit(content, size, resize(content, size));
}

enum error content_punch(struct content *content, uint64_t offset, uint64_t size)
{
	TRY(check_edit(content, 0, 0));
	size = smaller(size, excess(content->size, offset));
	if (size == 0)
		return OK;
	enum error error = content->size > VALUE_INLINE_MAX
				   ? move_to_editor(content)
				   : resize_in_memory(content, content->size, content->size);
	const uint64_t end = offset + size < content->size ? offset + size : VALUE_SIZE_MAX;
	if (error == OK && content->editor != NULL)
		error = editor_zero(content->editor, offset, end);
	else if (error == OK)
		memset(content->bytes.data + offset, 0, size);
	return end_edit(content, content->size, error);
}

enum error content_seek(struct content *content, uint64_t offset, bool hole, uint64_t *found)
{
	if (offset >= content->size)
		return ERR_PAST_END;
	if (content->editor == NULL)
		*found = hole ? content->size : offset;
	else
		TRY(editor_seek(content->editor, offset, content->size, hole, found));
	return hole || *found < content->size ? OK : ERR_PAST_END;
}

enum error content_seal(struct content *content, struct value *value)
{
	/* An edit that failed halfway can leave a small content with an editor. */
	if (content->editor != NULL && content->blob == 0)
		TRY(content->size <= VALUE_INLINE_MAX
			    ? resize_in_memory(content, content->size, content->size)
			    : editor_seal(content->editor, &content->blob));
	set_claim(content, 0);
	*value = (struct value){.size = content->size,
				.data = content->bytes.data,
				.blob = content->blob,
				.allocated = content->blob != 0 ? content_allocated(content) : 0};
	return OK;
}
