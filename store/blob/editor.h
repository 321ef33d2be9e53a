/*
 * Reading and editing the bytes of a blob. Whole chunks go straight to the chunk store. Partly
 * written chunks are buffered in memory, within a budget that all editors share. An edit succeeds
 * as a whole or changes nothing.
 */
#pragma once

#include "store/blob/blob_tree.h"

#define EDITOR_BUFFERS_MAX 64

struct editor {
	struct blob_tree tree;
	/* The index of every buffered chunk, and of some that are no longer buffered. */
	uint64_t buffered[EDITOR_BUFFERS_MAX];
	size_t buffered_count;
};

/* An id of 0 starts from nothing. A blob has no end: all that was not written reads as zeros. */
enum error editor_open(struct blobs *blobs, uint64_t id, struct editor **editor);
void editor_close(struct editor *editor);

enum error editor_read(const struct editor *editor, uint64_t offset, uint8_t *out, size_t size);
enum error editor_write(struct editor *editor, uint64_t offset, struct bytes data);
enum error editor_zero(struct editor *editor, uint64_t offset, uint64_t end);

/*
 * The first offset from `offset` on that lies in a hole, or in data if not `hole`. At most `end`.
 */
enum error editor_seek(const struct editor *editor, uint64_t offset, uint64_t end, bool hole,
		       uint64_t *found);

/* The space that sealing will need. */
uint64_t editor_space_needed(const struct editor *editor);

enum error editor_seal(struct editor *editor, uint64_t *id);
