/* Scopes, and lists of keys. */
#include "fs/history/scope.h"

#include <stdlib.h>

#include "fs/history/versions.h"
#include "fs/text/escape.h"
#include "fs/text/notice.h"
#include "mvcc/exclusion.h"

static enum error set_file_range(struct scope *scope)
{
	const struct bytes key = buffer_bytes(&scope->keys.file);
	buffer_append(&scope->end, key);
	buffer_append_byte(&scope->end, 0);
	scope->range = (struct key_range){key, buffer_bytes(&scope->end)};
	return buffer_status(&scope->end);
}

enum error scope_note_exclusion(struct mvcc *mvcc, const struct path_keys *keys, struct bytes path)
{
	const struct bytes file = buffer_bytes(&keys->file);
	const struct bytes below = buffer_bytes(&keys->below);
	bool excluded = mvcc_is_excluded(mvcc, file);
	if (!excluded && !keys->file_only && mvcc_is_excluded(mvcc, below))
		TRY(version_has_children(mvcc, below, 0, &excluded));
	if (excluded)
		notice_add(EXCLUDED_MESSAGE, SHOWN(path));
	return OK;
}

enum error scope_parse(struct mvcc *mvcc, struct bytes prefix, struct bytes path,
		       struct scope *scope)
{
	const struct path_keys *keys = &scope->keys;
	const enum error error = path_keys_parse(mvcc, prefix, path, &scope->keys);
	if (error == ERR_NOT_FOUND)
		return fail(error, "%s is no path in the tree, so it has no history", SHOWN(path));
	TRY(error);
	TRY(scope_note_exclusion(mvcc, keys, path));
	scope->is_root = keys->file.size == 0 && !keys->bare_only &&
			 bytes_equal(buffer_bytes(&keys->below), prefix);
	if (keys->file_only)
		return set_file_range(scope);
	const bool everything = keys->with_bare || keys->bare_only;
	TRY(key_range_of_prefix(everything ? BYTES("") : buffer_bytes(&keys->below), &scope->end,
				&scope->range));
	if (!everything && keys->file.size > 0)
		scope->range.key = buffer_bytes(&keys->file);
	return OK;
}

enum error scope_of_key(struct bytes key, struct scope *scope)
{
	struct path_keys *keys = &scope->keys;
	keys->file_only = !bytes_ends_with(key, '/');
	if (keys->file_only) {
		TRY(buffer_set(&keys->file, key));
		return set_file_range(scope);
	}
	TRY(buffer_set(&keys->below, key));
	return key_range_of_prefix(buffer_bytes(&keys->below), &scope->end, &scope->range);
}

void scope_free(struct scope *scope)
{
	path_keys_free(&scope->keys);
	buffer_free(&scope->end);
}

bool scope_holds(const struct scope *scope, struct bytes key)
{
	return path_keys_hold(&scope->keys, key);
}

size_t scope_skip(const struct scope *scope, struct bytes key)
{
	/*
	 * The range holds other keys too: /a.old and all below it lie between /a and /a/, and all
	 * the keys that start with a slash lie among the bare ones.
	 */
	const size_t own = scope->keys.file.size;
	const bool neighbour = scope->keys.bare_only ? bytes_has_prefix(key, BYTES("/"))
						     : own > 0 && key.size > own;
	return neighbour ? own + 1 : WALK_NEXT;
}

struct census {
	const struct scope *scope;
	uint64_t remaining;
};

static size_t count_key(void *context, const struct key_state *state)
{
	struct census *census = context;
	if (!scope_holds(census->scope, state->key))
		return scope_skip(census->scope, state->key);
	return --census->remaining > 0 ? WALK_NEXT : WALK_STOP;
}

enum error scope_is_small(struct mvcc *mvcc, const struct scope *scope, uint64_t limit, bool *small)
{
	struct census census = {scope, limit};
	if (limit > 0)
		TRY(history_keys(mvcc, scope->range, count_key, &census));
	*small = census.remaining > 0;
	return OK;
}

struct span {
	size_t start;
	size_t size;
};

void key_list_add(struct key_list *list, struct bytes key)
{
	const struct span span = {list->bytes.size, key.size};
	buffer_append(&list->bytes, key);
	if (buffer_status(&list->bytes) == OK)
		buffer_append(&list->spans, bytes_of(&span, sizeof span));
}

enum error key_list_status(const struct key_list *list)
{
	TRY(buffer_status(&list->bytes));
	return buffer_status(&list->spans);
}

size_t key_list_count(const struct key_list *list)
{
	return list->spans.size / sizeof(struct span);
}

static struct bytes key_of(const struct key_list *list, const struct span *span)
{
	return bytes_of(bytes_after(buffer_bytes(&list->bytes), span->start).data, span->size);
}

struct bytes key_list_get(const struct key_list *list, size_t index)
{
	return key_of(list, (const struct span *)(const void *)list->spans.data + index);
}

static int compare_spans(const void *a, const void *b, void *list)
{
	return bytes_compare(key_of(list, a), key_of(list, b));
}

void key_list_sort(struct key_list *list)
{
	struct span *spans = (struct span *)(void *)list->spans.data;
	const size_t count = key_list_count(list);
	if (count == 0)
		return;
	qsort_r(spans, count, sizeof *spans, compare_spans, list);
	size_t kept = 1;
	for (size_t i = 1; i < count; i++)
		if (compare_spans(&spans[kept - 1], &spans[i], list) != 0)
			spans[kept++] = spans[i];
	list->spans.size = kept * sizeof *spans;
}

void key_list_clear(struct key_list *list)
{
	buffer_clear(&list->bytes);
	buffer_clear(&list->spans);
}

void key_list_free(struct key_list *list)
{
	buffer_free(&list->bytes);
	buffer_free(&list->spans);
}
