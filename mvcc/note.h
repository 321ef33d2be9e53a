/* Small values beside the keyspace, with no history and no revision. They stay on this machine. */
#pragma once

#include "mvcc/mvcc.h"

/* The numbers are part of the format. */
enum note_space {
	NOTE_INLINE = 1,
	NOTE_COUNTER = 2,
	NOTE_DIRECTORY_TIME = 3,
	NOTE_FILE_IDS = 4,
	NOTE_CLUSTER = 5,
	NOTE_LOCAL_ATTRS = 6,
};

struct note {
	enum note_space space;
	struct bytes name; /* up to 255 bytes */
	struct bytes value;
	bool erase;
};

/* Replaces the contents of `value`. ERR_NOT_FOUND if there is none. */
enum error note_get(struct mvcc *mvcc, enum note_space space, struct bytes name,
		    struct buffer *value);

/* Asks for no room and does not wait for the disk: see store_admit and store_sync. */
enum error note_write(struct mvcc *mvcc, const struct note *note);

/* Visits names and values in order. */
enum error note_each(struct mvcc *mvcc, enum note_space space, store_visitor *visit, void *context);
