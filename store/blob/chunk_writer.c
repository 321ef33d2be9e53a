/* Empties the queue of chunks: writes, punches and shortens the file, one round at a time. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "store/base/clock.h"
#include "store/blob/chunk_file.h"
#include "store/disk/directory.h"

#define GROUP_MAX 16	     /* the most chunks that one round writes */
#define QUEUED_CHUNKS_MAX 64 /* 4 MiB of memory */
#define WRITEBACK_WINDOW (8 * MIB)
#define RETRY_AFTER_MS 250

/* What one round does without the lock. */
struct round {
	struct buffer released;
	struct queued_chunk *group[GROUP_MAX];
	size_t count;
	uint64_t size; /* of the file */
};

static int compare_extents(const void *a, const void *b)
{
	const uint64_t first = ((const struct extent *)a)->first;
	const uint64_t second = ((const struct extent *)b)->first;
	return (first > second) - (first < second);
}

/* Neighbours go in one call. */
static void punch(const struct chunk_file *chunks, struct extent *extents, size_t count)
{
	qsort(extents, count, sizeof *extents, compare_extents);
	for (size_t i = 0; i < count;) {
		const uint64_t first = extents[i].first;
		uint64_t end = first;
		for (; i < count && extents[i].first == end; i++)
			end += extents[i].blocks;
		file_punch(chunks->fd, first * CHUNK_BLOCK, (end - first) * CHUNK_BLOCK);
	}
}

static void free_released(struct chunk_file *chunks, struct round *round)
{
	struct extent *extents = (void *)round->released.data;
	const size_t count = round->released.size / sizeof *extents;
	if (count == 0)
		return;
	punch(chunks, extents, count);
	pthread_mutex_lock(&chunks->lock);
	for (size_t i = 0; i < count; i++) {
		block_map_release(&chunks->map, extents[i].first, extents[i].blocks);
		chunks->released_blocks -= extents[i].blocks;
	}
	chunk_file_publish_size(chunks);
	const uint64_t end = chunks->map.end * CHUNK_BLOCK;
	pthread_mutex_unlock(&chunks->lock);
	/* If this fails, the file ends in a hole until the store is next opened. */
	if (end < round->size && ftruncate(chunks->fd, (off_t)end) == 0)
		round->size = end;
}

/* Whole blocks are written, so that neighbours go in one call and nothing is read back first. */
static enum error write_group(struct chunk_file *chunks, struct round *round)
{
	for (size_t i = 0; i < round->count;) {
		struct iovec parts[GROUP_MAX];
		size_t part_count = 0;
		const uint64_t first = round->group[i]->extent.first;
		uint64_t end = first;
		for (; i < round->count && round->group[i]->extent.first == end; i++) {
			struct queued_chunk *chunk = round->group[i];
			parts[part_count++] =
				(struct iovec){chunk->data, chunk->extent.blocks * CHUNK_BLOCK};
			end += chunk->extent.blocks;
		}
		TRY(file_write_parts(chunks->fd, FILE_CHUNKS, first * CHUNK_BLOCK, parts,
				     part_count));
		chunks->unsubmitted += (end - first) * CHUNK_BLOCK;
		round->size = larger(round->size, end * CHUNK_BLOCK);
	}
	return OK;
}

/* Keeps little unflushed, since a small save's flush may have to wait for all of it. */
static enum error start_writeback(struct chunk_file *chunks)
{
	if (chunks->unsubmitted < WRITEBACK_WINDOW)
		return OK;
	chunks->unsubmitted = 0;
	if (sync_file_range(chunks->fd, 0, 0,
			    SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE) == 0 ||
	    errno == ENOSYS)
		return OK;
	/* The kernel reports a failed writeback once, and it may be that of saved chunks. */
	return health_raise(chunks->health, ALARM_IO, fail_errno("cannot write %s", FILE_CHUNKS));
}

/* These bytes were accepted from the user, so they may draw on the reserve. */
static enum error store_group(struct chunk_file *chunks, struct round *round)
{
	enum error error = write_group(chunks, round);
	while (is_out_of_space(error) && space_draw_reserve(chunks->space, 4 * CHUNK_SIZE))
		error = write_group(chunks, round);
	if (error == OK)
		return start_writeback(chunks);
	if (!is_out_of_space(error))
		return health_raise(chunks->health, ALARM_IO, error);
	/* A part may have been written. */
	(void)file_peek_size(chunks->fd, &round->size);
	return health_raise(chunks->health, ALARM_NOSPACE, error);
}

static bool has_size(const struct chunk_file *chunks, uint64_t size)
{
	uint64_t found;
	return !file_peek_size(chunks->fd, &found) || found == size;
}

static enum error lose(struct chunk_file *chunks)
{
	return health_report_loss(chunks->health, FILE_CHUNKS, LOSS_OF_BYTES);
}

/* A released chunk that is still queued is never written. */
static void plan_round(struct chunk_file *chunks, struct round *round)
{
	*round = (struct round){.released = chunks->released, .size = chunks->size};
	chunks->released = (struct buffer){0};
	const struct extent *extents = (const void *)round->released.data;
	for (size_t i = 0; i < round->released.size / sizeof *extents; i++) {
		struct queued_chunk *chunk = chunk_file_find(chunks, extents[i].first);
		if (chunk != NULL)
			chunk_file_dequeue(chunks, chunk);
	}
	for (struct queued_chunk *chunk = TAILQ_FIRST(&chunks->queue);
	     chunk != NULL && round->count < GROUP_MAX; chunk = TAILQ_NEXT(chunk, link))
		round->group[round->count++] = chunk;
}

/* The caller holds the lock, which is released meanwhile, and no round is under way. */
static enum error run_round(struct chunk_file *chunks)
{
	struct round round;
	plan_round(chunks, &round);
	chunks->busy = true;
	pthread_mutex_unlock(&chunks->lock);

	/* A write would hide that the file was cut short, by leaving a hole before it. */
	enum error error = has_size(chunks, round.size) ? OK : lose(chunks);
	if (error == OK) {
		free_released(chunks, &round);
		error = store_group(chunks, &round);
	}
	buffer_free(&round.released);

	pthread_mutex_lock(&chunks->lock);
	for (size_t i = 0; error == OK && i < round.count; i++)
		chunk_file_dequeue(chunks, round.group[i]);
	chunk_file_publish_size(chunks);
	chunks->size = round.size;
	chunks->rounds++;
	chunks->busy = false;
	chunks->full = is_out_of_space(error);
	pthread_cond_broadcast(&chunks->round_ended);
	return error;
}

static bool has_work(const struct chunk_file *chunks)
{
	return !TAILQ_EMPTY(&chunks->queue) || chunks->released.size > 0;
}

static void *run_writer(void *context)
{
	struct chunk_file *chunks = context;
	pthread_mutex_lock(&chunks->lock);
	while (!chunks->stopping) {
		if (!has_work(chunks) || health_has(chunks->health, ALARM_IO)) {
			pthread_cond_wait(&chunks->wake_writer, &chunks->lock);
		} else if (chunks->busy) {
			pthread_cond_wait(&chunks->round_ended, &chunks->lock);
		} else if (run_round(chunks) != OK && !chunks->stopping) {
			const struct timespec due =
				timespec_of_ms(clock_steady_ms() + RETRY_AFTER_MS);
			(void)pthread_cond_clockwait(&chunks->wake_writer, &chunks->lock,
						     CLOCK_MONOTONIC, &due);
		}
	}
	pthread_mutex_unlock(&chunks->lock);
	return NULL;
}

enum error chunk_file_start(struct chunk_file *chunks)
{
	return thread_start(&chunks->writer, "revfs-chunks", run_writer, chunks);
}

void chunk_file_stop(struct chunk_file *chunks)
{
	/* Rows that name a chunk which is not written cannot be flushed, and that is reported. */
	if (chunks->writer.started)
		(void)chunk_file_drain(chunks);
	pthread_mutex_lock(&chunks->lock);
	chunks->stopping = true;
	pthread_cond_signal(&chunks->wake_writer);
	pthread_mutex_unlock(&chunks->lock);
	thread_join(&chunks->writer);
}

static bool is_written(const struct chunk_file *chunks, uint64_t number)
{
	return TAILQ_EMPTY(&chunks->queue) || TAILQ_FIRST(&chunks->queue)->number > number;
}

/* The caller runs rounds itself, so that a flush need not wait for the writer thread to wake. */
enum error chunk_file_drain(struct chunk_file *chunks)
{
	pthread_mutex_lock(&chunks->lock);
	const uint64_t number = chunks->last_number;
	const uint64_t rounds = chunks->rounds + chunks->busy + (chunks->released.size > 0);
	enum error error = OK;
	while (error == OK && (!is_written(chunks, number) || chunks->rounds < rounds)) {
		if (chunks->busy)
			pthread_cond_wait(&chunks->round_ended, &chunks->lock);
		else if ((error = health_check_writable(chunks->health)) == OK)
			error = run_round(chunks);
	}
	pthread_mutex_unlock(&chunks->lock);
	/* A failed writeback ends the round in which it is found, which may be another thread's. */
	return error != OK ? error : health_check_writable(chunks->health);
}

/* The reserve must be able to take the queue, should another program fill the disk. */
static bool is_backlogged(const struct chunk_file *chunks)
{
	return !TAILQ_EMPTY(&chunks->queue) && !chunks->full &&
	       !health_has(chunks->health, ALARM_IO) &&
	       (chunks->queued.count >= QUEUED_CHUNKS_MAX ||
		!space_reserve_covers(chunks->space, chunks->queued_blocks * CHUNK_BLOCK));
}

bool chunk_file_await_backlog(struct chunk_file *chunks, int64_t deadline_ms)
{
	pthread_mutex_lock(&chunks->lock);
	while (is_backlogged(chunks) && clock_steady_ms() < deadline_ms) {
		/* Nobody signals here when another thread raises the alarm. */
		const int64_t look_ms = clock_steady_ms() + RETRY_AFTER_MS;
		const struct timespec due =
			timespec_of_ms(look_ms < deadline_ms ? look_ms : deadline_ms);
		(void)pthread_cond_clockwait(&chunks->round_ended, &chunks->lock, CLOCK_MONOTONIC,
					     &due);
	}
	const bool passed = !is_backlogged(chunks);
	pthread_mutex_unlock(&chunks->lock);
	return passed;
}

uint64_t chunk_file_backlog_size(struct chunk_file *chunks)
{
	pthread_mutex_lock(&chunks->lock);
	const uint64_t size = chunks->queued.count * sizeof(struct queued_chunk);
	pthread_mutex_unlock(&chunks->lock);
	return size;
}

/* A round that overlaps this has made the same check before it changed the size. */
enum error chunk_file_check_size(struct chunk_file *chunks)
{
	pthread_mutex_lock(&chunks->lock);
	const uint64_t size = chunks->size;
	const uint64_t rounds = chunks->rounds;
	pthread_mutex_unlock(&chunks->lock);
	if (has_size(chunks, size))
		return OK;
	pthread_mutex_lock(&chunks->lock);
	/* After a failed write, the size is not known. */
	const bool ours =
		chunks->busy || chunks->rounds != rounds || health_has(chunks->health, ALARM_IO);
	pthread_mutex_unlock(&chunks->lock);
	return ours ? OK : lose(chunks);
}
