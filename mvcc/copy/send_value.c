/*
 * The receiver takes the base, gives it the new size, and applies frames of data and holes to it.
 * Blocks that the two values share are not even read.
 */
#include "mvcc/copy/send_value.h"

#include "store/base/numbers.h"
#include "store/value_sharing.h"

static void close_contents(struct value_sender *sender)
{
	content_close(sender->content);
	content_close(sender->base_content);
	sender->content = sender->base_content = NULL;
}

enum error value_sender_begin(struct value_sender *sender, struct store *store,
			      const struct value *value, const struct value *base)
{
	sender->store = store;
	sender->value = *value;
	sender->base = *base;
	sender->offset = 0;
	if (sender->blocks.size == 0 &&
	    buffer_extend(&sender->blocks, 2 * (size_t)VALUE_BLOCK_SIZE) == NULL)
		return ERR_NO_MEMORY;
	TRY(content_open(store, base, &sender->base_content));
	return content_open(store, value, &sender->content);
}

/* The size of the hole at `offset`, or 0 if there is data. A hole at the end has no limit. */
static enum error measure_hole(struct content *content, uint64_t offset, uint64_t *size)
{
	uint64_t data = VALUE_SIZE_MAX;
	const enum error error = content_seek(content, offset, false, &data);
	*size = (error == ERR_PAST_END ? VALUE_SIZE_MAX : data) - offset;
	return error == ERR_PAST_END ? OK : error;
}

/* Sends the block from its first byte that differs to its last. */
static enum error send_block(struct value_sender *sender, struct frame_writer *writer,
			     bool over_hole)
{
	uint8_t *block = sender->blocks.data;
	uint8_t *old = block + VALUE_BLOCK_SIZE;
	size_t first = 0;
	size_t end;
	TRY(content_read(sender->content, sender->offset, block, VALUE_BLOCK_SIZE, &end));
	if (!over_hole) {
		size_t got;
		TRY(content_read(sender->base_content, sender->offset, old, end, &got));
		memset(old + got, 0, end - got);
		if (memcmp(block, old, end) == 0)
			return OK;
		first = bytes_shared(bytes_of(block, end), bytes_of(old, end));
		while (block[end - 1] == old[end - 1])
			end--;
	}
	const int64_t offset = (int64_t)(sender->offset + first);
	frame_write(writer, FRAME_DATA, &offset, 1, bytes_of(block + first, end - first));
	return OK;
}

/* Sets `*size` to how far it got. */
static enum error send_stretch(struct value_sender *sender, struct frame_writer *writer,
			       uint64_t *size)
{
	const uint64_t offset = sender->offset;
	uint64_t old_hole;
	TRY(values_shared_run(sender->store, &sender->value, &sender->base, offset, size));
	if (*size > 0)
		return OK;
	TRY(measure_hole(sender->content, offset, size));
	TRY(measure_hole(sender->base_content, offset, &old_hole));
	if (*size == 0) {
		*size = VALUE_BLOCK_SIZE;
		return send_block(sender, writer, old_hole > 0);
	}
	*size = smaller(*size, sender->value.size - offset);
	const int64_t hole[] = {(int64_t)offset, (int64_t)*size};
	if (old_hole < *size)
		frame_write(writer, FRAME_HOLE, hole, COUNT_OF(hole), BYTES(""));
	return OK;
}

enum error value_sender_step(struct value_sender *sender, struct frame_writer *writer)
{
	uint64_t size = 0;
	if (sender->offset < sender->value.size)
		TRY(send_stretch(sender, writer, &size));
	sender->offset += size;
	if (sender->offset >= sender->value.size)
		close_contents(sender);
	return OK;
}

void value_sender_free(struct value_sender *sender)
{
	close_contents(sender);
	buffer_free(&sender->blocks);
}
