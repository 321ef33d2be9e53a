/* Packing one chunk: keeping it as it is, or storing it whole, as a copy or as a delta. */
#pragma once

#include "store/delta/base_search.h"

/* No chain of deltas is longer after a round. */
#define DEPTH_MAX 16

struct chunk_packer {
	struct catalog *catalog;
	struct chunk_cache cache; /* its own, so that it evicts nothing of the readers' */
	struct codec codec;
	struct base_search search;
	struct buffer row;
	struct buffer prefix;
	struct buffer delta;
	struct buffer whole;
	struct buffer trial;
	size_t work; /* ever, in bytes encoded or the like */
};

/* It must be zeroed, and the catalog complete. Free it even if this fails. */
enum error chunk_packer_init(struct chunk_packer *packer, struct catalog *catalog);
void chunk_packer_free(struct chunk_packer *packer);

/* ERR_COMPACTED if the chunk is gone. */
enum error chunk_packer_read_node(struct chunk_packer *packer, const struct catalog_entry *entry,
				  struct blob_node *node);

/* Settles the chunk if it can stay as it is. All current chunks must come before any old one. */
bool chunk_packer_try_to_keep(struct chunk_packer *packer, struct catalog_entry *entry,
			      const struct blob_node *node, unsigned depth_max);

/*
 * Stores a chunk that cannot stay as it is in the best way, settles it, and updates `node`.
 * `provisional` asks that this be done again once its bases are no longer current.
 */
enum error chunk_packer_pack(struct chunk_packer *packer, struct catalog_entry *entry,
			     struct blob_node *node, const struct base_hints *hints,
			     bool provisional);
