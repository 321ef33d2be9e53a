/* The thread that deletes pieces which nothing refers to, and frees their chunks. */
#include "store/base/clock.h"
#include "store/blob/blobs.h"

#define ROUND_MAX 1024 /* pieces deleted between two flushes */
#define RETRY_AFTER_MS 1000

static bool has_work(const struct blobs *blobs)
{
	return blobs->garbage.size > 0 && blobs->pauses == 0;
}

/* The id stays on the list until it is dealt with. Those that it adds land behind it. */
static enum error collect_one(struct blobs *blobs, struct chunk_place *freed, size_t *count)
{
	struct buffer *garbage = &blobs->garbage;
	uint64_t id;
	const size_t position = garbage->size - sizeof id;
	memcpy(&id, garbage->data + position, sizeof id);
	struct piece piece;
	bool deleted;
	TRY(blobs_delete_if_garbage(blobs, id, &piece, &deleted));
	garbage->size -= sizeof id;
	memmove(garbage->data + position, garbage->data + garbage->size, sizeof id);
	if (deleted && piece.level == 0)
		freed[(*count)++] = piece.place;
	return OK;
}

static enum error collect_round(struct blobs *blobs)
{
	struct chunk_place freed[ROUND_MAX];
	size_t count = 0;
	enum error error = OK;
	for (size_t i = 0; i < ROUND_MAX && error == OK && has_work(blobs); i++) {
		error = collect_one(blobs, freed, &count);
		pthread_mutex_unlock(&blobs->lock);
		tables_pace(blobs->tables);
		pthread_mutex_lock(&blobs->lock);
	}
	const bool emptied = blobs->garbage.size == 0;
	pthread_mutex_unlock(&blobs->lock);
	if (count > 0 && tables_wait(blobs->tables, EVERY_TICKET) == OK)
		pack_release(&blobs->pack, freed, count);
	pthread_mutex_lock(&blobs->lock);
	blobs->emptyings += emptied;
	return error;
}

static void *run_collector(void *context)
{
	struct blobs *blobs = context;
	pthread_mutex_lock(&blobs->lock);
	while (!blobs->stopping) {
		if (!has_work(blobs) || health_has(blobs->tables->health, ALARM_IO)) {
			pthread_cond_wait(&blobs->changed, &blobs->lock);
			continue;
		}
		blobs->collecting = true;
		blobs->stuck = collect_round(blobs) != OK;
		blobs->collecting = false;
		pthread_cond_broadcast(&blobs->changed);
		const struct timespec retry = timespec_of_ms(clock_steady_ms() + RETRY_AFTER_MS);
		if (blobs->stuck && !blobs->stopping)
			(void)pthread_cond_clockwait(&blobs->changed, &blobs->lock, CLOCK_MONOTONIC,
						     &retry);
	}
	pthread_mutex_unlock(&blobs->lock);
	return NULL;
}

enum error blobs_start(struct blobs *blobs)
{
	return thread_start(&blobs->collector, "revfs-collect", run_collector, blobs);
}

void blobs_await_collection(struct blobs *blobs)
{
	pthread_mutex_lock(&blobs->lock);
	blobs->stuck = false;
	pthread_cond_broadcast(&blobs->changed);
	/* Garbage may keep coming, so it is enough that a round which starts later gets to its end.
	 */
	const uint64_t enough = blobs->emptyings + 1 + blobs->collecting;
	while (blobs->collector.started && blobs->emptyings < enough &&
	       !health_has(blobs->tables->health, ALARM_IO) &&
	       (blobs->collecting || (has_work(blobs) && !blobs->stuck))) {
		/* Nobody signals here when another thread raises the alarm. */
		const struct timespec look = timespec_of_ms(clock_steady_ms() + RETRY_AFTER_MS);
		(void)pthread_cond_clockwait(&blobs->changed, &blobs->lock, CLOCK_MONOTONIC, &look);
	}
	pthread_mutex_unlock(&blobs->lock);
}

void blobs_stop(struct blobs *blobs)
{
	blobs_await_collection(blobs);
	pthread_mutex_lock(&blobs->lock);
	blobs->stopping = true;
	pthread_cond_broadcast(&blobs->changed);
	pthread_mutex_unlock(&blobs->lock);
	thread_join(&blobs->collector);
}

void blobs_pause(struct blobs *blobs)
{
	pthread_mutex_lock(&blobs->lock);
	blobs->pauses++;
	while (blobs->collecting)
		pthread_cond_wait(&blobs->changed, &blobs->lock);
	pthread_mutex_unlock(&blobs->lock);
}

void blobs_resume(struct blobs *blobs)
{
	pthread_mutex_lock(&blobs->lock);
	blobs->pauses--;
	pthread_cond_broadcast(&blobs->changed);
	pthread_mutex_unlock(&blobs->lock);
}
