/* Numbers of 7 bits a byte, the lowest first, as protobuf has them. */
#pragma once

#include "store/base/buffer.h"

#define VARINT_SIZE_MAX 10

static inline void varint_append(struct buffer *out, uint64_t number)
{
	uint8_t bytes[VARINT_SIZE_MAX];
	size_t size = 0;
	for (; number >= 0x80; number >>= 7)
		bytes[size++] = (uint8_t)(number | 0x80);
	bytes[size++] = (uint8_t)number;
	buffer_append(out, bytes_of(bytes, size));
}

/* Takes a number off the front of `rest`. False if it is cut short or too long. */
static inline bool varint_take(struct bytes *rest, uint64_t *number)
{
	uint64_t sum = 0;
	for (size_t i = 0; i < rest->size && i < VARINT_SIZE_MAX; i++) {
		sum |= (uint64_t)(rest->data[i] & 0x7f) << (7 * i);
		if (rest->data[i] < 0x80) {
			*rest = bytes_after(*rest, i + 1);
			*number = sum;
			return true;
		}
	}
	return false;
}

/* These two are for bytes behind their size. */
static inline void varint_append_bytes(struct buffer *out, struct bytes bytes)
{
	varint_append(out, bytes.size);
	buffer_append(out, bytes);
}

static inline bool varint_take_bytes(struct bytes *rest, struct bytes *taken)
{
	uint64_t size;
	if (!varint_take(rest, &size) || size > rest->size)
		return false;
	*taken = bytes_of(rest->data, size);
	*rest = bytes_after(*rest, size);
	return true;
}

/* Maps numbers near zero, of either sign, to small ones. */
static inline uint64_t zigzag_encode(int64_t number)
{
	return (uint64_t)number << 1 ^ (number < 0 ? UINT64_MAX : 0);
}

static inline int64_t zigzag_decode(uint64_t number)
{
	return (int64_t)(number >> 1 ^ (0 - (number & 1)));
}
