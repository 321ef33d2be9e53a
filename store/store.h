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
#include "store/disk/config.h"
#include "store/disk/status.h"
#include "store/tables/store_batch.h"

struct store;

enum error store_open(const struct store_config *config, struct store **store);

/* Puts everything on disk and frees the store, even when it reports a failure. */
enum error store_close(struct store *store);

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

/* Visits the rows from `from` on, itself included; from the table's edge if that is empty. */
enum error store_scan(struct store *store, enum table table, struct bytes from,
		      enum direction direction, store_visitor *visit, void *context);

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
