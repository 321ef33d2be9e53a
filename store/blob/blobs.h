/*
 * Reference counting and garbage collection for the nodes of blobs.
 * 1. A node is alive while a row refers to it or an open content holds it.
 * 2. A node with neither is garbage. It stays in the table until the collector deletes it, so
 *    garbage that a crash leaves is found again at the next open.
 * 3. Blocks are freed only once the write that deleted or rewrote their row is on disk.
 */
#pragma once

#include "store/base/hash_table.h"
#include "store/blob/blob_node.h"
#include "store/blob/chunk_cache.h"
#include "store/tables/tables.h"

/* A pause of the collector that ends by itself once its owner has stopped renewing it. */
struct revocable_pause {
	LIST_ENTRY(revocable_pause) link;
	int64_t renewed_ms;
	bool revoked;
};

/* How far loader.c has read the rows. */
struct loader {
	bool loading;
	bool counts_references; /* for `empty_nodes` */
	int64_t due_ms;
	uint64_t next_id;
	uint64_t end_id; /* nodes from here on were made after opening */
	struct block_map named;
};

struct blobs {
	struct tables *tables;
	struct chunk_store chunks;
	struct chunk_cache cache;
	pthread_mutex_t hashes_lock; /* held while TABLE_HASHES is changed; comes before `lock` */
	_Atomic uint64_t next_id;
	_Atomic uint64_t releases;	/* writes in which records let go of blobs */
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
	struct buffer retired; /* the places that rewritten chunks have left */
	struct loader loader;
	struct buffer row;
	struct buffer changes;
	struct store_batch counts;
	uint64_t drained_rounds; /* rounds that left no garbage */
	unsigned waiters;	 /* for such a round */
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
/* Does less than blobs_open: it reads no row, so nodes can be read but not added. */
enum error blobs_open_for_reading(struct blobs *blobs, int directory);
enum error blobs_start(struct blobs *blobs);

/* Stop before the tables close, and close after. */
void blobs_stop(struct blobs *blobs);
void blobs_close(struct blobs *blobs);

/* While opening: a reference to the node has been found. */
void blobs_count_reference(struct blobs *blobs, uint64_t id);

/* ERR_NOT_FOUND if it is gone. `row` is scratch space. */
enum error blobs_find(struct blobs *blobs, uint64_t id, struct buffer *row, struct blob_node *node);

/* Reads a node that must exist, so a missing one is ERR_CORRUPT. */
enum error blobs_load(struct blobs *blobs, uint64_t id, struct blob_node *node);

/* Holds a node and reads it. ERR_COMPACTED if it is gone. */
enum error blobs_hold(struct blobs *blobs, struct hold *hold, uint64_t id, struct blob_node *node);
void blobs_release_hold(struct blobs *blobs, struct hold *hold);

/* Writes a batch together with the changes that its references make to the counts. */
enum error blobs_write(struct blobs *blobs, const struct store_batch *batch, uint64_t *ticket);

/*
 * Writes a batch of new nodes, and moves `hold` to their root. If they name blocks of the chunk
 * file, call tables_depend_on_chunks first.
 */
enum error blobs_add(struct blobs *blobs, struct store_batch *nodes, uint64_t root,
		     struct hold *hold);

/*
 * Stores a chunk's bytes in another way: `form` with `tail`. It keeps its references, and refers to
 * its new bases. ERR_COMPACTED if the chunk or a base is gone. Loading must be over, one thread at
 * a time may rewrite, and it must see to it that no chunk comes to depend on itself.
 */
enum error blobs_rewrite(struct blobs *blobs, uint64_t id, struct blob_node *form,
			 struct bytes tail);

/* The same, for a change of the stage alone. */
enum error blobs_set_stage(struct blobs *blobs, uint64_t id, enum chunk_stage stage);

/* loader.c. Has the rest of the rows read soon, and says whether they have been. */
bool blobs_request_loading(struct blobs *blobs);

/* Blocks until they have. */
void blobs_finish_loading(struct blobs *blobs);

/* Blocks until the garbage so far is freed, unless the collector is paused or cannot write. */
void blobs_await_collection(struct blobs *blobs);

/*
 * Call it after blobs_await_collection. ERR_BUSY if the collector is paused, or if one of these
 * nodes has no references and yet exists.
 */
enum error blobs_check_freed(struct blobs *blobs, const uint64_t *ids, size_t count);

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

/*
 * For the files of this directory. The last two need the lock, and the last releases it
 * meanwhile.
 */
enum error blobs_begin_loading(struct blobs *blobs);
void blobs_add_garbage_candidate(struct blobs *blobs, uint64_t id);
void blobs_load_more(struct blobs *blobs);
