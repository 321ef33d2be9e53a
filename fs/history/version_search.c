/* A value is read a block at a time, and its holes are passed over. */
#include "fs/history/version_search.h"

#include "store/base/cancel.h"
#include "store/base/numbers.h"

#define BLOCK_SIZE ((size_t)1 << 18)

static bool holds(struct bytes bytes, struct bytes text)
{
	return bytes.size > 0 && memmem(bytes.data, bytes.size, text.data, text.size) != NULL;
}

/*
 * `*result` is a hash, or whether the text was found. Blocks overlap, so that none cuts the
 * text.
 */
static enum error read_through(struct version_search *search, struct content *content,
			       uint64_t *result)
{
	const struct bytes text = search->text;
	const size_t overlap = excess(text.size, 1);
	const bool skips_holes = bytes_find(text, '\0') == text.size;
	buffer_clear(&search->block);
	uint8_t *block = buffer_extend(&search->block, BLOCK_SIZE + overlap);
	if (block == NULL)
		return ERR_NO_MEMORY;
	*result = 0;
	for (uint64_t at = 0; at < content_size(content) && (text.size == 0 || *result == 0);
	     at += BLOCK_SIZE) {
		size_t got;
		TRY(cancel_check());
		const enum error error = skips_holes ? content_seek(content, at, false, &at) : OK;
		if (error != OK)
			return error == ERR_PAST_END ? OK : error;
		TRY(content_read(content, at, block, BLOCK_SIZE + overlap, &got));
		*result = text.size > 0 ? holds(bytes_of(block, got), text)
					: hash_bytes(bytes_of(block, got), *result + at);
	}
	return OK;
}

static enum error read_value(struct version_search *search, const struct value *value,
			     uint64_t *result)
{
	struct searched_blob *cached = &search->cache[value->blob % SEARCH_CACHE_SLOTS];
	if (value->blob != 0 && cached->blob == value->blob) {
		*result = cached->result;
		return OK;
	}
	struct content *content;
	TRY(content_open(search->store, value, &content));
	const enum error error = read_through(search, content, result);
	content_close(content);
	if (error == OK && value->blob != 0)
		*cached = (struct searched_blob){value->blob, *result};
	return error;
}

enum error version_search_finds(struct version_search *search, const struct record *record,
				bool *found)
{
	uint64_t result = 0;
	*found = holds(record->attrs.target, search->text) ||
		 holds(record->attrs.xattrs, search->text);
	if (!*found && record->value.size >= search->text.size)
		TRY(read_value(search, &record->value, &result));
	*found |= result != 0;
	return OK;
}

enum error version_search_hash(struct version_search *search, const struct record *record,
			       uint64_t *hash)
{
	*hash = hash_bytes(record->attrs.target, 0);
	return record->value.size > 0 ? read_value(search, &record->value, hash) : OK;
}

void version_search_free(struct version_search *search)
{
	buffer_free(&search->block);
}
