/* Looks for a frame at every sector, and puts those that it finds in order. */
#include "store/salvage/log_search.h"

#include <stdlib.h>

#include "store/tables/batch.h"

#define DISK_BLOCK 4096

static int compare_frames(const void *a, const void *b)
{
	const uint64_t first = ((const struct log_frame *)a)->chain.sequence;
	const uint64_t second = ((const struct log_frame *)b)->chain.sequence;
	return (first > second) - (first < second);
}

static enum error list_frames(const struct log_remains *remains, uint64_t above,
			      struct buffer *list)
{
	struct log_frame frame;
	for (size_t i = 0; i < LOG_SEGMENTS; i++)
		for (size_t at = LOG_SECTOR; at < remains->log.segment_size; at += LOG_SECTOR)
			if (log_frame_at(&remains->log, remains->images[i], at, above, &frame))
				buffer_append(list, bytes_of(&frame, sizeof frame));
	TRY(buffer_status(list));
	if (list->size > sizeof frame)
		qsort(list->data, list->size / sizeof frame, sizeof frame, compare_frames);
	return OK;
}

static bool follows(const struct log_frame *frame, struct log_chain chain)
{
	return frame->previous == chain.checksum && frame->chain.sequence == chain.sequence + 1;
}

static enum error note_hole(struct found_rows *found)
{
	found->log_has_hole = true;
	return found_add_hole_at_end(found, TABLE_REVISIONS);
}

static enum error replay(const struct log_frame *frames, size_t count, struct log_chain *chain,
			 struct found_rows *found)
{
	for (size_t i = 0; i < count; i++) {
		if (!follows(&frames[i], *chain))
			TRY(note_hole(found));
		*chain = frames[i].chain;
		struct bytes rest = frames[i].changes;
		for (struct row_change change; batch_next(&rest, &change);)
			TRY(found_add(found, change.table, change.key,
				      (struct found_row){.memory = change.value.data,
							 .size = (uint32_t)change.value.size,
							 .deleted = change.deleted}));
		if (rest.size > 0)
			TRY(note_hole(found));
	}
	return OK;
}

/*
 * A lost last frame looks like one that a crash tore, or that was never written. There may be one
 * if its header shows, or if it would start a block, whose loss would leave no trace of it.
 */
static bool may_go_on(const struct log_remains *remains, const struct log_frame *last,
		      uint64_t generation, struct log_chain chain)
{
	const struct log *log = &remains->log;
	const uint8_t *next = remains->images[(generation + 1) % LOG_SEGMENTS];
	if (log_frame_was_begun(log, next, LOG_SECTOR, generation + 1, chain))
		return true;
	return last != NULL && (last->end % DISK_BLOCK == 0 ||
				log_frame_was_begun(log, remains->images[generation % LOG_SEGMENTS],
						    last->end, generation, chain));
}

static enum error replay_after(const struct log_remains *remains, const struct engine_state *state,
			       struct bytes list, struct found_rows *found, uint64_t *sequence)
{
	const struct log_frame *frames = (const void *)list.data;
	const size_t count = list.size / sizeof *frames;
	struct log_chain chain = state->chain;
	TRY(replay(frames, count, &chain, found));
	const uint64_t generation = count > 0 ? frames[count - 1].generation : state->generation;
	found->log_has_hole |= chain.sequence < state->begun;
	found->log_is_cut =
		chain.sequence < state->begun || log_remains_may_hide(remains, generation + 1) ||
		(count > 0 && remains->damaged[generation % LOG_SEGMENTS]) ||
		may_go_on(remains, count > 0 ? &frames[count - 1] : NULL, generation, chain);
	*sequence = chain.sequence;
	return OK;
}

/* Frames that the rows include already do no harm, so long as all the later ones follow them. */
static enum error replay_newest(struct bytes list, struct found_rows *found)
{
	const struct log_frame *frames = (const void *)list.data;
	const size_t count = list.size / sizeof *frames;
	found->log_is_cut = true;
	if (count == 0)
		return OK;
	size_t first = count - 1;
	while (first > 0 && follows(&frames[first], frames[first - 1].chain))
		first--;
	struct log_chain chain = {frames[first].chain.sequence - 1, frames[first].previous};
	return replay(frames + first, count - first, &chain, found);
}

enum error search_log(const struct log_remains *remains, const struct engine_state *state,
		      bool closed, struct found_rows *found, uint64_t *sequence)
{
	*sequence = 0;
	if (state == NULL && closed)
		return OK;
	struct buffer list = {0};
	enum error error = list_frames(remains, state != NULL ? state->generation : 0, &list);
	if (error == OK)
		error = state != NULL
				? replay_after(remains, state, buffer_bytes(&list), found, sequence)
				: replay_newest(buffer_bytes(&list), found);
	found->log_is_cut &= !closed || list.size > 0;
	buffer_free(&list);
	found_sort(found);
	return error;
}
