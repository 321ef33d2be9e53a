/* Turning inline values that are too large for a record into blobs. */
#include "mvcc/spill.h"

enum error spill_value(struct spill *spill, struct store *store, struct value *value)
{
	if (!spill_needed(value))
		return OK;
	struct content *content = NULL;
	TRY(content_open(store, &(struct value){0}, &content));
	buffer_append(&spill->contents, bytes_of(&content, sizeof(struct content *)));
	if (spill->contents.failed) {
		content_close(content);
		return ERR_NO_MEMORY;
	}
	TRY(content_write(content, 0, bytes_of(value->data, value->size)));
	return content_seal(content, value);
}

void spill_free(struct spill *spill)
{
	struct content *const *contents = (void *)spill->contents.data;
	for (size_t i = 0; i < spill->contents.size / sizeof(struct content *); i++)
		content_close(contents[i]);
	buffer_free(&spill->contents);
}
