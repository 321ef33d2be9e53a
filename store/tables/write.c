/* Writes, which join a generation in memory and wait for nothing. */
#include <stdlib.h>
#include <sys/mman.h>

#include "store/base/clock.h"
#include "store/tables/generation.h"

uint8_t *generation_map_image(const struct tables *tables)
{
	void *image = mmap(NULL, tables->log.segment_size, PROT_READ | PROT_WRITE,
			   MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	return image != MAP_FAILED ? image : NULL;
}

void generation_clear(const struct tables *tables, struct generation *generation)
{
	overlay_clear(&generation->overlay);
	free(generation->oversize);
	if (generation->image != NULL)
		(void)munmap(generation->image, tables->log.segment_size);
}

void generation_add(struct tables *tables, struct generation *generation, struct bytes encoded)
{
	const uint64_t before = generation->overlay.bytes;
	overlay_add(&generation->overlay, encoded);
	/* If the new rows replace larger ones, this wraps around to a subtraction. */
	atomic_fetch_add(&tables->space->pending, generation->overlay.bytes - before);
}

static struct generation empty_generation(uint8_t *image)
{
	return (struct generation){
		.image = image, .frame = LOG_SECTOR, .used = LOG_SECTOR + LOG_FRAME_HEADER};
}

void generation_begin(struct tables *tables, uint64_t number)
{
	struct generation *generation = &tables->generations[number % LOG_SEGMENTS];
	struct generation **oldest = &tables->queued;
	while (*oldest != NULL && (*oldest)->queued_before != NULL)
		oldest = &(*oldest)->queued_before;
	if (*oldest == NULL) {
		*generation = empty_generation(generation->image);
	} else {
		generation_clear(tables, generation);
		*generation = **oldest;
		free(*oldest);
		*oldest = NULL;
	}
	generation->number = number;
	tables->active = generation;
	tables->freeze_wanted = generation_is_full(tables);
}

/*
 * An empty generation may have lost one sector to the segment's header and one to an empty frame.
 */
static bool is_oversize(const struct tables *tables, size_t size)
{
	return size > tables->log.segment_size - (size_t)3 * LOG_SECTOR;
}

static bool has_space(const struct tables *tables, const struct generation *generation, size_t size)
{
	return generation->overlay.count == 0 ||
	       (generation->oversize == NULL && !is_oversize(tables, size) &&
		generation->used + size <= tables->log.segment_size);
}

static enum error join(struct tables *tables, struct generation *generation, struct bytes first,
		       struct bytes second, size_t count)
{
	const size_t size = first.size + second.size;
	TRY(overlay_reserve(&generation->overlay, count));
	uint8_t *place = generation->image + generation->used;
	if (!is_oversize(tables, size))
		generation->used += size;
	else if ((place = generation->oversize = malloc(size)) == NULL)
		return ERR_NO_MEMORY;
	if (first.size > 0)
		memcpy(place, first.data, first.size);
	if (second.size > 0)
		memcpy(place + first.size, second.data, second.size);

	if (generation->overlay.count == 0)
		generation->started_ms = clock_steady_ms();
	generation_add(tables, generation, bytes_of(place, size));
	generation->last_ticket = ++tables->written;
	return OK;
}

static enum error join_new_generation(struct tables *tables, struct bytes first,
				      struct bytes second, size_t count)
{
	/* During a stall nobody holds writers back, so nothing would bound the queue. */
	TRY(tables->stall);
	struct generation *generation = malloc(sizeof *generation);
	if (generation == NULL)
		return ERR_NO_MEMORY;
	*generation = empty_generation(generation_map_image(tables));
	const enum error error = generation->image != NULL
					 ? join(tables, generation, first, second, count)
					 : ERR_NO_MEMORY;
	if (error != OK) {
		generation_clear(tables, generation);
		free(generation);
		return error;
	}
	generation->queued_before = tables->queued;
	tables->queued = generation;
	return OK;
}

static enum error append(struct tables *tables, struct bytes first, struct bytes second,
			 size_t count)
{
	TRY(health_check_writable(tables->health));
	struct generation *newest = generation_newest(tables);
	const bool opens_generation = newest->overlay.count == 0;
	TRY(has_space(tables, newest, first.size + second.size)
		    ? join(tables, newest, first, second, count)
		    : join_new_generation(tables, first, second, count));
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

uint64_t tables_last_ticket(struct tables *tables)
{
	pthread_mutex_lock(&tables->lock);
	const uint64_t ticket = tables->written;
	pthread_mutex_unlock(&tables->lock);
	return ticket;
}
