/*
 * The flushes that make writes durable.
 * 1. One flush runs at a time and writes one frame, so only the last frame can be torn.
 * 2. Chunks are flushed before the frame, or the commit, that names them.
 * 3. A batch too large for the log is a generation alone, and is durable once the engine has it.
 *    No later frame is written until then.
 */
#include "store/base/clock.h"
#include "store/disk/file.h"
#include "store/tables/generation.h"

#define FLUSH_EVERY_MS 40
#define FIRST_BUCKET_MICROSECONDS 125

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

/* Closes the frame, so that later writes go behind it, and freezes the generation if wanted. */
static struct flush plan_flush(struct tables *tables)
{
	struct generation *generation = tables->active;
	const bool on_disk = tables->log.files[0] >= 0;
	const size_t size = generation->used - generation->frame - LOG_FRAME_HEADER;
	const struct flush flush = {
		.generation = generation,
		.offset = generation->frame,
		.size = size,
		.ticket = tables->queued != NULL ? generation->last_ticket : tables->written,
		.framed = on_disk && (size > 0 || tables->frame_wanted),
		.with_chunks = on_disk && tables->chunks_unflushed,
		.unlogged = generation->oversize != NULL,
		.freezes = tables->freeze_wanted && tables->frozen == NULL &&
			   generation->overlay.count > 0,
	};
	if (flush.framed) {
		generation->frame = round_up(generation->used, LOG_SECTOR);
		generation->used = generation->frame + LOG_FRAME_HEADER;
	}
	if (flush.freezes) {
		tables->frozen = generation;
		generation_begin(tables, generation->number + 1);
	}
	tables->chunks_unflushed = tables->frame_wanted = false;
	return flush;
}

/* All that follows the writing of the chunks. The caller has released the lock. */
static enum error write_out(struct tables *tables, const struct flush *flush,
			    struct log_chain *chain)
{
	const struct flush_hooks *hooks = &tables->hooks;
	const struct generation *generation = flush->generation;
	if (flush->with_chunks)
		TRY(hooks->flush_chunks(hooks->context));
	/*
	 * A write to the last sector would hide from the check below that the file was cut
	 * short.
	 */
	const bool is_last = flush->offset + LOG_FRAME_HEADER + flush->size + LOG_SECTOR >
			     tables->log.segment_size;
	if (flush->framed && is_last && !log_is_whole(&tables->log, generation->number))
		return health_report_loss(tables->health, log_segment_name(generation->number),
					  LOSS_OF_BYTES);
	if (flush->framed)
		TRY(log_append(&tables->log, generation->number, generation->image, flush->offset,
			       flush->size, chain));
	return flush->framed || flush->unlogged ? hooks->check_files(hooks->context) : OK;
}

static void finish_flush(struct tables *tables, const struct flush *flush, struct log_chain chain)
{
	if (!flush->unlogged)
		tables->durable = flush->ticket;
	/* Skip a number, so that replay cannot go past a batch that only the engine has. */
	chain.sequence += flush->unlogged;
	tables->chain = chain;
	if (flush->freezes) {
		flush->generation->end = chain;
		flush->generation->ready = true;
	}
}

static enum error run_flush(struct tables *tables)
{
	const bool resumed = tables->flush_unfinished;
	if (!resumed)
		tables->flush = plan_flush(tables);
	const struct flush flush = tables->flush;
	struct log_chain chain = tables->chain;
	tables->flushing = true;
	pthread_mutex_unlock(&tables->lock);

	const uint64_t start = now_microseconds();
	enum error error =
		flush.with_chunks ? tables->hooks.write_chunks(tables->hooks.context) : OK;
	const bool unfinished = is_out_of_space(error) && !health_has(tables->health, ALARM_IO);
	if (error == OK)
		error = write_out(tables, &flush, &chain);
	const uint64_t took = now_microseconds() - start;
	if (error != OK && !unfinished)
		(void)health_raise(tables->health, ALARM_IO, error);

	pthread_mutex_lock(&tables->lock);
	tables->flushing = false;
	tables->flush_unfinished = unfinished;
	if (unfinished || resumed) {
		tables->stall = unfinished ? error : OK;
		tables->attempts++;
	}
	if (flush.framed && !unfinished)
		count_flush(tables, took);
	if (error == OK)
		finish_flush(tables, &flush, chain);
	if (error != OK || flush.freezes || resumed)
		pthread_cond_signal(&tables->wake_committer);
	pthread_cond_broadcast(&tables->progress);
	return unfinished ? error : OK;
}

/*
 * Whether only a commit can make more durable: that of an oversize batch, or the one that frees a
 * segment for the generations that queue.
 */
static bool needs_commit(const struct tables *tables)
{
	const struct generation *active = tables->active;
	return tables->frozen != NULL && !tables->flush_unfinished &&
	       (tables->frozen->oversize != NULL || active->oversize != NULL ||
		(tables->queued != NULL && tables->durable >= active->last_ticket));
}

enum error generation_flush_or_wait(struct tables *tables)
{
	if (!tables->flushing && !needs_commit(tables))
		return run_flush(tables);
	pthread_cond_wait(&tables->progress, &tables->lock);
	return OK;
}

static enum error wait_locked(struct tables *tables, uint64_t ticket)
{
	while (tables->durable < ticket) {
		TRY(health_check_writable(tables->health));
		if (tables->stall != OK && needs_commit(tables))
			return tables->stall;
		TRY(generation_flush_or_wait(tables));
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

bool tables_are_durable(struct tables *tables)
{
	pthread_mutex_lock(&tables->lock);
	const bool durable = tables->durable == tables->written;
	pthread_mutex_unlock(&tables->lock);
	return durable;
}

/* It ticks steadily while writes come, so that a write has to wake it only after a pause. */
void *generation_run_flusher(void *context)
{
	struct tables *tables = context;
	pthread_mutex_lock(&tables->lock);
	uint64_t seen = 0;
	int64_t last_tick_ms = clock_steady_ms();
	while (!tables->stopping) {
		if (tables->written == seen) {
			tables->flusher_idle = true;
			pthread_cond_wait(&tables->wake_flusher, &tables->lock);
			last_tick_ms = clock_steady_ms();
			continue;
		}
		const struct timespec due = timespec_of_ms(last_tick_ms + FLUSH_EVERY_MS);
		(void)pthread_cond_clockwait(&tables->wake_flusher, &tables->lock, CLOCK_MONOTONIC,
					     &due);
		last_tick_ms = clock_steady_ms();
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
