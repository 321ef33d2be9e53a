/* A damaged store, opened so that all of it that is sound can be read. No file is changed. */
#pragma once

#include "store/record.h"
#include "store/store.h"

struct wreck;

/* Blocks while it searches the files. Fails only for a missing, foreign or mounted store. */
enum error wreck_open(const char *path, int64_t wait_ms, const struct progress *progress,
		      struct wreck **wreck);
void wreck_close(struct wreck *wreck);

/* For one thread, and for reading alone. Rows that are lost are simply absent from it. */
struct store *wreck_store(struct wreck *wreck);

/* Whether the table has all the rows that it had, and no others. */
bool wreck_table_is_whole(const struct wreck *wreck, enum table table);

struct record_doubts {
	struct buffer holes; /* of struct revision, in order: records may be missing after each */
	bool anywhere;	     /* records may be missing, or have been dropped, in any revision */
	bool uncounted;	     /* the number of records that the store should have proves nothing */
	bool in_log;	     /* frames are missing, so the head may be older than a hole */
	bool at_end;	     /* there may have been later revisions */
};

/* The caller frees `holes`, even if this fails. */
enum error wreck_record_doubts(const struct wreck *wreck, struct record_doubts *doubts);
