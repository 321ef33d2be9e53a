/* A cluster does not tell how many operations it takes, so a batch shrinks until it is taken. */
#include "fs/history/batches.h"

#include <inttypes.h>
#include <stdio.h>

#include "mvcc/replica.h"
#include "store/base/cancel.h"

/* etcd takes 128 by default, and the mount adds one. */
#define USUAL_OPERATIONS 127

/* A request has the key in its compare, its guard and its side key too. */
#define KEY_COPIES 4
#define OPERATION_OVERHEAD 64

static bool joins_previous(const struct operation *operation)
{
	const struct operation *previous = operation - 1;
	return operation->kind == OPERATION_PUT &&
	       (previous->kind == OPERATION_DELETE ||
		(operation->attrs.links > 1 &&
		 operation->attrs.file_id == previous->attrs.file_id));
}

/* As many operations as stay within both limits, but at least those that go with the first. */
static size_t batch_size(const struct change *rest, size_t count_max, uint64_t bytes_max)
{
	size_t size = 0;
	uint64_t bytes = 0;
	for (size_t count = 1; count <= rest->operation_count; count++) {
		const struct operation *operation = &rest->operations[count - 1];
		bytes += KEY_COPIES * operation->range.key.size + operation->value.size +
			 OPERATION_OVERHEAD;
		if (size > 0 && (count > count_max || bytes > bytes_max))
			break;
		if (count == rest->operation_count || !joins_previous(operation + 1))
			size = count;
	}
	return size;
}

static enum error send_batch(struct mvcc *mvcc, struct change batch, size_t size,
			     struct batches *batches)
{
	struct outcome outcome;
	TRY(cancel_check());
	if (batches->announce != NULL)
		batches->announce(batches, size == batch.operation_count);
	batch.operation_count = batch.compare_count = size;
	const enum error error = mvcc_apply(mvcc, &batch, &outcome);
	if (error == ERR_NOT_FOUND || (error == OK && !outcome.succeeded))
		return fail(ERR_CONFLICT, "another client changed the same keys meanwhile");
	TRY(error);
	batches->first = batches->first != 0 ? batches->first : outcome.revision;
	batches->last = outcome.revision;
	for (size_t i = 0; i < size; i++) {
		batches->puts += batch.operations[i].kind == OPERATION_PUT;
		batches->deletes += batch.operations[i].kind == OPERATION_DELETE;
	}
	return OK;
}

enum error batches_apply(struct mvcc *mvcc, const struct change *change, struct batches *batches)
{
	struct change rest = *change;
	size_t count_max = SIZE_MAX;
	uint64_t bytes_max = UINT64_MAX; /* at first, since it may all fit */
	while (rest.operation_count > 0) {
		const size_t size = batch_size(&rest, count_max, bytes_max);
		const enum error error = send_batch(mvcc, rest, size, batches);
		if (is_over_cluster_limits(error) && size > batch_size(&rest, 1, 0)) {
			bytes_max = mvcc_upstream(mvcc)->value_size_max;
			if (batch_size(&rest, count_max, bytes_max) == size)
				count_max = size > USUAL_OPERATIONS && size / 2 < USUAL_OPERATIONS
						    ? USUAL_OPERATIONS
						    : size / 2;
			continue;
		}
		TRY(error);
		rest.operations += size;
		rest.compares += size;
		rest.operation_count -= size;
	}
	return OK;
}

enum error batches_explain(const struct batches *batches, int64_t after, int64_t revision,
			   enum error error)
{
	char cause[512];
	char start[32] = "";
	if (error == OK || batches->first == 0)
		return error;
	(void)snprintf(cause, sizeof cause, "%s", error_message(error));
	if (after != 0)
		(void)snprintf(start, sizeof start, "%" PRId64 "..", after);
	return fail(error,
		    "it stopped partway, after revision %" PRId64
		    ": %s; to finish it, repeat the command with %s%" PRId64 " as its REV",
		    batches->last, cause, start, revision);
}

void revisions_append(int64_t first, int64_t last, struct buffer *out)
{
	if (first != 0 && first != last)
		buffer_printf(out, "revisions %" PRId64 " to %" PRId64, first, last);
	else
		buffer_printf(out, "revision %" PRId64, last);
}
