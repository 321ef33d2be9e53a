/* What makes a change invalid, whatever the keyspace holds. */
#include <stdlib.h>

#include "mvcc/change_internal.h"
#include "mvcc/unversioned_row.h"

#define FEW_PUTS 16

/* A bound need not be a key that could be put. */
static enum error check_range(struct key_range range)
{
	return range.end.size > 0 ? OK : key_check(range.key);
}

static bool holds_any(struct key_range range, const struct bytes *sorted, size_t count)
{
	size_t low = 0;
	size_t high = count;
	while (low < high) {
		const size_t middle = (low + high) / 2;
		if (bytes_compare(sorted[middle], range.key) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low < count && key_range_holds(range, sorted[low]);
}

/* `puts` has room for a key of each operation. */
static enum error check_overlaps(const struct operation *operations, size_t count,
				 struct bytes *puts)
{
	size_t put_count = 0;
	for (size_t i = 0; i < count; i++)
		if (operations[i].kind == OPERATION_PUT)
			puts[put_count++] = operations[i].range.key;
	keys_sort(puts, put_count);
	for (size_t i = 1; i < put_count; i++)
		if (bytes_equal(puts[i - 1], puts[i]))
			return fail(ERR_INVALID, "duplicate key: a transaction puts one key twice");
	for (size_t i = 0; i < count; i++)
		if (operations[i].kind == OPERATION_DELETE &&
		    holds_any(operations[i].range, puts, put_count))
			return fail(ERR_INVALID,
				    "duplicate key: a transaction puts a key that it deletes");
	return OK;
}

static enum error check_operations(const struct operation *operations, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		const struct operation *operation = &operations[i];
		TRY(operation->kind == OPERATION_PUT ? key_check(operation->range.key)
						     : check_range(operation->range));
		if (operation->value.size > VALUE_SIZE_MAX)
			return fail(ERR_FILE_TOO_BIG, "a value cannot be larger than 1 TiB");
	}
	if (count < 2)
		return OK;
	struct bytes few[FEW_PUTS];
	struct bytes *puts = count <= FEW_PUTS ? few : calloc(count, sizeof *puts);
	if (puts == NULL)
		return ERR_NO_MEMORY;
	const enum error error = check_overlaps(operations, count, puts);
	if (puts != few)
		free(puts);
	return error;
}

enum error change_check(const struct change *change)
{
	for (size_t i = 0; i < change->compare_count; i++)
		TRY(check_range(change->compares[i].range));
	TRY(unversioned_check_all(change->unversioned, change->unversioned_count));
	TRY(check_operations(change->operations, change->operation_count));
	return check_operations(change->otherwise, change->otherwise_count);
}
