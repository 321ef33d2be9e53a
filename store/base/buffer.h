/*
 * Owned bytes that grow. A zeroed buffer is empty. A failed allocation sticks: later appends do
 * nothing, so a run of them needs one buffer_status at its end, before the bytes are used.
 */
#pragma once

#include "store/base/bytes.h"
#include "store/base/error.h"

struct buffer {
	uint8_t *data;
	size_t size;
	size_t capacity;
	bool failed;
};

/* Grows the buffer by `count` unset bytes and points at them. NULL on failure. */
void *buffer_extend(struct buffer *buffer, size_t count);

/* `bytes` must lie outside the buffer. */
void buffer_append(struct buffer *buffer, struct bytes bytes);
void buffer_append_byte(struct buffer *buffer, uint8_t byte);
void buffer_printf(struct buffer *buffer, const char *format, ...)
	__attribute__((format(printf, 2, 3)));

/* Replaces the contents. */
enum error buffer_set(struct buffer *buffer, struct bytes bytes);

/* The contents with a NUL after them, which the size leaves out. NULL on failure. */
const char *buffer_string(struct buffer *buffer);

/* Releases the memory and leaves an empty buffer. */
void buffer_free(struct buffer *buffer);

/* Empties the buffer and forgets a failure, but keeps the memory. */
static inline void buffer_clear(struct buffer *buffer)
{
	buffer->size = 0;
	buffer->failed = false;
}

static inline enum error buffer_status(const struct buffer *buffer)
{
	return buffer->failed ? ERR_NO_MEMORY : OK;
}

static inline struct bytes buffer_bytes(const struct buffer *buffer)
{
	return bytes_of(buffer->data, buffer->size);
}
