/* The stored form of the head. */
#include "mvcc/head.h"

#include "store/checked_row.h"

#define HEAD_NUMBERS (sizeof(struct head) / sizeof(int64_t))

void head_put(struct store_batch *batch, const struct head *head)
{
	int64_t numbers[HEAD_NUMBERS];
	memcpy(numbers, head, sizeof numbers);
	checked_row_put_numbers(batch, TABLE_META, HEAD_KEY, numbers, HEAD_NUMBERS);
}

enum error head_read(struct store *store, struct head *head, bool *sound)
{
	int64_t numbers[HEAD_NUMBERS];
	struct buffer stored = {0};
	const enum error error = store_get(store, TABLE_META, HEAD_KEY, &stored);
	*sound =
		error == OK && checked_row_read_numbers(TABLE_META, HEAD_KEY, buffer_bytes(&stored),
							numbers, HEAD_NUMBERS);
	if (*sound)
		memcpy(head, numbers, sizeof numbers);
	buffer_free(&stored);
	return error;
}
