/* Owned bytes that grow. */
#include "store/base/buffer.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#define FIRST_CAPACITY 120
#define PRINT_GUESS 96

static bool reserve(struct buffer *buffer, size_t count)
{
	if (buffer->failed || count > SIZE_MAX / 2 - buffer->size) {
		buffer->failed = true;
		return false;
	}
	const size_t needed = buffer->size + count;
	if (buffer->data != NULL && needed <= buffer->capacity)
		return true;
	size_t capacity = buffer->capacity > 0 ? buffer->capacity * 2 : FIRST_CAPACITY;
	if (capacity < needed)
		capacity = needed;
	uint8_t *data = realloc(buffer->data, capacity);
	if (data == NULL) {
		buffer->failed = true;
		return false;
	}
	buffer->data = data;
	buffer->capacity = capacity;
	return true;
}

void *buffer_extend(struct buffer *buffer, size_t count)
{
	if (!reserve(buffer, count))
		return NULL;
	buffer->size += count;
	return buffer->data + buffer->size - count;
}

void buffer_append(struct buffer *buffer, struct bytes bytes)
{
	if (bytes.size == 0)
		return;
	void *room = buffer_extend(buffer, bytes.size);
	if (room != NULL)
		memcpy(room, bytes.data, bytes.size);
}

void buffer_append_byte(struct buffer *buffer, uint8_t byte)
{
	buffer_append(buffer, bytes_of(&byte, 1));
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
	for (size_t wanted = PRINT_GUESS; reserve(buffer, wanted);) {
		const size_t room = buffer->capacity - buffer->size;
		va_list arguments;
		va_start(arguments, format);
		const int length =
			vsnprintf((char *)buffer->data + buffer->size, room, format, arguments);
		va_end(arguments);
		if (length < 0) {
			buffer->failed = true;
		} else if ((size_t)length < room) {
			buffer->size += (size_t)length;
			return;
		}
		wanted = (size_t)length + 1;
	}
}

enum error buffer_set(struct buffer *buffer, struct bytes bytes)
{
	buffer_clear(buffer);
	buffer_append(buffer, bytes);
	return buffer_status(buffer);
}

const char *buffer_string(struct buffer *buffer)
{
	if (!reserve(buffer, 1))
		return NULL;
	buffer->data[buffer->size] = '\0';
	return (const char *)buffer->data;
}

void buffer_free(struct buffer *buffer)
{
	free(buffer->data);
	*buffer = (struct buffer){0};
}
