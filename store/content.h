/*
 * The bytes of a value. A large value is a blob, made of chunks that versions can share. A small
 * one is saved inline, in its record, and the packer may later make it a blob of one chunk. A blob
 * never changes once content_seal has made it, and is freed when no record names it and no open
 * content uses it.
 */
#pragma once

#include "store/base/buffer.h"

#define VALUE_SIZE_MAX (UINT64_C(1) << 40)
#define VALUE_INLINE_MAX 8192

struct store;

struct value {
	uint64_t size;
	const uint8_t *data; /* borrowed; all `size` bytes, when `blob` is 0 */
	uint64_t blob;	     /* never reused for other bytes */
	uint64_t allocated;  /* of a blob: the size less its holes */
};

static inline struct value value_of_bytes(struct bytes bytes)
{
	return (struct value){.size = bytes.size, .data = bytes.data};
}

/* Appends all the bytes of a value, for one that is known to fit in memory. */
enum error value_load(struct store *store, const struct value *value, struct buffer *out);

/*
 * A value that is open for reading or editing, in bounded memory. Compaction does not free the
 * bytes of an open content. One thread uses it at a time. No call waits for a write to the disk;
 * see store_is_backlogged.
 */
struct content;

/* Copies inline bytes. ERR_COMPACTED if the blob has been freed. */
enum error content_open(struct store *store, const struct value *value, struct content **content);
void content_close(struct content *content);

/*
 * For the packer: stores from 1 to VALUE_INLINE_MAX bytes as a blob, or finds one that has them.
 * content_seal then gives the value.
 */
enum error store_intern(struct store *store, struct bytes bytes, struct content **content);

uint64_t content_size(const struct content *content);
uint64_t content_allocated(const struct content *content);

/* Reads up to `size` bytes, fewer only at the end. */
enum error content_read(struct content *content, uint64_t offset, void *out, size_t size,
			size_t *got);

/*
 * An edit succeeds as a whole or changes nothing. It claims the space that sealing and saving will
 * need, so ERR_NO_SPACE, ERR_QUOTA and ERR_FILE_TOO_BIG come from the edit and never later.
 */
enum error content_write(struct content *content, uint64_t offset, struct bytes data);
enum error content_resize(struct content *content, uint64_t size);
enum error content_punch(struct content *content, uint64_t offset, uint64_t size);

/* As lseek with SEEK_HOLE or SEEK_DATA. ERR_PAST_END if there is none. */
enum error content_seek(struct content *content, uint64_t offset, bool hole, uint64_t *found);

/* The present bytes as a value for a record, valid until the next edit or the close. */
enum error content_seal(struct content *content, struct value *value);
