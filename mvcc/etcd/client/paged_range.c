/* etcd limits a page by keys and not by bytes, so each page's size sets the next one's limit. */
#include "mvcc/etcd/client/paged_range.h"

#include <stdlib.h>

#include "mvcc/etcd/schema/side_key.h"

#define PAGE_KEYS_FIRST 64
#define PAGE_KEYS_MAX 32768
#define PAGE_SIZE_WANTED ((size_t)8 << 20)
#define PAGE_TIMEOUT_MS 30000

static int64_t next_limit(int64_t limit, const Etcd__RangeResponse *page)
{
	if (protobuf_c_message_get_packed_size(&page->base) > PAGE_SIZE_WANTED)
		return (limit + 1) / 2;
	return limit < PAGE_KEYS_MAX ? 2 * limit : limit;
}

static bool is_in_order(const Etcd__RangeResponse *page, struct key_range range)
{
	for (size_t i = 0; i < page->n_kvs; i++) {
		const struct bytes key = bytes_of_binary(page->kvs[i]->key);
		if (!key_range_holds(range, key) ||
		    (i > 0 && bytes_compare(bytes_of_binary(page->kvs[i - 1]->key), key) >= 0))
			return false;
	}
	return !page->more || page->n_kvs > 0;
}

/* Leaves in `next` where the following page starts. */
static enum error visit_page(const Etcd__RangeResponse *page, struct key_range range,
			     struct buffer *next, page_visitor *visit, void *context)
{
	if (!is_in_order(page, range))
		return fail(ERR_IO, "etcd sent keys that were not asked for, or out of order");
	if (page->more) {
		TRY(buffer_set(next, bytes_of_binary(page->kvs[page->n_kvs - 1]->key)));
		buffer_append_byte(next, 0);
		TRY(buffer_status(next));
		range.end = buffer_bytes(next);
	}
	return visit(context, range, page);
}

enum error pages_read(struct rpc_client *client, struct key_range range, int64_t revision,
		      page_visitor *visit, void *context)
{
	struct buffer starts[2] = {0};
	int64_t limit = PAGE_KEYS_FIRST;
	enum error error = OK;
	bool more = true;
	for (size_t current = 0; more && error == OK; current = 1 - current) {
		Etcd__RangeRequest request = range_request_of(range);
		request.revision = revision;
		request.limit = limit;
		Etcd__RangeResponse *page = NULL;
		error = rpc_range(client, &request, PAGE_TIMEOUT_MS, &page);
		if (error != OK)
			break;
		error = visit_page(page, range, &starts[current], visit, context);
		range.key = buffer_bytes(&starts[current]);
		more = page->more;
		if (more)
			limit = next_limit(limit, page);
		rpc_free(page);
	}
	buffer_free(&starts[0]);
	buffer_free(&starts[1]);
	return error;
}

enum error row_list_add(struct row_list *list, const struct record *record)
{
	struct row *row = buffer_extend(&list->rows, sizeof *row);
	if (row == NULL)
		return ERR_NO_MEMORY;
	*row = (struct row){0};
	list->count++;
	return row_set(row, record);
}

void row_list_free(struct row_list *list)
{
	for (size_t i = 0; i < list->count; i++)
		row_free(&row_list_rows(list)[i]);
	buffer_free(&list->rows);
	list->count = 0;
}

static enum error add_sides(void *sides, struct key_range covered, const Etcd__RangeResponse *page)
{
	(void)covered;
	for (size_t i = 0; i < page->n_kvs; i++) {
		struct record side = record_of_pair(page->kvs[i]);
		if (side_key_subject(side.key, &side.key))
			TRY(row_list_add(sides, &side));
	}
	return OK;
}

enum error pages_read_sides(struct rpc_client *client, struct key_range range, int64_t revision,
			    struct row_list *sides)
{
	struct buffer memory = {0};
	enum error error = side_key_range(range, &memory, &range);
	if (error == OK)
		error = pages_read(client, range, revision, add_sides, sides);
	buffer_free(&memory);
	return error;
}

static int compare_with_row(const void *key, const void *row)
{
	return bytes_compare(*(const struct bytes *)key, ((const struct row *)row)->record.key);
}

void pages_apply_side(const struct row_list *sides, struct record *file, int64_t now_ms)
{
	if (sides->count == 0)
		return;
	const struct row *side = bsearch(&file->key, row_list_rows(sides), sides->count,
					 sizeof *side, compare_with_row);
	if (side != NULL)
		side_key_apply(file, &side->record, now_ms);
}
