/* The thread that deletes nodes which nothing refers to, and frees their chunks. */
#include "store/base/clock.h"
#include "store/blob/blobs.h"

#define ROUND_MAX 1024 /* nodes deleted between two flushes */
#define RETRY_AFTER_MS 1000
#define LINGER_MS 100
#define PAUSE_PATIENCE_MS 60000
#define PAUSE_PATIENCE_WHEN_FULL_MS 2000

static bool has_space_to_free(const struct blobs *blobs)
{
	return blobs->garbage.size > 0 || blobs->retired.size > 0;
}

static bool has_work(const struct blobs *blobs)
{
	return has_space_to_free(blobs) && blobs->pauses == 0;
}

static void revoke_stale_pauses(struct blobs *blobs)
{
	const bool full = health_has(blobs->tables->health, ALARM_NOSPACE);
	const int64_t limit_ms =
		clock_steady_ms() - (full ? PAUSE_PATIENCE_WHEN_FULL_MS : PAUSE_PATIENCE_MS);
	struct revocable_pause *pause;
	LIST_FOREACH(pause, &blobs->revocable, link) {
		if (!pause->revoked && pause->renewed_ms < limit_ms && has_space_to_free(blobs)) {
			pause->revoked = true;
			blobs->pauses--;
		}
	}
}

static void sleep_a_while(struct blobs *blobs)
{
	const struct timespec due = timespec_of_ms(clock_steady_ms() + RETRY_AFTER_MS);
	(void)pthread_cond_clockwait(&blobs->changed, &blobs->lock, CLOCK_MONOTONIC, &due);
}

/* The id stays on the list until it is dealt with. Those that it adds land behind it. */
static enum error collect_one(struct blobs *blobs, struct chunk_place *freed, size_t *count)
{
	struct buffer *garbage = &blobs->garbage;
	uint64_t id;
	const size_t position = garbage->size - sizeof id;
	memcpy(&id, garbage->data + position, sizeof id);
	struct blob_node node;
	bool deleted;
	TRY(blobs_delete_if_garbage(blobs, id, &node, &deleted));
	garbage->size -= sizeof id;
	memmove(garbage->data + position, garbage->data + garbage->size, sizeof id);
	if (deleted && node.place.stored > 0)
		freed[(*count)++] = node.place;
	return OK;
}

static void take_retired(struct blobs *blobs, struct chunk_place *freed, size_t *count)
{
	blobs->retired.size -= sizeof *freed;
	memcpy(&freed[(*count)++], blobs->retired.data + blobs->retired.size, sizeof *freed);
}

/* The packer retires blocks all the time, so wait for the flush that comes anyway. */
static void linger(struct blobs *blobs)
{
	const struct timespec due = timespec_of_ms(clock_steady_ms() + LINGER_MS);
	while (blobs->waiters == 0 && blobs->pauses == 0 &&
	       pthread_cond_clockwait(&blobs->changed, &blobs->lock, CLOCK_MONOTONIC, &due) == 0)
		continue;
}

static enum error collect_round(struct blobs *blobs)
{
	struct chunk_place freed[ROUND_MAX];
	size_t count = 0;
	const bool only_retired = blobs->garbage.size == 0;
	enum error error = OK;
	for (size_t i = 0; i < ROUND_MAX && error == OK && has_work(blobs); i++) {
		if (blobs->retired.size > 0) {
			take_retired(blobs, freed, &count);
			continue;
		}
		error = collect_one(blobs, freed, &count);
		pthread_mutex_unlock(&blobs->lock);
		tables_throttle(blobs->tables);
		pthread_mutex_lock(&blobs->lock);
	}
	const bool emptied = !has_space_to_free(blobs);
	if (only_retired && count < ROUND_MAX)
		linger(blobs);
	pthread_mutex_unlock(&blobs->lock);
	if (count > 0 && tables_wait(blobs->tables, EVERY_TICKET) == OK)
		for (size_t i = 0; i < count; i++)
			chunk_store_release(&blobs->chunks, &freed[i]);
	pthread_mutex_lock(&blobs->lock);
	blobs->drained_rounds += emptied;
	return error;
}

static void *run_collector(void *context)
{
	struct blobs *blobs = context;
	pthread_mutex_lock(&blobs->lock);
	while (!blobs->stopping) {
		revoke_stale_pauses(blobs);
		if (blobs->loader.loading) {
			if (has_space_to_free(blobs) || clock_steady_ms() >= blobs->loader.due_ms)
				blobs_load_more(blobs);
			else
				sleep_a_while(blobs);
			continue;
		}
		if (!has_work(blobs) || health_has(blobs->tables->health, ALARM_IO)) {
			if (LIST_EMPTY(&blobs->revocable))
				pthread_cond_wait(&blobs->changed, &blobs->lock);
			else
				sleep_a_while(blobs);
			continue;
		}
		blobs->collecting = true;
		blobs->stuck = collect_round(blobs) != OK;
		blobs->collecting = false;
		pthread_cond_broadcast(&blobs->changed);
		if (blobs->stuck && !blobs->stopping)
			sleep_a_while(blobs);
	}
	pthread_mutex_unlock(&blobs->lock);
	return NULL;
}

enum error blobs_start(struct blobs *blobs)
{
	TRY(chunk_file_start(&blobs->chunks.file));
	return thread_start(&blobs->collector, "revfs-collect", run_collector, blobs);
}

void blobs_await_collection(struct blobs *blobs)
{
	pthread_mutex_lock(&blobs->lock);
	blobs->stuck = false;
	blobs->waiters++;
	revoke_stale_pauses(blobs);
	pthread_cond_broadcast(&blobs->changed);
	/*
	 * Garbage may keep coming, so wait only for a round that starts after now to empty the
	 * list.
	 */
	const uint64_t enough = blobs->drained_rounds + 1 + blobs->collecting;
	while (blobs->collector.started && blobs->drained_rounds < enough &&
	       !health_has(blobs->tables->health, ALARM_IO) &&
	       (blobs->collecting || (has_work(blobs) && !blobs->stuck))) {
		/* Nobody signals here when another thread raises the alarm. */
		sleep_a_while(blobs);
	}
	blobs->waiters--;
	pthread_mutex_unlock(&blobs->lock);
}

static enum error check_node_freed(struct blobs *blobs, uint64_t id)
{
	struct blob_node node;
	pthread_mutex_lock(&blobs->lock);
	const enum error error = blobs_find(blobs, id, &blobs->row, &node);
	pthread_mutex_unlock(&blobs->lock);
	if (error == OK && node.references == 0)
		return fail(ERR_BUSY, "a program still has one of them open");
	return error == ERR_NOT_FOUND ? OK : error;
}

enum error blobs_check_freed(struct blobs *blobs, const uint64_t *ids, size_t count)
{
	pthread_mutex_lock(&blobs->lock);
	const bool paused = blobs->pauses > 0;
	const bool stuck = blobs->stuck;
	pthread_mutex_unlock(&blobs->lock);
	if (paused)
		return fail(ERR_BUSY, "a backup is still reading them");
	if (stuck)
		return fail(ERR_IO, "their chunks cannot be freed; see revfs alarm");
	for (size_t i = 0; i < count; i++)
		TRY(check_node_freed(blobs, ids[i]));
	return OK;
}

void blobs_stop(struct blobs *blobs)
{
	blobs_await_collection(blobs);
	pthread_mutex_lock(&blobs->lock);
	blobs->stopping = true;
	pthread_cond_broadcast(&blobs->changed);
	pthread_mutex_unlock(&blobs->lock);
	thread_join(&blobs->collector);
	chunk_file_stop(&blobs->chunks.file);
}

void blobs_pause(struct blobs *blobs)
{
	pthread_mutex_lock(&blobs->lock);
	blobs->pauses++;
	while (blobs->collecting)
		pthread_cond_wait(&blobs->changed, &blobs->lock);
	pthread_mutex_unlock(&blobs->lock);
}

void blobs_pause_revocably(struct blobs *blobs, struct revocable_pause *pause)
{
	blobs_pause(blobs);
	pthread_mutex_lock(&blobs->lock);
	*pause = (struct revocable_pause){.renewed_ms = clock_steady_ms()};
	LIST_INSERT_HEAD(&blobs->revocable, pause, link);
	pthread_cond_broadcast(&blobs->changed);
	pthread_mutex_unlock(&blobs->lock);
}

bool blobs_renew_pause(struct blobs *blobs, struct revocable_pause *pause)
{
	pthread_mutex_lock(&blobs->lock);
	pause->renewed_ms = clock_steady_ms();
	const bool held = !pause->revoked;
	pthread_mutex_unlock(&blobs->lock);
	return held;
}

void blobs_end_pause(struct blobs *blobs, struct revocable_pause *pause)
{
	pthread_mutex_lock(&blobs->lock);
	LIST_REMOVE(pause, link);
	pthread_mutex_unlock(&blobs->lock);
	if (!pause->revoked)
		blobs_resume(blobs);
}

void blobs_resume(struct blobs *blobs)
{
	pthread_mutex_lock(&blobs->lock);
	blobs->pauses--;
	pthread_cond_broadcast(&blobs->changed);
	pthread_mutex_unlock(&blobs->lock);
}
