/* The open transactions of a mount: beginning, finding, expiring and ending them. */
#include "fs/txn/registry.h"

#include <stdlib.h>
#include <syslog.h>

#include "fs/runtime/scheduler.h"
#include "fs/text/escape.h"
#include "fs/text/limits.h"
#include "fs/txn/commit.h"
#include "store/base/clock.h"

struct txn {
	struct node *root;
	struct bytes name; /* borrowed from its slot */
	struct read_set reads;
	struct read_recorder recorder;
	struct task expiry;
	int64_t used_ms;
	struct holder *holder; /* or NULL: then it ends once it has been idle for too long */
	bool committing;
	bool orphaned; /* its holder went while it was committing */
};

/* The reply to `begin`, which never comes to an end: closing it abandons the transaction. */
struct holder {
	struct stream stream;
	struct txn *txn; /* NULL once that has ended */
};

struct txn_registry {
	struct ordered_map by_name; /* the values are pointers to the transactions */
	txn_end_observer *observer; /* or NULL */
};

static struct ordered_map *txns_of(struct fs *fs)
{
	return &fs->txns->by_name;
}

static enum error find(struct fs *fs, struct bytes name, struct txn **txn)
{
	struct txn *const *slot = ordered_map_find(txns_of(fs), name);
	if (slot == NULL)
		return fail(ERR_NOT_FOUND,
			    "there is no transaction %s; it has ended, or was idle for %d minutes",
			    SHOWN(name), TRANSACTION_IDLE_MS / 60000);
	*txn = *slot;
	return OK;
}

enum error txn_find_idle(struct fs *fs, struct bytes name, struct txn **txn)
{
	TRY(find(fs, name, txn));
	if ((*txn)->committing)
		return fail(ERR_BUSY, "transaction %s is being committed", SHOWN(name));
	return OK;
}

static void txn_free(struct txn *txn)
{
	if (txn->holder != NULL)
		txn->holder->txn = NULL;
	task_cancel(txn->root->fs, &txn->expiry);
	tree_close(txn->root);
	tree_set_read_recorder(txn->root, NULL);
	node_release(txn->root);
	read_set_free(&txn->reads);
	free(txn);
}

void txn_end(struct txn *txn)
{
	struct fs *fs = txn->root->fs;
	void *slot = ordered_map_find(txns_of(fs), txn->name);
	if (fs->txns->observer != NULL)
		fs->txns->observer(fs, txn->name);
	txn_free(txn);
	ordered_map_remove(txns_of(fs), slot);
}

static void expire(struct fs *fs, struct task *task)
{
	struct txn *txn = CONTAINER_OF(task, struct txn, expiry);
	const int64_t idle_ms = txn->committing ? 0 : clock_steady_ms() - txn->used_ms;
	if (idle_ms < TRANSACTION_IDLE_MS) {
		task_schedule(fs, task, TRANSACTION_IDLE_MS - idle_ms);
		return;
	}
	syslog(LOG_NOTICE, "abandoned transaction %s, which was idle for %d minutes",
	       SHOWN(txn->name), TRANSACTION_IDLE_MS / 60000);
	txn_end(txn);
}

static enum error on_read(struct read_recorder *recorder, enum read_kind kind, struct bytes key)
{
	return read_set_add(&CONTAINER_OF(recorder, struct txn, recorder)->reads, kind, key);
}

static void on_use(struct read_recorder *recorder)
{
	CONTAINER_OF(recorder, struct txn, recorder)->used_ms = clock_steady_ms();
}

static enum error open_tree(struct fs *fs, struct node **root)
{
	struct view *view;
	TRY(view_open(fs->mvcc, VIEW_TRANSACTION, 0, &view));
	return tree_open(fs, view, root);
}

static enum error begin(struct fs *fs, struct bytes name, struct txn **begun)
{
	TRY(txn_catch_up(fs));
	struct txn **slot = ordered_map_add(txns_of(fs), name);
	if (slot == NULL)
		return ERR_NO_MEMORY;
	if (*slot != NULL)
		return fail(ERR_EXISTS, "transaction %s is open already", SHOWN(name));
	struct txn *txn = calloc(1, sizeof *txn);
	const enum error error = txn != NULL ? open_tree(fs, &txn->root) : ERR_NO_MEMORY;
	if (error != OK) {
		ordered_map_remove(txns_of(fs), slot);
		free(txn);
		return error;
	}
	txn->name = ordered_map_key(txns_of(fs), slot);
	txn->recorder = (struct read_recorder){on_read, on_use};
	txn->expiry.run = expire;
	txn->used_ms = clock_steady_ms();
	read_set_init(&txn->reads);
	tree_set_read_recorder(txn->root, &txn->recorder);
	*begun = *slot = txn;
	return OK;
}

enum error txn_begin(struct fs *fs, struct bytes name, struct node **root)
{
	struct txn *txn;
	TRY(begin(fs, name, &txn));
	task_schedule(fs, &txn->expiry, TRANSACTION_IDLE_MS);
	*root = node_hold(txn->root);
	return OK;
}

static enum error holder_produce(struct stream *stream, struct buffer *out,
				 enum stream_state *state)
{
	(void)stream;
	(void)out;
	*state = STREAM_WAIT;
	return OK;
}

static void holder_close(struct stream *stream)
{
	struct holder *holder = CONTAINER_OF(stream, struct holder, stream);
	struct txn *txn = holder->txn;
	free(holder);
	if (txn == NULL)
		return;
	txn->holder = NULL;
	txn->orphaned = true;
	if (!txn->committing)
		txn_end(txn);
}

enum error txn_begin_held(struct fs *fs, struct bytes name, struct stream **stream)
{
	struct holder *holder = calloc(1, sizeof *holder);
	const enum error error = holder != NULL ? begin(fs, name, &holder->txn) : ERR_NO_MEMORY;
	if (error != OK) {
		free(holder);
		return error;
	}
	holder->txn->holder = holder;
	holder->stream = (struct stream){.produce = holder_produce, .close = holder_close};
	*stream = &holder->stream;
	return OK;
}

enum error txn_lookup(struct fs *fs, struct bytes name, struct node **root)
{
	struct txn *txn;
	TRY(find(fs, name, &txn));
	on_use(&txn->recorder);
	*root = node_hold(txn->root);
	return OK;
}

void txn_each(struct fs *fs, void (*visit)(void *context, struct bytes name), void *context)
{
	const struct ordered_map *txns = txns_of(fs);
	struct map_cursor cursor;
	for (const void *slot = ordered_map_seek(txns, BYTES(""), &cursor); slot != NULL;
	     slot = ordered_map_next(&cursor))
		visit(context, ordered_map_key(txns, slot));
}

enum error txn_commit_named(struct fs *fs, struct bytes name, struct author author,
			    int64_t *revision)
{
	struct txn *txn;
	TRY(txn_find_idle(fs, name, &txn));
	txn->committing = true;
	const enum error error = txn_commit(txn->root, &txn->reads, author, revision);
	txn->committing = false;
	const bool held = txn->holder != NULL;
	on_use(&txn->recorder);
	if (error == OK || txn->orphaned)
		txn_end(txn);
	if (error == ERR_CONFLICT && !held)
		return fail(error, "cannot commit %s: %s; abort it and begin again", SHOWN(name),
			    error_message(error));
	if (error != OK)
		return error_context(error, "cannot commit %s",
				     held ? "the transaction" : SHOWN(name));
	return OK;
}

void txn_registry_observe(struct fs *fs, txn_end_observer *observer)
{
	fs->txns->observer = observer;
}

enum error txn_registry_create(struct fs *fs)
{
	fs->txns = malloc(sizeof *fs->txns);
	if (fs->txns == NULL)
		return ERR_NO_MEMORY;
	*fs->txns = (struct txn_registry){.by_name = ORDERED_MAP_OF(struct txn *)};
	return OK;
}

static void release_slot(void *slot)
{
	txn_free(*(struct txn **)slot);
}

void txn_registry_free(struct fs *fs)
{
	if (fs->txns != NULL)
		ordered_map_free(txns_of(fs), release_slot);
	free(fs->txns);
	fs->txns = NULL;
}
