/*
 * Opening and closing the tables. Replay follows the chain of frames from the engine's position
 * through at most two generations. Where the chain ends, a frame may be torn; a sound frame that
 * is newer than the engine and not on the chain proves damage instead.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "store/disk/directory.h"
#include "store/disk/file.h"
#include "store/tables/batch.h"
#include "store/tables/generation.h"
#include "store/tables/log_remains.h"

#define SEGMENT_IN_MEMORY (4 * MIB)

void tables_init(struct tables *tables, struct health *health, struct space *space)
{
	*tables = (struct tables){.health = health,
				  .space = space,
				  .log = {.segment_size = SEGMENT_IN_MEMORY, .files = {-1, -1}},
				  .commit_lock = PTHREAD_MUTEX_INITIALIZER,
				  .lock = PTHREAD_MUTEX_INITIALIZER,
				  .progress = PTHREAD_COND_INITIALIZER,
				  .wake_flusher = PTHREAD_COND_INITIALIZER,
				  .wake_committer = PTHREAD_COND_INITIALIZER};
}

static enum error replay_frame(struct tables *tables, const struct log_frame *frame)
{
	struct generation *active = tables->active;
	struct bytes rest = frame->changes;
	size_t count = 0;
	for (struct row_change change; batch_next(&rest, &change);)
		count++;
	if (rest.size > 0)
		return fail(ERR_CORRUPT, "%s is damaged: the frame at byte %zu is malformed",
			    log_segment_name(active->number), active->frame);
	TRY(overlay_reserve(&active->overlay, count));
	generation_add(tables, active, frame->changes);
	active->frame = frame->end;
	active->used = frame->end + LOG_FRAME_HEADER;
	tables->chain = frame->chain;
	tables->written += count > 0;
	active->last_ticket = tables->written;
	return OK;
}

static bool continues_chain(const struct tables *tables, uint64_t number, size_t offset,
			    struct log_frame *frame)
{
	const uint8_t *image = tables->generations[number % LOG_SEGMENTS].image;
	return log_frame_at(&tables->log, image, offset, number - 1, frame) &&
	       frame->generation == number && frame->previous == tables->chain.checksum &&
	       frame->chain.sequence == tables->chain.sequence + 1;
}

static enum error replay_generation(struct tables *tables)
{
	struct log_frame frame;
	while (continues_chain(tables, tables->active->number, tables->active->frame, &frame))
		TRY(replay_frame(tables, &frame));
	return OK;
}

static enum error check_nothing_follows(const struct tables *tables, size_t segment)
{
	const struct generation *generation = &tables->generations[segment];
	struct log_frame frame;
	for (size_t offset = larger(generation->frame, LOG_SECTOR);
	     offset < tables->log.segment_size; offset += LOG_SECTOR)
		if (log_frame_at(&tables->log, generation->image, offset, tables->state.generation,
				 &frame))
			return fail(ERR_CORRUPT,
				    "the log is damaged: frame %" PRIu64
				    " is lost, though frame %" PRIu64 " follows at byte %zu of %s",
				    tables->chain.sequence + 1, frame.chain.sequence, offset,
				    log_segment_name(segment));
	return OK;
}

/* Reading a segment touched all of its image. Only the replayed frames are needed. */
static void forget_rest(const struct tables *tables, const struct generation *generation)
{
	const size_t kept = round_up(generation->frame, (uint64_t)getpagesize());
	if (kept < tables->log.segment_size)
		(void)madvise(generation->image + kept, tables->log.segment_size - kept,
			      MADV_DONTNEED);
}

static enum error replay(struct tables *tables)
{
	for (size_t i = 0; i < LOG_SEGMENTS; i++)
		TRY(log_read(&tables->log, i, tables->generations[i].image));
	TRY(replay_generation(tables));
	if (tables->chain.sequence < tables->state.begun)
		return fail(ERR_CORRUPT, "the log is damaged: frame %" PRIu64 " is lost from %s",
			    tables->chain.sequence + 1, log_segment_name(tables->active->number));
	struct log_frame frame;
	if (tables->active->overlay.count > 0 &&
	    continues_chain(tables, tables->active->number + 1, LOG_SECTOR, &frame)) {
		tables->frozen = tables->active;
		tables->frozen->ready = true;
		tables->frozen->end = tables->chain;
		generation_begin(tables, tables->frozen->number + 1);
		TRY(replay_generation(tables));
	}
	tables->durable = tables->written;
	for (size_t i = 0; i < LOG_SEGMENTS; i++) {
		TRY(check_nothing_follows(tables, i));
		forget_rest(tables, &tables->generations[i]);
	}
	return OK;
}

/* Tables that are only read do without a damaged log, if that holds nothing that they need. */
static enum error open_log(struct tables *tables, int directory)
{
	const enum error error = log_open(&tables->log, directory, tables->writable);
	if (error != ERR_CORRUPT)
		return error;
	log_close(&tables->log);
	if (!tables->writable)
		(void)snprintf(tables->log_damage, sizeof tables->log_damage, "%s",
			       error_message(error));
	TRY(log_mend(directory, &tables->state, tables->engine->was_closed, tables->writable));
	if (tables->writable)
		return log_open(&tables->log, directory, true);
	tables->log.id = tables->state.log_id;
	tables->log.segment_size = SEGMENT_IN_MEMORY;
	return OK;
}

enum error tables_open(struct tables *tables, struct engine *engine, int directory)
{
	tables->engine = engine;
	space_set_engine(tables->space, engine->usage(engine));
	if (directory >= 0) {
		TRY(state_load(engine, &tables->state));
		TRY(open_log(tables, directory));
		if (tables->log.id != tables->state.log_id)
			return fail(ERR_CORRUPT, "the log and %s are not of the same store",
				    FILE_ENGINE);
	}
	for (size_t i = 0; i < LOG_SEGMENTS; i++) {
		tables->generations[i].image = generation_map_image(tables);
		if (tables->generations[i].image == NULL)
			return ERR_NO_MEMORY;
	}
	tables->chain = tables->state.chain;
	generation_begin(tables, tables->state.generation + 1);
	return tables->log.files[0] >= 0 ? replay(tables) : OK;
}

enum error tables_check_files(struct tables *tables)
{
	if (tables->log.files[0] < 0)
		return OK;
	for (size_t i = 0; i < LOG_SEGMENTS; i++)
		if (!log_is_whole(&tables->log, i))
			return health_report_loss(tables->health, log_segment_name(i),
						  LOSS_OF_BYTES);
	pthread_mutex_lock(&tables->lock);
	struct engine *engine = tables->engine;
	const bool whole = engine->is_whole == NULL || engine->is_whole(engine);
	pthread_mutex_unlock(&tables->lock);
	return whole ? OK : health_report_loss(tables->health, FILE_ENGINE, LOSS_OF_BYTES);
}

enum error tables_checkpoint_or_flush(struct tables *tables)
{
	const enum error error = tables_checkpoint(tables);
	if (!is_out_of_space(error) && error != ERR_NO_MEMORY)
		return error;
	return tables_wait(tables, EVERY_TICKET);
}

enum error tables_start(struct tables *tables, struct flush_hooks hooks)
{
	tables->hooks = hooks;
	log_bypass_cache(&tables->log);
	if (tables->engine->mark_closed != NULL)
		TRY(tables->engine->mark_closed(tables->engine, false));
	TRY(thread_start(&tables->flusher, "revfs-flush", generation_run_flusher, tables));
	TRY(thread_start(&tables->committer, "revfs-commit", generation_run_committer, tables));
	/* After a failed flush, the page cache can hold replayed frames that the disk does not. */
	return tables_checkpoint_or_flush(tables);
}

void tables_stop(struct tables *tables)
{
	pthread_mutex_lock(&tables->lock);
	tables->stopping = true;
	pthread_cond_signal(&tables->wake_flusher);
	pthread_cond_signal(&tables->wake_committer);
	pthread_mutex_unlock(&tables->lock);
	thread_join(&tables->flusher);
	thread_join(&tables->committer);
}

enum error tables_close(struct tables *tables)
{
	const bool running = tables->committer.started;
	enum error error = running ? tables_checkpoint_or_flush(tables) : OK;
	tables_stop(tables);
	/* Without the mark nothing is lost, but a damaged log would stop the next mount. */
	if (running && error == OK && tables->committed == tables->written &&
	    tables->engine->mark_closed != NULL)
		error = tables->engine->mark_closed(tables->engine, true);
	for (size_t i = 0; i < LOG_SEGMENTS; i++)
		generation_clear(tables, &tables->generations[i]);
	for (struct generation *queued; (queued = tables->queued) != NULL;) {
		tables->queued = queued->queued_before;
		generation_clear(tables, queued);
		free(queued);
	}
	log_close(&tables->log);
	if (tables->engine != NULL)
		tables->engine->close(tables->engine);
	return error;
}
