/* Keys and ranges of them. */
#include "mvcc/key_range.h"

#include <stdlib.h>

#define UNBOUNDED BYTES("\0")

enum error key_check(struct bytes key)
{
	if (key.size == 0)
		return fail(ERR_INVALID, "a key cannot be empty");
	if (key.size > KEY_SIZE_MAX)
		return fail(ERR_NAME_TOO_LONG, "a key of %zu bytes is over the limit of %d",
			    key.size, KEY_SIZE_MAX);
	return OK;
}

enum error key_range_of_prefix(struct bytes prefix, struct buffer *end, struct key_range *range)
{
	struct bytes stem = prefix;
	while (bytes_ends_with(stem, 0xff))
		stem.size--;
	*range = (struct key_range){prefix.size > 0 ? prefix : BYTES("\0"), UNBOUNDED};
	if (stem.size == 0)
		return OK;
	TRY(buffer_set(end, stem));
	end->data[end->size - 1]++;
	range->end = buffer_bytes(end);
	return OK;
}

bool key_range_holds(struct key_range range, struct bytes key)
{
	if (range.end.size == 0)
		return bytes_equal(key, range.key);
	return bytes_compare(key, range.key) >= 0 &&
	       (bytes_equal(range.end, UNBOUNDED) || bytes_compare(key, range.end) < 0);
}

static int compare_keys(const void *a, const void *b)
{
	return bytes_compare(*(const struct bytes *)a, *(const struct bytes *)b);
}

void keys_sort(struct bytes *keys, size_t count)
{
	if (count > 1)
		qsort(keys, count, sizeof *keys, compare_keys);
}
