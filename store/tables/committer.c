/*
 * Moves frozen generations into the engine. A commit that lacks disk or memory changes nothing and
 * is tried again; the generation stays readable, and safe in the log. Any other failure sticks.
 */
#include <stdlib.h>

#include "store/base/cancel.h"
#include "store/base/clock.h"
#include "store/disk/file.h"
#include "store/tables/copy.h"
#include "store/tables/generation.h"

#define COMMIT_AFTER_MS 100
#define RETRY_AFTER_MS 250
#define RESERVE_DRAW (256 * KIB)
#define SLICE_SMALL 16

struct slice {
	struct overlay_cursor cursor;
	size_t left;
};

static bool next_of_slice(void *context, struct row_change *change)
{
	struct slice *slice = context;
	if (slice->left == 0)
		return false;
	slice->left--;
	return overlay_next(&slice->cursor, change);
}

static bool is_last_slice(struct slice slice)
{
	struct row_change change;
	while (next_of_slice(&slice, &change))
		continue;
	return !overlay_next(&slice.cursor, &change);
}

/*
 * LMDB copies each page that it changes, so on a full disk even deletes need space. A generation
 * that is in the log can go in slices, each reusing the pages that earlier ones freed: after a
 * crash the replay redoes all of it.
 */
static enum error apply_generation(struct tables *tables, const struct generation *generation)
{
	const struct engine_state whole = {tables->state.log_id, generation->number,
					   generation->end, 0};
	struct engine_state part = tables->state;
	part.begun = generation->end.sequence;
	struct overlay_cursor done = {.overlay = &generation->overlay};
	size_t slice_size = generation->overlay.count;
	uint64_t draw = RESERVE_DRAW;
	for (;;) {
		struct slice slice = {done, slice_size};
		const bool last = slice_size == generation->overlay.count || is_last_slice(slice);
		const struct engine_state *state = last ? &whole : &part;
		const enum error error = state_apply(tables->engine, state, next_of_slice, &slice);
		if (error == OK) {
			tables->state = *state;
			done = slice.cursor;
			if (last)
				return OK;
			continue;
		}
		if (!is_out_of_space(error))
			return error;
		const bool divisible = generation->oversize == NULL && slice_size > 1;
		const bool drawn = space_draw_reserve(tables->space, draw);
		if (!drawn && !divisible)
			return health_raise(tables->health, ALARM_NOSPACE, error);
		if (divisible && (!drawn || slice_size > SLICE_SMALL))
			slice_size /= 2;
		if (!divisible)
			draw *= 2;
	}
}

static enum error commit(struct tables *tables, const struct generation *generation)
{
	pthread_mutex_lock(&tables->commit_lock);
	enum error error = health_check_writable(tables->health);
	/* A commit would hide that the file was cut short or overwritten. */
	if (error == OK)
		error = tables_check_files(tables);
	if (error == OK)
		error = apply_generation(tables, generation);
	if (error == OK)
		tables_notify_copiers(tables, &generation->overlay);
	if (error == OK || is_out_of_space(error))
		space_set_engine(tables->space, tables->engine->usage(tables->engine));
	pthread_mutex_unlock(&tables->commit_lock);
	if (error == OK || is_out_of_space(error) || error == ERR_NO_MEMORY)
		return error;
	(void)health_raise(tables->health, ALARM_IO, health_report(tables->health, error));
	return ERR_IO;
}

static void commit_frozen(struct tables *tables)
{
	struct generation *frozen = tables->frozen;
	pthread_mutex_unlock(&tables->lock);
	const enum error error = commit(tables, frozen);
	pthread_mutex_lock(&tables->lock);
	tables->attempts++;
	tables->stall = error;
	if (error == OK) {
		tables->frozen = NULL;
		tables->committed = frozen->last_ticket;
		tables->durable = larger(tables->durable, frozen->last_ticket);
		/* Without a later frame, an engine that lost this commit would go unnoticed. */
		tables->frame_wanted |= frozen->oversize != NULL;
		atomic_fetch_sub(&tables->space->pending, frozen->overlay.bytes);
		overlay_clear(&frozen->overlay);
		free(frozen->oversize);
		frozen->oversize = NULL;
	}
	pthread_cond_broadcast(&tables->progress);
}

static void sleep_until(struct tables *tables, int64_t deadline_ms)
{
	const struct timespec due = timespec_of_ms(deadline_ms);
	(void)pthread_cond_clockwait(&tables->wake_committer, &tables->lock, CLOCK_MONOTONIC, &due);
}

static void take_step(struct tables *tables)
{
	const struct generation *active = tables->active;
	const bool failed = health_has(tables->health, ALARM_IO);
	const bool has_changes = active->overlay.count > 0;
	if (!failed && tables->flush_unfinished) {
		if (generation_flush_or_wait(tables) != OK && !tables->stopping)
			sleep_until(tables, clock_steady_ms() + RETRY_AFTER_MS);
	} else if (failed || (tables->frozen != NULL ? !tables->frozen->ready
						     : !has_changes && !tables->frame_wanted)) {
		if (failed)
			pthread_cond_broadcast(&tables->progress);
		pthread_cond_wait(&tables->wake_committer, &tables->lock);
	} else if (tables->frozen != NULL) {
		commit_frozen(tables);
		if (tables->stall != OK && !tables->stopping)
			sleep_until(tables, clock_steady_ms() + RETRY_AFTER_MS);
	} else if (tables->freeze_wanted || tables->frame_wanted) {
		(void)generation_flush_or_wait(tables);
	} else if (clock_steady_ms() >= active->started_ms + COMMIT_AFTER_MS) {
		tables->freeze_wanted = true;
	} else {
		sleep_until(tables, active->started_ms + COMMIT_AFTER_MS);
	}
}

void *generation_run_committer(void *context)
{
	struct tables *tables = context;
	pthread_mutex_lock(&tables->lock);
	while (!tables->stopping)
		take_step(tables);
	pthread_mutex_unlock(&tables->lock);
	return NULL;
}

static enum error checkpoint_locked(struct tables *tables)
{
	const uint64_t ticket = tables->written;
	/* An attempt that is under way began before whatever the caller did to make space. */
	const uint64_t fresh_attempt = tables->attempts + 2;
	for (;;) {
		TRY(health_check_writable(tables->health));
		if (tables->committed >= ticket && !tables->frame_wanted)
			return OK;
		if (tables->stall != OK && tables->attempts >= fresh_attempt)
			return tables->stall;
		const uint64_t frozen_up_to =
			tables->frozen != NULL ? tables->frozen->last_ticket : tables->committed;
		if (frozen_up_to < ticket && tables->active->overlay.count > 0)
			tables->freeze_wanted = true;
		pthread_cond_signal(&tables->wake_committer);
		pthread_cond_wait(&tables->progress, &tables->lock);
	}
}

enum error tables_checkpoint(struct tables *tables)
{
	pthread_mutex_lock(&tables->lock);
	const enum error error = checkpoint_locked(tables);
	pthread_mutex_unlock(&tables->lock);
	return error;
}

/* Otherwise writes that find no space fail, and there is nothing to wait for. */
static bool is_moving(const struct tables *tables)
{
	return tables->writable && tables->stall == OK && !health_has(tables->health, ALARM_IO);
}

static bool is_backlogged(const struct tables *tables)
{
	return tables->queued != NULL && is_moving(tables);
}

bool tables_await_backlog(struct tables *tables, int64_t deadline_ms)
{
	const struct timespec due = timespec_of_ms(deadline_ms);
	pthread_mutex_lock(&tables->lock);
	while (is_backlogged(tables) && clock_steady_ms() < deadline_ms)
		(void)pthread_cond_clockwait(&tables->progress, &tables->lock, CLOCK_MONOTONIC,
					     &due);
	const bool passed = !is_backlogged(tables);
	pthread_mutex_unlock(&tables->lock);
	return passed;
}

uint64_t tables_backlog_size(struct tables *tables)
{
	uint64_t size = 0;
	pthread_mutex_lock(&tables->lock);
	for (const struct generation *each = tables->queued; each != NULL;
	     each = each->queued_before)
		size += (each->oversize != NULL ? each->overlay.bytes : each->used) +
			each->overlay.count * skip_node_size(2);
	pthread_mutex_unlock(&tables->lock);
	return size;
}

void tables_throttle(struct tables *tables)
{
	pthread_mutex_lock(&tables->lock);
	while (generation_is_full(tables) && tables->freeze_wanted && is_moving(tables))
		if (cancel_wait(&tables->progress, &tables->lock) != OK)
			break;
	pthread_mutex_unlock(&tables->lock);
}
