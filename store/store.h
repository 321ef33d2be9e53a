/*
 * Ordered tables that survive a crash. A write is visible at once and reaches the disk later:
 * whole, in order, and within 100 ms. Any thread may call; the store's locks come last in the
 * lock order. After a failed write or flush every write fails, and reads go on.
 *
 * Only a call that is said to block, opening and closing can wait for a write to the disk. The
 * others, and all of content.h, queue their work in memory, however much is there already: it is
 * for the caller to hold back while the store is backlogged.
 */
#pragma once

#include "store/base/buffer.h"
#include "store/base/progress.h"

#define STORE_IN_MEMORY ":memory:"
#define STORE_KEY_MAX 500

/* The numbers are part of the format. Whoever owns a table checksums its rows. */
enum table {
	TABLE_META,
	TABLE_REVISIONS,
	TABLE_CHUNKS, /* the store's own */
	TABLE_LEASES,
	TABLE_TAGS,
	TABLE_UNVERSIONED,
	TABLE_COUNT,
};

struct store_config {
	const char *path;      /* a directory, or STORE_IN_MEMORY */
	bool create;	       /* make the store if the directory is missing or empty */
	bool inspect;	       /* change no file: replay the log in memory, and refuse writes */
	uint64_t quota;	       /* in bytes; 0 for none */
	const char *holder;    /* where it is mounted, for the message that a second opener gets */
	int64_t wait_ms;       /* how long to wait for a holder to let go before ERR_BUSY */
	uint32_t segment_size; /* of a new store's log; 0 picks one to suit the disk */
};

struct store;

enum error store_open(const struct store_config *config, struct store **store);

/* Puts everything on disk and frees the store, even when it reports a failure. */
enum error store_close(struct store *store);

/*
 * Changes that are written together. Zero it first. A failed allocation fails store_write, and so
 * does a key that is empty or over STORE_KEY_MAX.
 */
struct store_batch {
	struct buffer encoded;
	struct buffer references;
	size_t count; /* of puts and deletes */
	bool adds_history;
	bool invalid;
};

void store_batch_put(struct store_batch *batch, enum table table, struct bytes key,
		     struct bytes value);
void store_batch_delete(struct store_batch *batch, enum table table, struct bytes key);

/* A record that names a blob retains it, and deleting that record releases it. */
void store_batch_retain(struct store_batch *batch, uint64_t blob);
void store_batch_release(struct store_batch *batch, uint64_t blob);
void store_batch_clear(struct store_batch *batch);
void store_batch_free(struct store_batch *batch);

/*
 * Whether `size` more bytes fit; if not, raises the NOSPACE alarm. store_write does not ask: a
 * reserve lets admitted writes, deletes and compaction through. The last of it is for compaction
 * alone: a put in TABLE_REVISIONS that would take it fails with ERR_NO_SPACE.
 */
enum error store_admit(struct store *store, uint64_t size);

/* Room that is set aside for rows which will be written later. Zero it first. */
struct claimed_space {
	uint64_t size;
};

/*
 * A row costs at most this, plus its key, its value if that is inline (VALUE_INLINE_MAX or less),
 * its symlink target and its extended attributes. A note costs this plus its name and value. A
 * content claims for itself its chunks and one row with its inline value, but not that row's key.
 */
#define STORE_ROW_COST 512

/*
 * Makes the claim `size` bytes in all. It counts against the quota and the disk until it is
 * released, so store_write has room for that much. Growing can fail as store_admit does, and then
 * leaves the claim as it was. Shrinking cannot fail. Release it just before the write.
 */
enum error store_claim_space(struct store *store, struct claimed_space *claim, uint64_t size);
void store_release_space(struct store *store, struct claimed_space *claim);

/* Applies all of a batch or none. Tickets rise. ERR_COMPACTED if a retained blob is gone. */
enum error store_write(struct store *store, const struct store_batch *batch, uint64_t *ticket);

#define EVERY_TICKET UINT64_MAX /* stands for all writes so far */

/*
 * Blocks until the write with that ticket is on disk. All who wait share one flush. A flush fails
 * if the store's files have been deleted or replaced, and so does EVERY_TICKET without one.
 */
enum error store_wait(struct store *store, uint64_t ticket);

/* Blocks until all is on disk and the room of what was deleted is free. Slower than store_wait. */
enum error store_sync(struct store *store);

/*
 * Whether so much waits in memory for the disk that writers should hold back. It is cheap, and
 * never waits for the disk. False once writes fail anyway, so that the writer gets the error.
 */
bool store_is_backlogged(struct store *store);

/* Blocks while the store is backlogged, for `timeout_ms` at most. False if it still is. */
bool store_await_backlog(struct store *store, int64_t timeout_ms);

/* Blocks from well before a backlog. Bulk writers call it unlocked, to leave room for others. */
void store_pace(struct store *store);

/* Replaces the contents of `value`. ERR_NOT_FOUND if there is none. */
enum error store_get(struct store *store, enum table table, struct bytes key, struct buffer *value);

enum direction {
	FORWARD,
	BACKWARD,
};

/* False ends the scan. The bytes last until it returns. It may not call the store. */
typedef bool store_visitor(void *context, struct bytes key, struct bytes value);

/* Visits the rows from `from` on, itself included; from the table's edge if that is empty. */
enum error store_scan(struct store *store, enum table table, struct bytes from,
		      enum direction direction, store_visitor *visit, void *context);

enum alarm {
	ALARM_NOSPACE = 1,
	ALARM_CORRUPT = 2,
	ALARM_IO = 4, /* a write or flush failed, or a file is gone; only reopening clears it */
};

#define FLUSH_BUCKETS 14 /* bucket i counts flushes of at most 125 << i microseconds */

struct store_status {
	uint64_t size;	    /* on disk, without the log and the reserve */
	uint64_t in_use;    /* what a defrag would leave */
	uint64_t available; /* what may still be written, by the disk and the quota */
	uint64_t quota;
	uint32_t alarms;
	char alarm_reason[256];
	uint64_t flushes;
	uint64_t flush_microseconds;
	uint64_t flush_buckets[FLUSH_BUCKETS]; /* not cumulative */
};

void store_status(struct store *store, struct store_status *status);

/* Raises ALARM_CORRUPT with the thread's sentence if `error` is ERR_CORRUPT. Yields `error`. */
enum error store_report(struct store *store, enum error error);

/* Blocks. Clears the alarms whose cause is gone, and fails with the reason for any that stays. */
enum error store_disarm(struct store *store);

/*
 * Both block their caller alone, and end with ERR_INTERRUPTED, leaving nothing behind, when
 * `progress` cancels them. A backup is a store as of one write.
 */
enum error store_defrag(struct store *store, const struct progress *progress);
enum error store_backup(struct store *store, const char *path, const struct progress *progress);
