/*
 * A block: consecutive records in one row of TABLE_REVISIONS, each stored as its differences from
 * those before it. The row's key is the place of the last record and a mark, so the first row at or
 * after a place is the one that holds it. docs/internals/format.md has the layout.
 */
#pragma once

#include "store/record.h"

#define BLOCK_SIZE_GOAL 996 /* four such rows fill a page of LMDB */
#define BLOCK_RECORDS_MAX 128

struct row_key block_key_of(struct revision last);
bool block_key_parse(struct bytes key, struct revision *last);

/* The numbers of a record. Each is a bit of its mask, and the usual ones come first. */
enum block_field {
	BLOCK_TIME_MS,
	BLOCK_CTIME,
	BLOCK_MTIME,
	BLOCK_ATIME,
	BLOCK_FILE_ID,
	BLOCK_BLOB,
	BLOCK_BLOB_SIZE,
	BLOCK_ACTION,
	BLOCK_MODE,
	BLOCK_AUTHOR,
	BLOCK_UID,
	BLOCK_GID,
	BLOCK_LINKS,
	BLOCK_LINKED_SINCE,
	BLOCK_DEVICE,
	BLOCK_LEASE,
	BLOCK_BLOB_HOLES,
	BLOCK_CTIME_SECONDS,
	BLOCK_MTIME_SECONDS,
	BLOCK_ATIME_SECONDS,
	BLOCK_FIELDS,
};

enum block_string {
	BLOCK_VALUE,
	BLOCK_TARGET,
	BLOCK_XATTRS,
	BLOCK_STRINGS,
};

/* What the next record is compared with. */
struct block_state {
	struct revision at;
	uint64_t numbers[BLOCK_FIELDS];
	struct bytes strings[BLOCK_STRINGS];
	/* These are of one record alone: */
	uint64_t age; /* the revisions since the key was created */
	uint64_t earlier_versions;
	bool has_blob;
};

/* Zero it first. It copies what it is given. */
struct block_writer {
	size_t count;
	struct buffer keys; /* the two sections */
	struct buffer fields;
	struct block_state state; /* its strings are unset; see `strings` */
	struct buffer strings[BLOCK_STRINGS];
	struct buffer whole_keys; /* a byte list */
	struct buffer row;
	bool failed;
};

/*
 * Adds a record that follows the last one. One that is not `sound` keeps only its key and place.
 * Returns false, and adds nothing, if the block has records and would grow beyond `size_max`.
 */
bool block_writer_add(struct block_writer *writer, const struct record *record, bool sound,
		      size_t size_max);

/* Gives the row for the records so far, valid until the next call, and starts a new block. */
enum error block_writer_finish(struct block_writer *writer, struct row_key *key,
			       struct bytes *stored);
void block_writer_free(struct block_writer *writer);

/* Reads the records of a block in order. It borrows the row. */
struct block_reader {
	enum record_health health; /* of the record that it stands on */
	bool tombstone;
	bool dropped;
	size_t count; /* of the records so far, that one included */
	struct block_state state;

	struct revision last;
	bool fields_sound;
	struct bytes keys;
	struct bytes fields;
	struct block_key {
		const uint8_t *suffix;
		uint32_t shared; /* with the key of the record `base` */
		uint32_t size;
		uint32_t base;
	} parts[BLOCK_RECORDS_MAX];
};

/* Verifies the checksums. False if not even the keys can be trusted. */
bool block_reader_open(struct block_reader *reader, struct bytes key, struct bytes stored);

/* Steps to the next record. False at the end, and with RECORD_LOST if the block is malformed. */
bool block_reader_next(struct block_reader *reader);

/* The record that it stands on, without its key. */
void block_reader_record(const struct block_reader *reader, struct record *record);

/* The key of a record that it has reached, put together in `room`, which is as large as the row. */
struct bytes block_reader_key(const struct block_reader *reader, size_t position, uint8_t *room);
