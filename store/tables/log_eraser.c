/*
 * Erasing the frames that the engine has taken. It goes a piece at a time, and each piece takes the
 * turn of a flush, so that saves go on and no segment is reused meanwhile.
 */
#include <stdlib.h>

#include "store/base/cancel.h"
#include "store/disk/file.h"
#include "store/tables/generation.h"

#define PIECE_BYTES (64 * KIB)

/* Where the frames end that a replay would read from a segment. No flush may be under way. */
static size_t needed_end(const struct tables *tables, size_t index)
{
	const struct generation *generation = &tables->generations[index];
	return generation == tables->active || generation == tables->frozen ? generation->frame
									    : LOG_SECTOR;
}

/* The caller holds the lock, which is released meanwhile. */
static enum error erase_piece(struct tables *tables, size_t index, size_t start, uint8_t *room)
{
	while (tables->flushing)
		TRY(cancel_wait(&tables->progress, &tables->lock));
	TRY(health_check_writable(tables->health));
	if (tables->flush_unfinished)
		return fail(ERR_NO_SPACE, "the disk has no room for the last saves");
	const size_t end = smaller(start + PIECE_BYTES, tables->log.segment_size);
	start = larger(start, needed_end(tables, index));
	if (start >= end)
		return OK;
	tables->flushing = true;
	pthread_mutex_unlock(&tables->lock);
	const enum error error = log_erase(&tables->log, index, start, end - start, room);
	if (error != OK)
		(void)health_raise(tables->health, ALARM_IO, error);
	pthread_mutex_lock(&tables->lock);
	tables->flushing = false;
	pthread_cond_broadcast(&tables->progress);
	return error;
}

/* A flush that waits goes first. */
static void give_way(struct tables *tables)
{
	(void)tables_wait(tables, EVERY_TICKET); /* a failure shows in the next piece */
}

enum error tables_erase_log(struct tables *tables)
{
	if (tables->log.files[0] < 0)
		return OK;
	TRY(tables_checkpoint(tables));
	/* A write would hide that a segment was cut short. */
	TRY(tables_check_files(tables));
	uint8_t *room = malloc(PIECE_BYTES);
	enum error error = room != NULL ? OK : ERR_NO_MEMORY;
	for (size_t index = 0; index < LOG_SEGMENTS; index++) {
		for (size_t start = 0; error == OK && start < tables->log.segment_size;
		     start += PIECE_BYTES) {
			give_way(tables);
			pthread_mutex_lock(&tables->lock);
			error = erase_piece(tables, index, start, room);
			pthread_mutex_unlock(&tables->lock);
		}
	}
	free(room);
	/* Without a later frame, an engine that lost its last commit would go unnoticed. */
	pthread_mutex_lock(&tables->lock);
	tables->frame_wanted = true;
	pthread_cond_signal(&tables->wake_committer);
	pthread_mutex_unlock(&tables->lock);
	return error;
}
