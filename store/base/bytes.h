/* Borrowed runs of bytes, which may hold NUL and need not end in one. */
#pragma once

#include <endian.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

struct bytes {
	const uint8_t *data; /* may be NULL when size is 0 */
	size_t size;
};

#define BYTES(literal) ((struct bytes){(const uint8_t *)("" literal), sizeof(literal) - 1})
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member)                                                        \
	((type *)(void *)((char *)(pointer)-offsetof(type, member)))

static inline struct bytes bytes_of(const void *data, size_t size)
{
	return (struct bytes){data, size};
}

static inline struct bytes bytes_of_string(const char *text)
{
	return bytes_of(text, strlen(text));
}

static inline void be64_store(uint8_t out[8], uint64_t number)
{
	number = htobe64(number);
	memcpy(out, &number, sizeof number);
}

static inline uint64_t be64_load(const uint8_t in[8])
{
	uint64_t number;
	memcpy(&number, in, sizeof number);
	return be64toh(number);
}

/* Orders as memcmp does, a prefix first. Most keys are so short that calling it would cost more. */
static inline int bytes_compare(struct bytes a, struct bytes b)
{
	const size_t shared = a.size < b.size ? a.size : b.size;
	size_t at = 0;
	for (; at + sizeof(uint64_t) <= shared; at += sizeof(uint64_t)) {
		const uint64_t of_a = be64_load(a.data + at);
		const uint64_t of_b = be64_load(b.data + at);
		if (of_a != of_b)
			return of_a < of_b ? -1 : 1;
	}
	for (; at < shared; at++)
		if (a.data[at] != b.data[at])
			return a.data[at] - b.data[at];
	return (a.size > b.size) - (a.size < b.size);
}

/* How many bytes at the start of both are the same. */
static inline size_t bytes_shared(struct bytes a, struct bytes b)
{
	size_t shared = 0;
	while (shared < a.size && shared < b.size && a.data[shared] == b.data[shared])
		shared++;
	return shared;
}

static inline bool bytes_has_prefix(struct bytes whole, struct bytes prefix)
{
	return whole.size >= prefix.size &&
	       (prefix.size == 0 || memcmp(whole.data, prefix.data, prefix.size) == 0);
}

static inline bool bytes_equal(struct bytes a, struct bytes b)
{
	return a.size == b.size && bytes_has_prefix(a, b);
}

static inline bool bytes_ends_with(struct bytes whole, uint8_t last)
{
	return whole.size > 0 && whole.data[whole.size - 1] == last;
}

/* What follows the first `count` bytes, of which there must be that many. */
static inline struct bytes bytes_after(struct bytes whole, size_t count)
{
	return count == 0 ? whole : bytes_of(whole.data + count, whole.size - count);
}

/* The position of the first `byte`, or the size if there is none. */
static inline size_t bytes_find(struct bytes whole, uint8_t byte)
{
	const uint8_t *found = whole.size > 0 ? memchr(whole.data, byte, whole.size) : NULL;
	return found != NULL ? (size_t)(found - whole.data) : whole.size;
}
