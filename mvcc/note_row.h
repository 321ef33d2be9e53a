/* How a note lies in TABLE_NOTES. */
#pragma once

#include "mvcc/note.h"

#define NOTE_NAME_MAX 255

struct note_key {
	uint8_t data[1 + NOTE_NAME_MAX];
};

/* ERR_NAME_TOO_LONG if a note's name is. The other two take only notes that pass. */
enum error note_check_all(const struct note *notes, size_t count);
struct bytes note_key(struct note_key *key, enum note_space space, struct bytes name);
void note_put_all(struct store_batch *batch, const struct note *notes, size_t count);
