/* A cluster does not tell how many operations it takes, so a batch shrinks until it is taken. */
#include "fs/history/batches.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "fs/history/versions.h"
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

static enum error send_all(struct mvcc *mvcc, const struct change *change, struct batches *batches)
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

/* A directory's mode has to guard what lies below it in each revision on the way. */
enum turn {
	TURN_FIRST, /* a directory is made, or closed */
	TURN_AS_PLANNED,
	TURN_LAST, /* a directory is deleted, or opened */
};

static enum error find_turn(struct view *view, const struct operation *operation, enum turn *turn)
{
	*turn = TURN_AS_PLANNED;
	if (!key_is_directory(operation->range.key) || operation->attrs.links > 1)
		return OK;
	struct row now = {0};
	const enum error error = view_get(view, operation->range.key, &now);
	const uint32_t had = now.record.attrs.mode;
	const bool opens = error == OK && had != 0 &&
			   (operation->attrs.mode & ~had & (S_IRWXG | S_IRWXO)) != 0;
	row_free(&now);
	*turn = operation->kind == OPERATION_DELETE || opens ? TURN_LAST : TURN_FIRST;
	return error == ERR_NOT_FOUND ? OK : error;
}

struct step {
	enum turn turn;
	size_t position;
	struct bytes key;
};

/* Directories are made from the top down, and deleted from the bottom up. */
static int compare_steps(const void *a, const void *b)
{
	const struct step *first = a;
	const struct step *second = b;
	if (first->turn != second->turn)
		return first->turn > second->turn ? 1 : -1;
	if (first->turn == TURN_AS_PLANNED)
		return (first->position > second->position) - (first->position < second->position);
	return first->turn == TURN_FIRST ? bytes_compare(first->key, second->key)
					 : bytes_compare(second->key, first->key);
}

static enum error order_steps(struct mvcc *mvcc, const struct change *change, struct step *steps)
{
	struct view *view;
	TRY(view_open(mvcc, VIEW_LIVE, 0, &view));
	enum error error = OK;
	for (size_t i = 0; error == OK && i < change->operation_count; i++) {
		steps[i] = (struct step){.position = i, .key = change->operations[i].range.key};
		error = find_turn(view, &change->operations[i], &steps[i].turn);
	}
	view_close(view);
	if (error == OK)
		qsort(steps, change->operation_count, sizeof *steps, compare_steps);
	return error;
}

enum error batches_apply(struct mvcc *mvcc, const struct change *change, struct batches *batches)
{
	const size_t count = change->operation_count;
	if (count == 0)
		return OK;
	struct step *steps = calloc(count, sizeof *steps);
	struct operation *operations = calloc(count, sizeof *operations);
	struct compare *compares = calloc(count, sizeof *compares);
	enum error error = steps != NULL && operations != NULL && compares != NULL
				   ? order_steps(mvcc, change, steps)
				   : ERR_NO_MEMORY;
	for (size_t i = 0; error == OK && i < count; i++) {
		operations[i] = change->operations[steps[i].position];
		compares[i] = change->compares[steps[i].position];
	}
	struct change ordered = *change;
	ordered.operations = operations;
	ordered.compares = compares;
	if (error == OK)
		error = send_all(mvcc, &ordered, batches);
	free(steps);
	free(operations);
	free(compares);
	return error;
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
