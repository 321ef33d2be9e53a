/* Keeping operations, and the bytes that they point to, until their batch is full. */
#include "fs/cli/adopt/put_queue.h"

static void clear(struct put_queue *queue)
{
	for (size_t i = 0; i < queue->count; i++) {
		content_close(queue->contents[i]);
		queue->contents[i] = NULL;
		buffer_free(&queue->memory[i]);
	}
	queue->count = queue->size = 0;
}

static enum error flush(struct put_queue *queue)
{
	const enum error error = queue->count > 0
					 ? staged_change_add(queue->mvcc, &queue->staged,
							     queue->operations, queue->count)
					 : OK;
	clear(queue);
	return error;
}

static enum error add(struct put_queue *queue, struct operation operation, struct content *content)
{
	struct buffer *memory = &queue->memory[queue->count];
	struct bytes value = bytes_of(operation.value.data,
				      operation.value.blob == 0 ? operation.value.size : 0);
	struct bytes *parts[] = {&operation.range.key, &value, &operation.attrs.target,
				 &operation.attrs.xattrs};
	queue->contents[queue->count++] = content;
	for (size_t i = 0; i < COUNT_OF(parts); i++)
		buffer_append(memory, *parts[i]);
	TRY(buffer_status(memory));
	for (size_t i = 0, at = 0; i < COUNT_OF(parts); at += parts[i++]->size)
		parts[i]->data = memory->data + at;
	operation.value.data = value.data;
	queue->operations[queue->count - 1] = operation;
	queue->size += memory->size;
	return queue->count == STAGED_BATCH_OPERATIONS || queue->size >= STAGED_BATCH_BYTES
		       ? flush(queue)
		       : OK;
}

enum error put_queue_put(struct put_queue *queue, struct bytes key, struct file_copy *copy,
			 bool is_last_name)
{
	struct content *content = is_last_name ? copy->content : NULL;
	if (is_last_name)
		copy->content = NULL;
	return add(queue,
		   (struct operation){.kind = OPERATION_PUT,
				      .range.key = key,
				      .value = copy->value,
				      .attrs = copy->attrs},
		   content);
}

enum error put_queue_delete(struct put_queue *queue, struct bytes key)
{
	return add(queue, (struct operation){.kind = OPERATION_DELETE, .range.key = key}, NULL);
}

enum error put_queue_publish(struct put_queue *queue)
{
	struct outcome outcome;
	TRY(flush(queue));
	return staged_change_publish(queue->mvcc, &queue->staged, NULL, 0, &outcome);
}

void put_queue_free(struct put_queue *queue)
{
	clear(queue);
	staged_change_abandon(queue->mvcc, &queue->staged);
}
