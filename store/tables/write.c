/*
 * Writes, and the flushes that make them durable.
 * 1. One flush runs at a time and writes one frame, so only the last frame can be torn.
 * 2. Chunks are flushed before the frame, or the commit, that names them.
 * 3. A batch too large for the log is a generation alone, and is durable once the engine has it.
 *    No later frame is written until then.
 */
#include <stdlib.h>

#include "store/base/clock.h"
#include "store/disk/directory.h"
#include "store/disk/file.h"
#include "store/tables/generation.h"

#define FLUSH_EVERY_MS 40
#define FIRST_BUCKET_MICROSECONDS 125

/* An empty generation may have lost one sector to the segment's header and one to an empty frame.
 */
static bool is_oversize(const struct tables *tables, size_t size)
{
	return size > tables->log.segment_size - (size_t)3 * LOG_SECTOR;
}

static enum error wait_for_room(struct tables *tables, size_t size)
{
	for (;;) {
		TRY(health_check_writable(tables->health));
		const struct generation *active = tables->active;
		if (active->overlay.count == 0 ||
		    (active->oversize == NULL && !is_oversize(tables, size) &&
		     active->used + size <= tables->log.segment_size))
			return OK;
		if (tables->stall != OK)
			return tables->stall;
		tables->freeze_wanted = true;
		pthread_cond_signal(&tables->wake_committer);
		pthread_cond_wait(&tables->progress, &tables->lock);
	}
}

static enum error append(struct tables *tables, struct bytes first, struct bytes second,
			 size_t count)
{
	const size_t size = first.size + second.size;
	TRY(wait_for_room(tables, size));
	struct generation *active = tables->active;
	TRY(overlay_reserve(&active->overlay, count));
	uint8_t *place = active->image + active->used;
	if (!is_oversize(tables, size))
		active->used += size;
	else if ((place = active->oversize = malloc(size)) == NULL)
		return ERR_NO_MEMORY;
	if (first.size > 0)
		memcpy(place, first.data, first.size);
	if (second.size > 0)
		memcpy(place + first.size, second.data, second.size);

	const bool opens_generation = active->overlay.count == 0;
	overlay_add(&active->overlay, bytes_of(place, size));
	active->bytes += size;
	atomic_fetch_add(&tables->space->pending, size);
	tables->written++;
	if (opens_generation)
		active->started_ms = clock_steady_ms();
	tables->freeze_wanted |= generation_is_full(tables);
	if (opens_generation || tables->freeze_wanted)
		pthread_cond_signal(&tables->wake_committer);
	if (tables->flusher_idle) {
		tables->flusher_idle = false;
		pthread_cond_signal(&tables->wake_flusher);
	}
	return OK;
}

enum error tables_write(struct tables *tables, const struct store_batch *batch,
			const struct store_batch *extra, uint64_t *ticket)
{
	const struct bytes second = extra != NULL ? buffer_bytes(&extra->encoded) : BYTES("");
	const size_t count = batch->count + (extra != NULL ? extra->count : 0);
	pthread_mutex_lock(&tables->lock);
	const enum error error =
		count > 0 ? append(tables, buffer_bytes(&batch->encoded), second, count)
			  : health_check_writable(tables->health);
	if (ticket != NULL)
		*ticket = tables->written;
	pthread_mutex_unlock(&tables->lock);
	return error;
}

void tables_depend_on_chunks(struct tables *tables)
{
	pthread_mutex_lock(&tables->lock);
	tables->chunks_unflushed = true;
	pthread_mutex_unlock(&tables->lock);
}

static uint64_t now_microseconds(void)
{
	const struct timespec now = clock_now(CLOCK_MONOTONIC);
	return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

static void count_flush(struct tables *tables, uint64_t microseconds)
{
	tables->flushes++;
	tables->flush_microseconds += microseconds;
	for (unsigned i = 0; i < FLUSH_BUCKETS; i++) {
		if (microseconds <= (uint64_t)FIRST_BUCKET_MICROSECONDS << i) {
			tables->flush_buckets[i]++;
			return;
		}
	}
}

static void flush(struct tables *tables)
{
	struct generation *generation = tables->active;
	const bool on_disk = tables->log.files[0] >= 0;
	const size_t offset = generation->frame;
	const size_t size = generation->used - offset - LOG_FRAME_HEADER;
	const bool framed = on_disk && (size > 0 || tables->frame_wanted);
	const bool with_chunks = on_disk && tables->chunks_unflushed;
	const bool unlogged = generation->oversize != NULL;
	const bool freezes =
		tables->freeze_wanted && tables->frozen == NULL && generation->overlay.count > 0;
	const uint64_t ticket = tables->written;
	if (framed) {
		generation->frame = round_up(generation->used, LOG_SECTOR);
		generation->used = generation->frame + LOG_FRAME_HEADER;
	}
	if (freezes) {
		tables->frozen = generation;
		tables->freeze_wanted = false;
		generation_begin(tables, generation->number + 1);
	}
	tables->chunks_unflushed = tables->frame_wanted = false;
	tables->flushing = true;
	struct log_chain chain = tables->chain;
	pthread_mutex_unlock(&tables->lock);

	const uint64_t start = now_microseconds();
	enum error error = with_chunks ? file_flush(tables->chunks_file, FILE_CHUNKS) : OK;
	if (error == OK && framed)
		error = log_append(&tables->log, generation->number, generation->image, offset,
				   size, &chain);
	const uint64_t took = now_microseconds() - start;
	if (error != OK)
		(void)health_raise(tables->health, ALARM_IO, error);

	pthread_mutex_lock(&tables->lock);
	tables->flushing = false;
	if (framed)
		count_flush(tables, took);
	if (error == OK && !unlogged)
		tables->durable = ticket;
	/* A gap in the chain, which the log alone can never be replayed across. */
	chain.sequence += unlogged;
	tables->chain = chain;
	if (error == OK && freezes) {
		generation->end = chain;
		generation->last_ticket = ticket;
		generation->ready = true;
	}
	if (error != OK || freezes)
		pthread_cond_signal(&tables->wake_committer);
	pthread_cond_broadcast(&tables->progress);
}

/* Whether an oversize batch, which only a commit can make durable, stands in a flush's way. */
static bool needs_commit(const struct tables *tables)
{
	return tables->frozen != NULL &&
	       (tables->frozen->oversize != NULL || tables->active->oversize != NULL);
}

void generation_flush_or_wait(struct tables *tables)
{
	if (tables->flushing || needs_commit(tables))
		pthread_cond_wait(&tables->progress, &tables->lock);
	else
		flush(tables);
}

static enum error wait_locked(struct tables *tables, uint64_t ticket)
{
	while (tables->durable < ticket) {
		TRY(health_check_writable(tables->health));
		if (tables->stall != OK && needs_commit(tables))
			return tables->stall;
		generation_flush_or_wait(tables);
	}
	return OK;
}

enum error tables_wait(struct tables *tables, uint64_t ticket)
{
	pthread_mutex_lock(&tables->lock);
	const enum error error = wait_locked(tables, smaller(ticket, tables->written));
	pthread_mutex_unlock(&tables->lock);
	return error;
}

uint64_t tables_last_ticket(struct tables *tables)
{
	pthread_mutex_lock(&tables->lock);
	const uint64_t ticket = tables->written;
	pthread_mutex_unlock(&tables->lock);
	return ticket;
}

/* It keeps its beat while writes come, so that a write has to wake it only after a pause. */
void *generation_run_flusher(void *context)
{
	struct tables *tables = context;
	pthread_mutex_lock(&tables->lock);
	uint64_t seen = 0;
	int64_t beat_ms = clock_steady_ms();
	while (!tables->stopping) {
		if (tables->written == seen) {
			tables->flusher_idle = true;
			pthread_cond_wait(&tables->wake_flusher, &tables->lock);
			beat_ms = clock_steady_ms();
			continue;
		}
		const struct timespec due = timespec_of_ms(beat_ms + FLUSH_EVERY_MS);
		(void)pthread_cond_clockwait(&tables->wake_flusher, &tables->lock, CLOCK_MONOTONIC,
					     &due);
		beat_ms = clock_steady_ms();
		seen = tables->written;
		/* A failure has raised its alarm, and the committer flushes after a stall. */
		(void)wait_locked(tables, seen);
	}
	pthread_mutex_unlock(&tables->lock);
	return NULL;
}

void tables_status(struct tables *tables, struct store_status *status)
{
	pthread_mutex_lock(&tables->lock);
	status->flushes = tables->flushes;
	status->flush_microseconds = tables->flush_microseconds;
	memcpy(status->flush_buckets, tables->flush_buckets, sizeof status->flush_buckets);
	pthread_mutex_unlock(&tables->lock);
}
