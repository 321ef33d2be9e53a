/*
 * The file of chunks, behind a write queue, so that only callers who ask to wait for the disk do.
 * 1. A chunk is read from the queue until it has been written.
 * 2. The file changes in rounds, one at a time. A round is run by the writer thread, or by a thread
 *    that drains the queue.
 * 3. Released blocks are punched out of the file before they can be given to another chunk.
 * 4. A chunk that finds the disk full stays in the queue, and is tried again.
 */
#pragma once

#include <sys/queue.h>

#include "store/base/hash_table.h"
#include "store/base/thread.h"
#include "store/blob/block_map.h"
#include "store/disk/file.h"
#include "store/disk/space.h"

#define CHUNK_BLOCK (4 * KIB)
#define CHUNK_SIZE (BLOCK_RUN_MAX * CHUNK_BLOCK)

struct extent {
	uint64_t first;
	uint64_t blocks;
};

/* The stored form of a chunk. Its owner fills `data` and `extent.blocks`, then queues it. */
struct queued_chunk {
	TAILQ_ENTRY(queued_chunk) link;
	struct hash_entry entry; /* under its first block */
	uint64_t number;	 /* rises in the order of the queue */
	struct extent extent;
	uint8_t data[CHUNK_SIZE];
};

TAILQ_HEAD(chunk_list, queued_chunk);

struct chunk_file {
	int fd;
	struct health *health;
	struct space *space;
	struct thread writer;
	uint64_t opened_size;
	uint64_t assumed_end; /* the blocks before it were assumed to be in use when opening */
	uint64_t unsubmitted; /* bytes written since writeback was last started; under `busy` */

	/* Guards the rest, and is never held across a write. Comes before the lock of `space`. */
	pthread_mutex_t lock;
	struct block_map map;
	uint64_t assumed_holes; /* blocks of `map` that are assumed to be in use, and take no space
				 */
	struct chunk_list queue;
	struct hash_table queued; /* the same chunks, for reads */
	uint64_t queued_blocks;
	uint64_t last_number;
	struct chunk_list spares;
	size_t spare_count;
	struct buffer released; /* extents that are not punched yet */
	uint64_t released_blocks;
	uint64_t size;	 /* of the file, as the last round left it */
	uint64_t rounds; /* how many have ended */
	bool busy;	 /* a round is under way */
	bool full;	 /* the last round found no space */
	bool stopping;
	pthread_cond_t round_ended;
	pthread_cond_t wake_writer;
};

void chunk_file_init(struct chunk_file *chunks, struct health *health, struct space *space);

/* `directory` is -1 for a store in memory. */
enum error chunk_file_open(struct chunk_file *chunks, int directory, bool writable);

/* While opening: treats all of the file, and every block before `end`, as in use. */
enum error chunk_file_assume_used(struct chunk_file *chunks, uint64_t end);

/* Blocks. Frees those of the blocks assumed to be in use that no row names. */
enum error chunk_file_keep_only(struct chunk_file *chunks, const struct block_map *named,
				bool writable);

/* The block past the last one in use. */
uint64_t chunk_file_block_end(struct chunk_file *chunks);

/* Drops what is still queued. */
void chunk_file_close(struct chunk_file *chunks);

/* None of these four waits for a write. The first returns NULL if there is no memory. */
struct queued_chunk *chunk_file_new_chunk(struct chunk_file *chunks);

/* Takes the chunk, even if it fails, and returns the first of the blocks that it was given. */
enum error chunk_file_add(struct chunk_file *chunks, struct queued_chunk *chunk, uint64_t *first);
enum error chunk_file_read(struct chunk_file *chunks, uint64_t first, void *out, size_t size);

/* The deletion of any row that named the blocks must be on disk already. */
void chunk_file_release(struct chunk_file *chunks, struct extent extent);

/* chunk_writer.c */
enum error chunk_file_start(struct chunk_file *chunks);
void chunk_file_stop(struct chunk_file *chunks);

/* Blocks until all that was added is written, though not flushed, and all released is free. */
enum error chunk_file_drain(struct chunk_file *chunks);

/* Blocks while the queue is long. False if it still is at `deadline_ms`, which may be 0. */
bool chunk_file_await_backlog(struct chunk_file *chunks, int64_t deadline_ms);

/* The memory that the queue takes. */
uint64_t chunk_file_backlog_size(struct chunk_file *chunks);

/* Fails, and raises ALARM_IO, if another program has changed the file's size. */
enum error chunk_file_check_size(struct chunk_file *chunks);

/* For chunk_writer.c, which holds the lock. */
void chunk_file_dequeue(struct chunk_file *chunks, struct queued_chunk *chunk);
struct queued_chunk *chunk_file_find(const struct chunk_file *chunks, uint64_t first);
void chunk_file_publish_size(struct chunk_file *chunks);

/* Blocks until nothing is left on disk of the chunks that were released. */
enum error chunk_file_erase_free(struct chunk_file *chunks);
