/* Reads damaged segments, and mends those that hold nothing that is still needed. */
#include "store/tables/log_remains.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "store/disk/file.h"

#define SEGMENT_GUESSED (4 * MIB)
#define READ_BLOCK (4 * KIB)

/* Goes on block by block after a read that fails. False if any of it is missing. */
static bool read_what_is_there(int file, uint8_t *image, size_t size)
{
	if (file < 0)
		return false;
	if (file_read(file, "the log", 0, image, size) == OK)
		return true;
	for (size_t at = 0; at < size; at += READ_BLOCK)
		(void)file_read(file, "the log", at, image + at, smaller(READ_BLOCK, size - at));
	return false;
}

static enum error read_segments(struct log_remains *remains, const int files[LOG_SEGMENTS])
{
	struct log *log = &remains->log;
	for (size_t i = 0; i < LOG_SEGMENTS; i++) {
		struct log found;
		remains->damaged[i] = files[i] < 0 || log_read_header(files[i], i, &found) != OK;
		if (remains->damaged[i])
			continue;
		log->id = log->id != 0 ? log->id : found.id;
		log->segment_size = found.segment_size;
		remains->damaged[i] = found.id != log->id;
		remains->foreign |= found.id != log->id;
	}
	for (size_t i = 0; i < LOG_SEGMENTS; i++) {
		remains->images[i] = calloc(1, log->segment_size);
		if (remains->images[i] == NULL)
			return ERR_NO_MEMORY;
		remains->damaged[i] |=
			!read_what_is_there(files[i], remains->images[i], log->segment_size);
	}
	return OK;
}

enum error log_remains_read(struct log_remains *remains, int directory, uint64_t id)
{
	*remains = (struct log_remains){
		.log = {.id = id, .segment_size = SEGMENT_GUESSED, .files = {-1, -1}}};
	int files[LOG_SEGMENTS] = {-1, -1};
	enum error error = OK;
	for (size_t i = 0; error == OK && i < LOG_SEGMENTS; i++) {
		error = file_open(directory, log_segment_name(i), O_RDONLY, &files[i]);
		error = error == ERR_CORRUPT ? OK : error;
	}
	if (error == OK)
		error = read_segments(remains, files);
	for (size_t i = 0; i < LOG_SEGMENTS; i++)
		file_close(files[i]);
	return error;
}

void log_remains_free(struct log_remains *remains)
{
	for (size_t i = 0; i < LOG_SEGMENTS; i++)
		free(remains->images[i]);
}

bool log_remains_may_hide(const struct log_remains *remains, uint64_t generation)
{
	const size_t index = generation % LOG_SEGMENTS;
	struct log_frame frame;
	return remains->damaged[index] &&
	       !log_frame_at(&remains->log, remains->images[index], LOG_SECTOR, 0, &frame);
}

static bool is_applied(const struct log_remains *remains, const struct engine_state *state,
		       bool was_closed)
{
	struct log_frame frame;
	for (size_t i = 0; i < LOG_SEGMENTS; i++)
		for (size_t at = LOG_SECTOR; at < remains->log.segment_size; at += LOG_SECTOR)
			if (log_frame_at(&remains->log, remains->images[i], at, state->generation,
					 &frame))
				return false;
	return !remains->foreign && state->begun == 0 &&
	       (was_closed || !log_remains_may_hide(remains, state->generation + 1));
}

static enum error mend_segments(const struct log_remains *remains, int directory)
{
	for (size_t i = 0; i < LOG_SEGMENTS; i++)
		if (remains->damaged[i])
			TRY(log_restore_segment(&remains->log, i, directory));
	return fsync(directory) == 0 ? OK : fail_errno("cannot flush the directory");
}

enum error log_mend(int directory, const struct engine_state *state, bool was_closed, bool writable)
{
	char damage[256];
	struct log_remains remains;
	(void)snprintf(damage, sizeof damage, "%s", error_message(ERR_CORRUPT));
	enum error error = log_remains_read(&remains, directory, state->log_id);
	if (error == OK && !is_applied(&remains, state, was_closed))
		error = fail(ERR_CORRUPT,
			     "%s, and it may have held the last saves; run revfs salvage", damage);
	if (error == OK && writable)
		error = mend_segments(&remains, directory);
	log_remains_free(&remains);
	return error;
}
