/*
 * Reference counting and garbage collection for the nodes of blobs.
 * 1. A node is alive while a row refers to it or an open content holds it.
 * 2. A node with neither is garbage. It stays in the table until the collector deletes it, so
 *    garbage that a crash leaves is found again at the next open.
 * 3. A chunk's blocks are freed only once the deletion of its row is on disk.
 */
#pragma once

#include "store/base/hash_table.h"
#include "store/blob/blob_node.h"
#include "store/tables/tables.h"

/* A pause of the collector that ends by itself once its owner has stopped renewing it. */
struct revocable_pause {
	LIST_ENTRY(revocable_pause) link;
	int64_t renewed_ms;
	bool revoked;
};

struct blobs {
	struct tables *tables;
	struct chunk_store chunks;
	_Atomic uint64_t next_id;
	_Atomic size_t buffered_chunks; /* in the memory of all contents */
	struct thread collector;
	/*
	 * For refcount_repair.c: each node without chunks, and its references that are not found
	 * yet.
	 */
	struct buffer empty_nodes;

	pthread_mutex_t lock; /* guards the rest and the counts; comes before the tables' locks */
	struct hash_table holds;
	struct buffer garbage; /* ids that may be garbage */
	struct buffer row;
	struct buffer changes;
	struct store_batch counts;
	uint64_t drained_rounds; /* rounds that left no garbage */
	bool collecting;
	bool stuck; /* the last round of collecting failed */
	bool stopping;
	unsigned pauses; /* of both kinds */
	LIST_HEAD(, revocable_pause) revocable;
	pthread_cond_t changed;
};

/* Keeps one node alive. It lives inside its owner. */
struct hold {
	struct hash_entry entry;
	uint64_t id; /* 0 if it holds none */
};

void blobs_init(struct blobs *blobs, struct tables *tables);
enum error blobs_open(struct blobs *blobs, int directory);
enum error blobs_start(struct blobs *blobs);

/* Stop before the tables close, and close after. */
void blobs_stop(struct blobs *blobs);
void blobs_close(struct blobs *blobs);

/* While opening: a reference to the node has been found. */
void blobs_count_reference(struct blobs *blobs, uint64_t id);

/* Reads a node that must exist, so a missing one is ERR_CORRUPT. */
enum error blobs_load(struct blobs *blobs, uint64_t id, struct blob_node *node);

/* Holds a node and reads it. ERR_COMPACTED if it is gone. */
enum error blobs_hold(struct blobs *blobs, struct hold *hold, uint64_t id, struct blob_node *node);
void blobs_release_hold(struct blobs *blobs, struct hold *hold);

/* Writes a batch together with the changes that its references make to the counts. */
enum error blobs_write(struct blobs *blobs, const struct store_batch *batch, uint64_t *ticket);

/* Writes a batch of new nodes, and moves `hold` to their root. */
enum error blobs_add(struct blobs *blobs, struct store_batch *nodes, uint64_t root,
		     struct hold *hold);

/* Blocks until the garbage so far is freed, unless the collector is paused or cannot write. */
void blobs_await_collection(struct blobs *blobs);

/* Between these two, no chunk that has a row is freed. */
void blobs_pause(struct blobs *blobs);
void blobs_resume(struct blobs *blobs);

/* The same, for an owner that may get stuck. Renewing returns false if the pause has ended. */
void blobs_pause_revocably(struct blobs *blobs, struct revocable_pause *pause);
bool blobs_renew_pause(struct blobs *blobs, struct revocable_pause *pause);
void blobs_end_pause(struct blobs *blobs, struct revocable_pause *pause);

/* For the collector, which holds the lock: deletes a node if it is garbage. */
enum error blobs_delete_if_garbage(struct blobs *blobs, uint64_t id, struct blob_node *node,
				   bool *deleted);
