/*
 * The open transactions of a mount, by name. Each is a private, writable tree over a view with a
 * write set, and records what is read from it. Everything here needs the file system's lock.
 */
#pragma once

#include "fs/runtime/node.h"
#include "fs/virtual/stream.h"

struct txn;

enum error txn_registry_create(struct fs *fs);

/* Abandons the transactions that are still open, and does not call the observer. */
void txn_registry_free(struct fs *fs);

/* Sets the one function that is called as a transaction ends, for whatever reason. */
typedef void txn_end_observer(struct fs *fs, struct bytes name);
void txn_registry_observe(struct fs *fs, txn_end_observer *observer);

/*
 * Begins a transaction that is abandoned once it has been idle for TRANSACTION_IDLE_MS. Its root
 * comes with a reference. ERR_EXISTS if the name is taken. Blocks if the mount follows a cluster.
 */
enum error txn_begin(struct fs *fs, struct bytes name, struct node **root);

/* The same, but this one is abandoned when `*stream` is closed. The stream never has any bytes. */
enum error txn_begin_held(struct fs *fs, struct bytes name, struct stream **stream);

/* Gives a transaction's root, with a reference, and restarts its idle time. */
enum error txn_lookup(struct fs *fs, struct bytes name, struct node **root);

void txn_each(struct fs *fs, void (*visit)(void *context, struct bytes name), void *context);

/* ERR_NOT_FOUND if there is none with that name, and ERR_BUSY while it is being committed. */
enum error txn_find_idle(struct fs *fs, struct bytes name, struct txn **txn);

/* Drops what it has not committed, and frees it. */
void txn_end(struct txn *txn);

/*
 * Commits a transaction as txn_commit does, and ends it. One that cannot be committed stays open,
 * so that its files can still be copied out.
 */
enum error txn_commit_named(struct fs *fs, struct bytes name, struct author author,
			    int64_t *revision);
