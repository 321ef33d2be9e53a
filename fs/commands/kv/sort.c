/* Sorting a range by key, version, revision or value. */
#include "fs/commands/kv/sort.h"

#include <stdlib.h>

#include "store/base/cancel.h"

#define HEAD_SIZE 256 /* of a value: what is kept to compare it without reading it again */
#define BLOCK_SIZE 8192

/* Its key lies at `offset` in the order's bytes, and the head of its value after that. */
struct entry {
	int64_t number;
	size_t offset;
	uint32_t key_size;
	uint32_t head_size;
};

struct sorting {
	struct order *order;
	struct store *store;
	struct view *view;
	const Etcd__RangeRequest *request;
	enum error error;
};

bool order_is_needed(const Etcd__RangeRequest *request)
{
	return request->sort_target != ETCD__RANGE_REQUEST__TARGET__KEY ||
	       request->sort_order == ETCD__RANGE_REQUEST__ORDER__DESCEND;
}

static struct bytes key_of(const struct order *order, const struct entry *entry)
{
	return bytes_of(order->bytes.data + entry->offset, entry->key_size);
}

static struct bytes head_of(const struct order *order, const struct entry *entry)
{
	return bytes_of(order->bytes.data + entry->offset + entry->key_size, entry->head_size);
}

static void add(struct order *order, int64_t number, struct bytes key, struct bytes head)
{
	const struct entry entry = {number, order->bytes.size, (uint32_t)key.size,
				    (uint32_t)head.size};
	buffer_append(&order->entries, bytes_of(&entry, sizeof entry));
	buffer_append(&order->bytes, key);
	buffer_append(&order->bytes, head);
}

static size_t add_key(void *context, const struct key_state *state)
{
	struct sorting *sorting = context;
	const Etcd__RangeRequest__Target target = sorting->request->sort_target;
	const int64_t number = target == ETCD__RANGE_REQUEST__TARGET__VERSION ? state->version
			       : target == ETCD__RANGE_REQUEST__TARGET__MOD
				       ? state->modified.main
				       : state->create_revision;
	add(sorting->order, number, state->key, BYTES(""));
	return WALK_NEXT;
}

static bool add_value(void *context, const struct record *record)
{
	struct sorting *sorting = context;
	struct content *content = NULL;
	sorting->error = cancel_check();
	if (sorting->error == OK)
		sorting->error = content_open(sorting->store, &record->value, &content);
	if (sorting->error != OK)
		return false;
	uint8_t head[HEAD_SIZE];
	size_t size = 0;
	sorting->error = content_read(content, 0, head, sizeof head, &size);
	content_close(content);
	add(sorting->order, 0, record->key, bytes_of(head, size));
	return sorting->error == OK;
}

static enum error open_value(const struct sorting *sorting, const struct entry *entry,
			     struct content **content)
{
	struct row row = {0};
	TRY(cancel_check());
	enum error error = view_get(sorting->view, key_of(sorting->order, entry), &row);
	if (error == OK)
		error = content_open(sorting->store, &row.record.value, content);
	row_free(&row);
	return error;
}

static enum error compare_tails(struct content *a, struct content *b, int *result)
{
	uint8_t blocks[2][BLOCK_SIZE];
	size_t sizes[2] = {BLOCK_SIZE, BLOCK_SIZE};
	for (uint64_t offset = HEAD_SIZE; *result == 0 && sizes[0] == BLOCK_SIZE;
	     offset += BLOCK_SIZE) {
		TRY(cancel_check());
		TRY(content_read(a, offset, blocks[0], BLOCK_SIZE, &sizes[0]));
		TRY(content_read(b, offset, blocks[1], BLOCK_SIZE, &sizes[1]));
		*result =
			bytes_compare(bytes_of(blocks[0], sizes[0]), bytes_of(blocks[1], sizes[1]));
	}
	return OK;
}

static int compare_values(struct sorting *sorting, const struct entry *a, const struct entry *b)
{
	int result = bytes_compare(head_of(sorting->order, a), head_of(sorting->order, b));
	if (result != 0 || a->head_size < HEAD_SIZE || sorting->error != OK)
		return result;
	struct content *contents[2] = {NULL, NULL};
	sorting->error = open_value(sorting, a, &contents[0]);
	if (sorting->error == OK)
		sorting->error = open_value(sorting, b, &contents[1]);
	if (sorting->error == OK)
		sorting->error = compare_tails(contents[0], contents[1], &result);
	for (size_t i = 0; i < COUNT_OF(contents); i++)
		if (contents[i] != NULL)
			content_close(contents[i]);
	return result;
}

static int compare_entries(const void *left, const void *right, void *context)
{
	struct sorting *sorting = context;
	const struct entry *a = left;
	const struct entry *b = right;
	/* Entries were added in the order of their keys. */
	const int by_key = (a->offset > b->offset) - (a->offset < b->offset);
	int result = (a->number > b->number) - (a->number < b->number);
	if (sorting->request->sort_target == ETCD__RANGE_REQUEST__TARGET__KEY)
		result = by_key;
	if (sorting->request->sort_target == ETCD__RANGE_REQUEST__TARGET__VALUE)
		result = compare_values(sorting, a, b);
	if (result == 0)
		return by_key;
	const bool descending = sorting->request->sort_order == ETCD__RANGE_REQUEST__ORDER__DESCEND;
	return (result > 0) != descending ? 1 : -1;
}

static size_t order_count(const struct order *order)
{
	return order->entries.size / sizeof(struct entry);
}

enum error order_sort(struct order *order, struct store *store, struct view *view,
		      const Etcd__RangeRequest *request)
{
	struct sorting sorting = {order, store, view, request, OK};
	const struct key_range range = key_range_of(request->key, request->range_end);
	buffer_clear(&order->entries);
	buffer_clear(&order->bytes);
	if (request->sort_target == ETCD__RANGE_REQUEST__TARGET__VALUE)
		TRY(view_range(view, range, 0, add_value, &sorting, NULL));
	else
		TRY(view_walk(view, range, WALK_LIVE_KEYS, add_key, &sorting));
	TRY(buffer_status(&order->entries));
	TRY(buffer_status(&order->bytes));
	if (sorting.error == OK && order_count(order) > 1)
		qsort_r(order->entries.data, order_count(order), sizeof(struct entry),
			compare_entries, &sorting);
	return sorting.error;
}

struct bytes order_key(const struct order *order, size_t position)
{
	return key_of(order, (const struct entry *)(const void *)order->entries.data + position);
}

void order_free(struct order *order)
{
	buffer_free(&order->entries);
	buffer_free(&order->bytes);
}
