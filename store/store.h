/*
 * Ordered tables that survive a crash. A write is visible at once and reaches the disk later:
 * whole, in order, and within 100 ms. Any thread may call, and the store's locks come last in the
 * lock order. After a write or flush has failed, every write fails, but reads go on.
 *
 * Only opening, closing and the calls marked "Blocks" can wait for a write to the disk. The others,
 * and all of content.h, queue their work in memory without a limit. So the caller must hold back
 * while store_is_backlogged.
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

/* False if it was opened to change no file. */
bool store_is_writable(const struct store *store);

/*
 * Checks that `size` more bytes fit, and raises the NOSPACE alarm if they do not. store_write does
 * not make this check, since the store keeps a reserve of disk space for admitted writes, deletes
 * and compaction. The last part of the reserve is for compaction alone: a put in TABLE_REVISIONS
 * that would need it fails with ERR_NO_SPACE.
 */
enum error store_admit(struct store *store, uint64_t size);

/* Whether the disk takes `size` more bytes that the store could do without. Raises no alarm. */
bool store_has_room(struct store *store, uint64_t size);

/* Space that is set aside for rows which will be written later. Zero it first. */
struct claimed_space {
	uint64_t size;
};

/*
 * For sizing a claim. A record needs at most this many bytes, plus its key, its value if that is
 * inline (VALUE_INLINE_MAX or less), its symlink target and its extended attributes. An unversioned
 * value needs this plus its name and value. A `struct content` makes its own claim for its chunks
 * and for one record with an inline value, but not for that record's key.
 */
#define STORE_ROW_COST 512

/*
 * Sets the claim to `size` bytes in all. It counts against the quota and the disk until it is
 * released, so a later store_write of that size will fit. Growing it can fail as store_admit does,
 * which leaves the claim as it was. Shrinking it cannot fail. Release it just before the write.
 */
enum error store_claim_space(struct store *store, struct claimed_space *claim, uint64_t size);
void store_release_space(struct store *store, struct claimed_space *claim);

/*
 * Applies all of a batch or none, and gives a ticket for store_wait. ERR_COMPACTED if the batch
 * retains a blob that has been freed.
 */
enum error store_write(struct store *store, const struct store_batch *batch, uint64_t *ticket);

/*
 * Blocks until the write with that ticket is on disk. All who wait share one flush. The flush fails
 * if the store's files have been deleted or replaced. With EVERY_TICKET the files are checked even
 * if nothing is left to flush.
 */
enum error store_wait(struct store *store, uint64_t ticket);

/* Blocks until all is on disk and deleted data has been freed. Slower than store_wait. */
enum error store_sync(struct store *store);

/*
 * Whether so much waits in memory for the disk that writers should hold back. It is cheap, and
 * never waits for the disk. False once writes fail anyway, so that the writer gets the error.
 */
bool store_is_backlogged(struct store *store);

/* About how many bytes of memory the backlog takes. It never waits for the disk. */
uint64_t store_backlog_size(struct store *store);

/* Blocks while the store is backlogged, for `timeout_ms` at most. False if it still is. */
bool store_await_backlog(struct store *store, int64_t timeout_ms);

/*
 * Throttles a bulk writer: blocks well before the store is backlogged, so that other writers are
 * not held back. Call it with no lock held. It may end early once the work is cancelled.
 */
void store_throttle(struct store *store);

/* Replaces the contents of `value`. ERR_NOT_FOUND if there is none. */
enum error store_get(struct store *store, enum table table, struct bytes key, struct buffer *value);

/*
 * Visits the rows from the key `from` on, itself included. An empty `from` starts at the first row,
 * or going backwards at the last.
 */
enum error store_scan(struct store *store, enum table table, struct bytes from,
		      enum direction direction, store_visitor *visit, void *context);

void store_status(struct store *store, struct store_status *status);

/*
 * Raises ALARM_CORRUPT with the thread's error message if `error` is ERR_CORRUPT. Returns `error`.
 */
enum error store_report(struct store *store, enum error error);

/* Blocks. Clears the alarms whose cause is gone, and fails with the reason for any that stays. */
enum error store_disarm(struct store *store);

/*
 * Both block their caller, but not other users of the store. If `progress` cancels them, they
 * return ERR_INTERRUPTED and leave no file behind. A backup is a store as it was after one write.
 * A defrag first finishes the packing that is due, and erases what was deleted as far as the disk
 * has room.
 */
enum error store_defrag(struct store *store, const struct progress *progress);
enum error store_backup(struct store *store, const char *path, const struct progress *progress);

/*
 * Blocks. As store_defrag, but it fails unless nothing that was deleted is left in any file.
 * ERR_BUSY if one of `blobs`, which deleted records named, is still open or being backed up.
 */
enum error store_erase(struct store *store, const uint64_t *blobs, size_t count,
		       const struct progress *progress);
