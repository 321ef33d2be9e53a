/*
 * The inside of a receive.
 *
 * 1. No other thread uses the keyspace, so its lock is not taken. It is closed after the commit,
 *    which therefore need not bring its memory up to date.
 * 2. Rows are staged above the store's revision, where nobody sees them and opening deletes them.
 *    All else that a reader would see waits in `commit`, which is written with the new head.
 */
#pragma once

#include "mvcc/copy/messages.h"
#include "mvcc/copy/receive.h"
#include "mvcc/keyspace.h"

/* Private to lineage.c. */
struct lineage {
	bool same_source; /* the last stream that the store got came from the same sender */
	bool untouched;	  /* the store has got a stream, and made no revision since */
	bool proven;
	bool settled;
	struct index_cursor live;
	bool has_live;		  /* the cursor stands on a key */
	struct revision compared; /* the store's first row that is yet to be compared */
	struct buffer vanished;	  /* a byte list of live keys whose puts the sender has dropped */
};

struct receiver {
	const char *path;
	struct frame_reader reader;
	struct stream_header header;
	struct mvcc *mvcc;
	int64_t held; /* the store's revision; 1 if it is empty */
	struct head head;
	struct store_batch commit;
	struct receipt receipt;
	struct lineage lineage;

	/* These belong to receive_rows.c. */
	struct row row; /* the latest one */
	bool has_value; /* its bytes may follow, and go to `content` unless the store has the row */
	struct content *content;
	uint64_t value_offset;	/* where the last of them ended */
	size_t edits;		/* since `content` was sealed */
	struct record previous; /* the place, time and action of the row that was stored last */
	bool marked;		/* the vanished keys have their markers */
	struct buffer scratch;

	/* These belong to receive_state.c. */
	struct eras eras;
	int64_t gaps_end;
	enum frame_type listed_type; /* the last tag, lease or note */
	struct buffer listed_key;
	bool has_patterns;  /* the stream has exclusions */
	bool same_patterns; /* and they are the store's */
};

/* lineage.c: whether the stream continues this store's history. Call them in this order. */
enum error lineage_begin(struct receiver *receiver);
enum error lineage_keep(struct receiver *receiver, struct bytes key);
/* For a row of the stream at or below `held`. */
enum error lineage_compare(struct receiver *receiver, const struct record *record);
/* Gives the verdict, and completes `vanished`. It may be called again. */
enum error lineage_settle(struct receiver *receiver);
/* Adds to the commit the note by which the next receive knows of this one. */
void lineage_record(struct receiver *receiver);
void lineage_free(struct lineage *lineage);

/* receive_rows.c. Each `take` function is given the payload of one frame. */
enum error rows_begin(struct receiver *receiver);
enum error take_label(struct receiver *receiver, struct bytes payload);
enum error take_row(struct receiver *receiver, struct bytes payload);
enum error take_data(struct receiver *receiver, struct bytes payload);
enum error take_hole(struct receiver *receiver, struct bytes payload);
enum error rows_finish(struct receiver *receiver);
void rows_free(struct receiver *receiver);
/* Deletes the labels that a receive wrote and never committed. */
enum error labels_delete_staged(struct mvcc *mvcc);

/* receive_state.c: all that is not a row. */
enum error state_begin(struct receiver *receiver);
enum error take_era(struct receiver *receiver, struct bytes payload);
enum error take_gap(struct receiver *receiver, struct bytes payload);
enum error take_tag(struct receiver *receiver, struct bytes payload);
enum error take_lease(struct receiver *receiver, struct bytes payload);
enum error take_note(struct receiver *receiver, struct bytes payload);
enum error state_add_gap(struct receiver *receiver, struct gap gap);
enum error state_commit(struct receiver *receiver);
void state_free(struct receiver *receiver);
