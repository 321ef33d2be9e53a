/* Opening the file of chunks, and the side of its queue that never waits for a write. */
#include "store/blob/chunk_file.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "store/disk/directory.h"

#define SPARES_MAX 64 /* kept, so that a long write does not fault in fresh memory for each */

void chunk_file_init(struct chunk_file *chunks, struct health *health, struct space *space)
{
	*chunks = (struct chunk_file){.fd = -1,
				      .health = health,
				      .space = space,
				      .lock = PTHREAD_MUTEX_INITIALIZER,
				      .round_ended = PTHREAD_COND_INITIALIZER,
				      .wake_writer = PTHREAD_COND_INITIALIZER};
	TAILQ_INIT(&chunks->queue);
	TAILQ_INIT(&chunks->spares);
}

enum error chunk_file_open(struct chunk_file *chunks, int directory, bool writable)
{
	TRY(hash_table_init(&chunks->queued));
	if (directory < 0) {
		chunks->fd = memfd_create("revfs-chunks", MFD_CLOEXEC);
		return chunks->fd >= 0 ? OK : fail_errno("cannot make a file in memory");
	}
	TRY(file_open(directory, FILE_CHUNKS, writable ? O_RDWR : O_RDONLY, &chunks->fd));
	/* A read that updates the access time can wait for the journal. Only the owner may ask. */
	(void)fcntl(chunks->fd, F_SETFL, O_NOATIME);
	return file_size(chunks->fd, FILE_CHUNKS, &chunks->size);
}

static void free_list(struct chunk_list *list)
{
	for (struct queued_chunk *chunk = TAILQ_FIRST(list), *next; chunk != NULL; chunk = next) {
		next = TAILQ_NEXT(chunk, link);
		free(chunk);
	}
}

void chunk_file_close(struct chunk_file *chunks)
{
	file_close(chunks->fd);
	free_list(&chunks->queue);
	free_list(&chunks->spares);
	hash_table_free(&chunks->queued);
	buffer_free(&chunks->released);
	block_map_free(&chunks->map);
}

void chunk_file_publish_size(struct chunk_file *chunks)
{
	const uint64_t used = excess(chunks->map.used, chunks->assumed_holes);
	space_set_chunks(
		chunks->space,
		(struct chunk_usage){.in_use = excess(used, chunks->released_blocks) * CHUNK_BLOCK,
				     .written = excess(used, chunks->queued_blocks) * CHUNK_BLOCK,
				     .queued = chunks->queued_blocks * CHUNK_BLOCK});
}

enum error chunk_file_assume_used(struct chunk_file *chunks, uint64_t end)
{
	chunks->opened_size = chunks->size;
	chunks->assumed_end = larger(round_up(chunks->size, CHUNK_BLOCK) / CHUNK_BLOCK, end);
	TRY(block_map_take(&chunks->map, 0, chunks->assumed_end));
	chunks->assumed_holes =
		excess(chunks->assumed_end, file_allocated(chunks->fd) / CHUNK_BLOCK);
	chunk_file_publish_size(chunks);
	return OK;
}

/* Finds the next run of blocks before `end` that `named` lacks, from the end of `*run` on. */
static bool next_unnamed(const struct block_map *named, uint64_t end, struct extent *run)
{
	uint64_t block = run->first + run->blocks;
	while (block < end && block_map_has(named, block))
		block++;
	run->first = block;
	while (block < end && !block_map_has(named, block))
		block++;
	run->blocks = block - run->first;
	return run->blocks > 0;
}

/* Costs a system call for each run of free blocks that is not a hole already. */
static void punch_unnamed(const struct chunk_file *chunks, const struct block_map *named)
{
	for (struct extent run = {0}; next_unnamed(named, chunks->assumed_end, &run);) {
		const off_t data = lseek(chunks->fd, (off_t)(run.first * CHUNK_BLOCK), SEEK_DATA);
		if (data >= 0 && (uint64_t)data < (run.first + run.blocks) * CHUNK_BLOCK)
			file_punch(chunks->fd, run.first * CHUNK_BLOCK, run.blocks * CHUNK_BLOCK);
	}
}

enum error chunk_file_keep_only(struct chunk_file *chunks, const struct block_map *named,
				bool writable)
{
	if (chunks->opened_size < named->end * CHUNK_BLOCK)
		(void)health_report(chunks->health,
				    fail(ERR_CORRUPT, "the file %s is cut short", FILE_CHUNKS));
	if (writable && file_allocated(chunks->fd) > named->used * CHUNK_BLOCK)
		punch_unnamed(chunks, named);
	pthread_mutex_lock(&chunks->lock);
	for (struct extent run = {0}; next_unnamed(named, chunks->assumed_end, &run);)
		block_map_release(&chunks->map, run.first, run.blocks);
	chunks->assumed_holes = 0;
	chunk_file_publish_size(chunks);
	pthread_mutex_unlock(&chunks->lock);
	/* Once the writer runs, it alone changes the size, when it next frees blocks. */
	const uint64_t end = named->end * CHUNK_BLOCK;
	if (!writable || chunks->writer.started || chunks->size <= end)
		return OK;
	if (ftruncate(chunks->fd, (off_t)end) != 0)
		return fail_errno("cannot shorten %s", FILE_CHUNKS);
	chunks->size = end;
	return OK;
}

static enum error erase_runs(const struct chunk_file *chunks, const struct buffer *list)
{
	const struct extent *runs = (const void *)list->data;
	TRY(buffer_status(list));
	for (size_t i = 0; i < list->size / sizeof *runs; i++)
		TRY(file_erase(chunks->fd, FILE_CHUNKS, runs[i].first * CHUNK_BLOCK,
			       runs[i].blocks * CHUNK_BLOCK));
	return OK;
}

/* This is a round of its own, so a block that is taken meanwhile is written only afterwards. */
enum error chunk_file_erase_free(struct chunk_file *chunks)
{
	struct buffer runs = {0};
	TRY(chunk_file_drain(chunks));
	pthread_mutex_lock(&chunks->lock);
	while (chunks->busy)
		pthread_cond_wait(&chunks->round_ended, &chunks->lock);
	chunks->busy = true;
	for (struct extent run = {0}; next_unnamed(&chunks->map, chunks->size / CHUNK_BLOCK, &run);)
		buffer_append(&runs, bytes_of(&run, sizeof run));
	pthread_mutex_unlock(&chunks->lock);

	const enum error error = erase_runs(chunks, &runs);
	buffer_free(&runs);

	pthread_mutex_lock(&chunks->lock);
	chunks->rounds++;
	chunks->busy = false;
	pthread_cond_broadcast(&chunks->round_ended);
	pthread_mutex_unlock(&chunks->lock);
	TRY(error);
	/* The kernel reports a failed writeback once, and it may be that of saved chunks. */
	const enum error flushed = file_flush(chunks->fd, FILE_CHUNKS);
	return flushed == OK ? OK : health_raise(chunks->health, ALARM_IO, flushed);
}

uint64_t chunk_file_block_end(struct chunk_file *chunks)
{
	pthread_mutex_lock(&chunks->lock);
	const uint64_t end = chunks->map.end;
	pthread_mutex_unlock(&chunks->lock);
	return end;
}

struct queued_chunk *chunk_file_new_chunk(struct chunk_file *chunks)
{
	pthread_mutex_lock(&chunks->lock);
	struct queued_chunk *chunk = TAILQ_FIRST(&chunks->spares);
	if (chunk != NULL) {
		TAILQ_REMOVE(&chunks->spares, chunk, link);
		chunks->spare_count--;
	}
	pthread_mutex_unlock(&chunks->lock);
	return chunk != NULL ? chunk : malloc(sizeof *chunk);
}

static void recycle(struct chunk_file *chunks, struct queued_chunk *chunk)
{
	if (chunks->spare_count == SPARES_MAX) {
		free(chunk);
		return;
	}
	TAILQ_INSERT_HEAD(&chunks->spares, chunk, link);
	chunks->spare_count++;
}

enum error chunk_file_add(struct chunk_file *chunks, struct queued_chunk *chunk, uint64_t *first)
{
	pthread_mutex_lock(&chunks->lock);
	const enum error error = block_map_allocate(&chunks->map, chunk->extent.blocks, first);
	if (error == OK) {
		chunk->extent.first = *first;
		chunk->number = ++chunks->last_number;
		TAILQ_INSERT_TAIL(&chunks->queue, chunk, link);
		hash_table_add(&chunks->queued, &chunk->entry, *first);
		chunks->queued_blocks += chunk->extent.blocks;
		chunk_file_publish_size(chunks);
	} else {
		recycle(chunks, chunk);
	}
	pthread_mutex_unlock(&chunks->lock);
	pthread_cond_signal(&chunks->wake_writer);
	return error;
}

void chunk_file_dequeue(struct chunk_file *chunks, struct queued_chunk *chunk)
{
	TAILQ_REMOVE(&chunks->queue, chunk, link);
	hash_table_remove(&chunks->queued, &chunk->entry);
	chunks->queued_blocks -= chunk->extent.blocks;
	recycle(chunks, chunk);
}

struct queued_chunk *chunk_file_find(const struct chunk_file *chunks, uint64_t first)
{
	struct hash_entry *entry = hash_table_first(&chunks->queued, first);
	return entry != NULL ? CONTAINER_OF(entry, struct queued_chunk, entry) : NULL;
}

enum error chunk_file_read(struct chunk_file *chunks, uint64_t first, void *out, size_t size)
{
	pthread_mutex_lock(&chunks->lock);
	const struct queued_chunk *chunk = chunk_file_find(chunks, first);
	if (chunk != NULL)
		memcpy(out, chunk->data, size);
	pthread_mutex_unlock(&chunks->lock);
	return chunk != NULL ? OK
			     : file_read(chunks->fd, FILE_CHUNKS, first * CHUNK_BLOCK, out, size);
}

/* Without the memory for this, the blocks stay in use until the store is next opened. */
void chunk_file_release(struct chunk_file *chunks, struct extent extent)
{
	pthread_mutex_lock(&chunks->lock);
	buffer_append(&chunks->released, bytes_of(&extent, sizeof extent));
	if (!chunks->released.failed)
		chunks->released_blocks += extent.blocks;
	chunks->released.failed = false;
	chunk_file_publish_size(chunks);
	pthread_mutex_unlock(&chunks->lock);
	pthread_cond_signal(&chunks->wake_writer);
}
