/*
 * A blob's tree while it is read or edited. What an edit has not touched stays in the table, shared
 * with the blob that the tree came from. A chunk reads as zeros past its length.
 */
#pragma once

#include "store/blob/blobs.h"

enum slot_kind {
	SLOT_HOLE,
	SLOT_STORED,   /* a node in the table */
	SLOT_BRANCH,   /* a branch in memory */
	SLOT_WRITTEN,  /* a chunk in the chunk store that no row names yet */
	SLOT_BUFFERED, /* a chunk in memory */
};

struct buffered_chunk {
	size_t length;
	uint8_t data[CHUNK_SIZE];
};

struct slot {
	enum slot_kind kind;
	union {
		uint64_t id;
		struct slot *children; /* BRANCH_WIDTH of them */
		struct chunk_place place;
		struct buffered_chunk *buffered;
	};
};

struct blob_tree {
	struct blobs *blobs;
	struct hold hold; /* on the blob that it was opened from, or last sealed as */
	struct slot root;
	unsigned level; /* of the root */
	uint64_t chunk_count;
	/* What sealing has yet to write: */
	uint64_t branches;
	uint64_t written_chunks;
	uint64_t buffered_bytes; /* in whole blocks */
};

/* An id of 0 makes an empty tree. */
enum error blob_tree_open(struct blob_tree *tree, struct blobs *blobs, uint64_t id);
void blob_tree_close(struct blob_tree *tree);

/*
 * Finds the chunk at `index`, and fills `node` if it is a stored one. `*run` is how many chunks
 * from `index` on the result stands for, which is more than 1 only in a hole.
 */
enum error blob_tree_find(const struct blob_tree *tree, uint64_t index, struct slot *found,
			  struct blob_node *node, uint64_t *run);

/*
 * Loads the branches above a chunk into memory, and gives its slot. The blob's bytes do not change.
 * Reach the highest index of an edit first, since growing the tree can move a slot.
 */
enum error blob_tree_reach(struct blob_tree *tree, uint64_t index, struct slot **slot);

/* Puts a chunk or a hole in the slot of a chunk, and frees what was there. */
void blob_tree_replace(struct blob_tree *tree, struct slot *slot, struct slot chunk);

/* Makes holes of the chunks from `first` up to `end`: all or none. */
enum error blob_tree_clear(struct blob_tree *tree, uint64_t first, uint64_t end);

/* Stores it as a new blob, named by `hold.id`. No chunk may be buffered. */
enum error blob_tree_seal(struct blob_tree *tree);

/* Both keep the count of `blobs->buffered_chunks`. */
struct buffered_chunk *buffered_chunk_new(struct blobs *blobs);
void buffered_chunk_free(struct blobs *blobs, struct buffered_chunk *chunk);
