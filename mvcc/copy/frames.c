/* Writing and reading the frames of a stream. */
#include "mvcc/copy/frames.h"

#include <inttypes.h>

#include "store/base/hash_table.h"
#include "store/base/varint.h"

#define READ_SIZE ((size_t)256 << 10)

void frame_begin(struct frame_writer *writer, enum frame_type type)
{
	const uint8_t head[FRAME_HEAD_SIZE] = {(uint8_t)type};
	if (type == FRAME_HEADER)
		buffer_append(writer->out, STREAM_MAGIC);
	writer->start = writer->out->size;
	buffer_append(writer->out, bytes_of(head, sizeof head));
}

void frame_end(struct frame_writer *writer)
{
	struct buffer *out = writer->out;
	uint8_t checksum[FRAME_CHECKSUM_SIZE];
	if (out->failed)
		return;
	const struct bytes frame = bytes_after(buffer_bytes(out), writer->start);
	const uint32_t size = htobe32((uint32_t)(frame.size - FRAME_HEAD_SIZE));
	memcpy(out->data + writer->start + 1, &size, sizeof size);
	writer->checksum = hash_bytes(frame, writer->checksum);
	be64_store(checksum, writer->checksum);
	buffer_append(out, bytes_of(checksum, sizeof checksum));
}

void frame_put_numbers(struct frame_writer *writer, const int64_t *numbers, size_t count)
{
	for (size_t i = 0; i < count; i++)
		varint_append(writer->out, zigzag_encode(numbers[i]));
}

void frame_write(struct frame_writer *writer, enum frame_type type, const int64_t *numbers,
		 size_t count, struct bytes tail)
{
	frame_begin(writer, type);
	frame_put_numbers(writer, numbers, count);
	buffer_append(writer->out, tail);
	frame_end(writer);
}

bool frame_take_numbers(struct bytes *rest, int64_t *numbers, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		uint64_t number;
		if (!varint_take(rest, &number))
			return false;
		numbers[i] = zigzag_decode(number);
	}
	return true;
}

enum error frame_fail(const struct frame_reader *reader, const char *what)
{
	return fail(ERR_CORRUPT, "the stream is damaged at byte %" PRIu64 ": %s", reader->offset,
		    what);
}

static struct bytes unread(const struct frame_reader *reader)
{
	return bytes_after(buffer_bytes(&reader->window), reader->used);
}

/* Reads until `size` bytes are unread, or the source ends. */
static enum error fill(struct frame_reader *reader, size_t size)
{
	struct buffer *window = &reader->window;
	const struct bytes left = unread(reader);
	if (left.size >= size)
		return OK;
	if (left.size > 0)
		memmove(window->data, left.data, left.size);
	window->size = left.size;
	reader->used = 0;
	for (size_t got = 1; got > 0 && window->size < size;) {
		uint8_t *room = buffer_extend(window, READ_SIZE);
		if (room == NULL)
			return ERR_NO_MEMORY;
		window->size -= READ_SIZE;
		TRY(reader->source.read(reader->source.context, room, READ_SIZE, &got));
		window->size += got;
	}
	return OK;
}

static enum error require(struct frame_reader *reader, size_t size)
{
	TRY(fill(reader, size));
	if (unread(reader).size < size)
		return fail(ERR_CORRUPT, "the stream is cut short after %" PRIu64 " bytes",
			    reader->offset + unread(reader).size);
	return OK;
}

static enum error read_magic(struct frame_reader *reader)
{
	TRY(fill(reader, STREAM_MAGIC.size));
	const struct bytes start = unread(reader);
	if (start.size == 0)
		return fail(ERR_FORMAT, "the input is empty; it should come from revfs send");
	if (!bytes_has_prefix(start, BYTES("revfs stream ")))
		return fail(ERR_FORMAT, "the input is not a stream from revfs send");
	TRY(require(reader, STREAM_MAGIC.size));
	if (!bytes_has_prefix(start, STREAM_MAGIC))
		return fail(ERR_FORMAT, "the stream is damaged, or needs a newer revfs");
	reader->next_offset = reader->used = STREAM_MAGIC.size;
	return OK;
}

enum error frame_read(struct frame_reader *reader, struct stream_frame *frame)
{
	uint32_t stored_size;
	if (reader->next_offset == 0)
		TRY(read_magic(reader));
	reader->offset = reader->next_offset;
	TRY(require(reader, FRAME_HEAD_SIZE));
	const uint8_t type = unread(reader).data[0];
	memcpy(&stored_size, unread(reader).data + 1, sizeof stored_size);
	const size_t size = be32toh(stored_size);
	if (type < FRAME_HEADER || type > FRAME_END)
		return frame_fail(reader, "a frame is of no known type");
	if (size > FRAME_PAYLOAD_MAX)
		return frame_fail(reader, "a frame is too large");

	const size_t whole = FRAME_HEAD_SIZE + size + FRAME_CHECKSUM_SIZE;
	TRY(require(reader, whole));
	const struct bytes checked = bytes_of(unread(reader).data, FRAME_HEAD_SIZE + size);
	reader->checksum = hash_bytes(checked, reader->checksum);
	if (reader->checksum != be64_load(checked.data + checked.size))
		return frame_fail(reader, "a checksum is wrong");
	*frame = (struct stream_frame){type, bytes_after(checked, FRAME_HEAD_SIZE)};
	reader->used += whole;
	reader->next_offset += whole;
	return OK;
}

enum error frame_reader_finish(struct frame_reader *reader)
{
	reader->offset = reader->next_offset;
	TRY(fill(reader, 1));
	return unread(reader).size == 0 ? OK : frame_fail(reader, "more bytes follow its end");
}

void frame_reader_free(struct frame_reader *reader)
{
	buffer_free(&reader->window);
}
