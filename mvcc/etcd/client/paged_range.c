/*
 * etcd limits a page by keys and not by bytes, and builds all of it before it sends any.
 *
 * 1. A page has few keys, since any of them may be large. That bounds the member's memory.
 * 2. Each page's size sets the next one's limit, and a reply that is too large is not read.
 * 3. etcd counts the whole range for each page. So a long range is read through a window: the keys
 *    that share their first `depth` bytes with the last one read.
 */
#include "mvcc/etcd/client/paged_range.h"

#include <stdlib.h>

#include "mvcc/etcd/schema/side_key.h"

#define PAGE_KEYS_FIRST 16
#define PAGE_KEYS_MAX 128
#define PAGE_SIZE_WANTED ((size_t)2 << 20)
#define PAGE_SIZE_MAX ((size_t)8 << 20)
#define PAGE_TIMEOUT_MS 10000
#define WINDOW_KEYS_WANTED 2048

#define FAILURES_MAX 5 /* in a row */
#define FIRST_PAUSE_MS 200

struct pager {
	struct rpc_client *client;
	Etcd__RangeRequest request;
	struct key_range range;
	struct buffer start;  /* of the next page */
	struct buffer last;   /* the last key of the latest page that was full */
	size_t depth;	      /* 0 for a window that reaches the end of the range */
	size_t windows_ended; /* since that page */
	struct buffer window_end;
	bool done;
};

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

static bool is_before(struct bytes key, struct bytes end)
{
	return bytes_equal(end, BYTES("\0")) || bytes_compare(key, end) < 0;
}

static enum error place_window(struct pager *pager, struct key_range *window)
{
	*window = (struct key_range){buffer_bytes(&pager->start), pager->range.end};
	for (; pager->depth > 0; pager->depth--) {
		struct key_range shared;
		TRY(key_range_of_prefix(bytes_of(pager->last.data, pager->depth),
					&pager->window_end, &shared));
		if (bytes_equal(shared.end, BYTES("\0")) ||
		    !is_before(shared.end, pager->range.end)) {
			pager->depth = 0;
			break;
		}
		if (is_before(window->key, shared.end)) {
			window->end = shared.end;
			break;
		}
	}
	return OK;
}

/* Sets the limit that would have made a page of the wanted size, but at most doubles it. */
static void fit_limit(struct pager *pager, size_t keys)
{
	const uint64_t fitting = keys * PAGE_SIZE_WANTED / larger(rpc_reply_size(pager->client), 1);
	const uint64_t most = smaller(2 * (uint64_t)pager->request.limit, PAGE_KEYS_MAX);
	pager->request.limit = (int64_t)larger(smaller(fitting, most), 1);
}

static enum error fetch_page(struct pager *pager, Etcd__RangeResponse **page)
{
	Etcd__RangeRequest *request = &pager->request;
	for (int failures = 0;;) {
		/* It does not count as repeatable, since it may be what the member choked on. */
		const struct rpc_call call = {
			.method = METHOD_RANGE,
			.request = &request->base,
			.reply_type = &etcd__range_response__descriptor,
			.timeout_ms = PAGE_TIMEOUT_MS,
			.reply_size_max = request->limit > 1 ? PAGE_SIZE_MAX : 0,
		};
		const enum error error = rpc_call(pager->client, &call, (void **)page);
		if (error == ERR_TOO_LONG && request->limit > 1) {
			const int64_t refused = request->limit;
			fit_limit(pager, (size_t)refused);
			request->limit = earlier_of(request->limit, refused / 2);
			continue;
		}
		if (error != ERR_INTERRUPTED && error != ERR_FILE_TOO_BIG)
			return error;
		request->limit = later_of(request->limit / 4, 1);
		if (failures == FAILURES_MAX ||
		    !rpc_pause(pager->client, FIRST_PAUSE_MS << failures++))
			return fail(ERR_UNAVAILABLE, "%s", error_message(error));
	}
}

static enum error move_past_page(struct pager *pager, const Etcd__RangeResponse *page)
{
	const struct bytes last = bytes_of_binary(page->kvs[page->n_kvs - 1]->key);
	const size_t shared = bytes_shared(bytes_of_binary(page->kvs[0]->key), last);
	if (page->count > WINDOW_KEYS_WANTED && shared > pager->depth)
		pager->depth = larger(pager->depth + 1, shared - 1);
	pager->windows_ended = 0;
	TRY(buffer_set(&pager->last, last));
	TRY(buffer_set(&pager->start, last));
	buffer_append_byte(&pager->start, 0);
	return buffer_status(&pager->start);
}

/* Each window in a row that ends within one page makes the next wider by more. */
static enum error move_past_window(struct pager *pager, struct key_range window)
{
	pager->done = pager->depth == 0;
	pager->depth = excess(pager->depth, larger(pager->windows_ended * pager->windows_ended, 1));
	pager->windows_ended++;
	return buffer_set(&pager->start, window.end);
}

static enum error read_page(struct pager *pager, struct buffer *first_key, page_visitor *visit,
			    void *context)
{
	struct key_range window;
	TRY(place_window(pager, &window));
	TRY(buffer_set(first_key, window.key));
	window.key = buffer_bytes(first_key);
	pager->request.key = binary_of_bytes(window.key);
	pager->request.range_end = binary_of_bytes(window.end);
	Etcd__RangeResponse *page = NULL;
	TRY(fetch_page(pager, &page));
	enum error error = OK;
	if (!is_in_order(page, window))
		error = fail(ERR_IO, "etcd sent keys that were not asked for, or out of order");
	else
		error = page->more ? move_past_page(pager, page) : move_past_window(pager, window);
	if (page->more) {
		fit_limit(pager, page->n_kvs);
		window.end = buffer_bytes(&pager->start);
	}
	if (error == OK)
		error = visit(context, window, page);
	rpc_free(page);
	return error;
}

enum error pages_read(struct rpc_client *client, Etcd__RangeRequest request, page_visitor *visit,
		      void *context)
{
	struct pager pager = {
		.client = client,
		.request = request,
		.range = {bytes_of_binary(request.key), bytes_of_binary(request.range_end)},
	};
	struct buffer first_key = {0};
	pager.request.limit = PAGE_KEYS_FIRST;
	enum error error = buffer_set(&pager.start, pager.range.key);
	while (error == OK && !pager.done)
		error = read_page(&pager, &first_key, visit, context);
	buffer_free(&first_key);
	buffer_free(&pager.start);
	buffer_free(&pager.last);
	buffer_free(&pager.window_end);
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
	Etcd__RangeRequest request = range_request_of(range);
	request.revision = revision;
	if (error == OK)
		error = pages_read(client, request, add_sides, sides);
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
