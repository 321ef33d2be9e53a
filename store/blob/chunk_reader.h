/*
 * Reading the bytes of a chunk, however it is stored. The packer may change that at any moment, and
 * free the blocks or the bases that a reader is about to use. Everything read has a checksum, so
 * such a read fails and is never wrong. It is then repeated under the blobs' lock, which keeps the
 * packer out. Only a failure of that second read is damage, and raises the alarm.
 *
 * The calls fail with ERR_COMPACTED if the chunk is gone, which cannot happen to a chunk of a blob
 * that is held.
 */
#pragma once

#include "store/blob/blobs.h"

/* The caller releases `*chunk`. */
enum error chunk_load(struct blobs *blobs, struct chunk_cache *cache, uint64_t id,
		      struct decoded_chunk **chunk);

/* Reads `size` bytes from `from` on. `node` is the chunk's, as it was at any time. */
enum error chunk_read(struct blobs *blobs, uint64_t id, const struct blob_node *node, size_t from,
		      uint8_t *out, size_t size);

/* Reads the blob_node_stored_size bytes that are stored of a chunk. It does not try again. */
enum error chunk_read_stored(struct blobs *blobs, uint64_t id, const struct blob_node *node,
			     uint8_t *out);

/* Decodes what is stored of the chunk now, even if a cache has its bytes. */
enum error chunk_verify(struct blobs *blobs, uint64_t id);

/* Joins the bytes of `count` bases into the prefix of a delta. It may point into `scratch`. */
enum error chunk_join_bases(struct decoded_chunk *const *bases, size_t count,
			    struct buffer *scratch, struct bytes *prefix);
