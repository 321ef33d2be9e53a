/* @txn: private writable views of the tree, and the verbs that begin and end them. */
#include <dirent.h>
#include <inttypes.h>
#include <stdlib.h>
#include <syslog.h>

#include "fs/entries/table.h"
#include "fs/text/escape.h"
#include "fs/text/limits.h"
#include "fs/txn/commit.h"
#include "store/base/clock.h"

struct txn {
	struct node *root;
	struct bytes name; /* borrowed from its slot */
	struct read_set reads;
	struct read_recorder witness;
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

/* Name: a pointer to the transaction. */
static struct ordered_map *txns_of(struct fs *fs)
{
	return virtual_state(fs, &entry_txn);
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

static enum error find_idle(struct fs *fs, struct bytes name, struct txn **txn)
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
	tree_retire(txn->root);
	tree_set_read_recorder(txn->root, NULL);
	node_release(txn->root);
	read_set_free(&txn->reads);
	free(txn);
}

static void end(struct txn *txn)
{
	struct fs *fs = txn->root->fs;
	struct node *directory = virtual_find(fs, &entry_txn, BYTES(""));
	void *slot = ordered_map_find(txns_of(fs), txn->name);
	if (directory != NULL)
		fs_invalidate_entry(fs, directory, txn->name);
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
	end(txn);
}

static enum error on_sighting(struct read_recorder *witness, enum read_kind sighting,
			      struct bytes key)
{
	return read_set_add(&CONTAINER_OF(witness, struct txn, witness)->reads, sighting, key);
}

static void on_use(struct read_recorder *witness)
{
	CONTAINER_OF(witness, struct txn, witness)->used_ms = clock_steady_ms();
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
	txn->witness = (struct read_recorder){on_sighting, on_use};
	txn->expiry.run = expire;
	txn->used_ms = clock_steady_ms();
	read_set_init(&txn->reads);
	tree_set_read_recorder(txn->root, &txn->witness);
	*begun = *slot = txn;
	return OK;
}

static enum error on_lookup(struct virtual_node *directory, struct bytes name, struct node **found)
{
	struct txn *txn;
	TRY(find(directory->node.fs, name, &txn));
	on_use(&txn->witness);
	*found = node_hold(txn->root);
	return OK;
}

static enum error on_list(struct virtual_node *directory, struct listing *listing)
{
	const struct ordered_map *txns = txns_of(directory->node.fs);
	struct map_cursor cursor;
	for (const void *slot = ordered_map_seek(txns, BYTES(""), &cursor); slot != NULL;
	     slot = ordered_map_next(&cursor))
		listing_add(listing, ordered_map_key(txns, slot), DT_DIR);
	return OK;
}

static enum error on_make(struct virtual_node *directory, const struct caller *caller,
			  struct bytes name, const struct new_entry *entry, struct node **made)
{
	(void)caller;
	struct txn *txn;
	if (!S_ISDIR(entry->mode))
		return ERR_NOT_PERMITTED;
	TRY(begin(directory->node.fs, name, &txn));
	task_schedule(directory->node.fs, &txn->expiry, TRANSACTION_IDLE_MS);
	*made = node_hold(txn->root);
	return OK;
}

static enum error on_remove(struct virtual_node *directory, const struct caller *caller,
			    struct bytes name, bool is_directory)
{
	(void)caller;
	struct txn *txn;
	TRY(find_idle(directory->node.fs, name, &txn));
	if (!is_directory)
		return ERR_IS_DIRECTORY;
	end(txn);
	return OK;
}

static enum error on_start(struct fs *fs, void **state)
{
	(void)fs;
	struct ordered_map *txns = malloc(sizeof *txns);
	if (txns == NULL)
		return ERR_NO_MEMORY;
	*txns = ORDERED_MAP_OF(struct txn *);
	*state = txns;
	return OK;
}

static void release_slot(void *slot)
{
	txn_free(*(struct txn **)slot);
}

static void on_stop(struct fs *fs, void *state)
{
	(void)fs;
	ordered_map_free(state, release_slot);
	free(state);
}

const struct virtual_kind entry_txn = {
	.name = "@txn",
	.lookup = on_lookup,
	.list = on_list,
	.make = on_make,
	.remove = on_remove,
	.start = on_start,
	.stop = on_stop,
};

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
		end(txn);
}

static enum error run_begin(struct call *call)
{
	const struct bytes name = call->arguments[0];
	if (call->fs->config.read_only)
		return fail(ERR_READ_ONLY, "the mount is read-only; remount it for writing first");
	if (name.size == 0 || name.size > NAME_SIZE_MAX || name.data[0] == '.' ||
	    bytes_find(name, '/') < name.size || bytes_find(name, '\0') < name.size)
		return fail(ERR_INVALID, "\"%s\" cannot name a transaction", SHOWN(name));
	struct holder *holder = calloc(1, sizeof *holder);
	const enum error error =
		holder != NULL ? begin(call->fs, name, &holder->txn) : ERR_NO_MEMORY;
	if (error != OK) {
		free(holder);
		return error;
	}
	holder->txn->holder = holder;
	holder->stream = (struct stream){.produce = holder_produce, .close = holder_close};
	call->stream = &holder->stream;
	return OK;
}

/* Takes a name as completion leaves it too: "@txn/NAME/". */
static struct bytes name_in(const struct call *call)
{
	struct bytes name = call->arguments[0];
	if (bytes_has_prefix(name, BYTES("@txn/")) && name.size > BYTES("@txn/").size)
		name = bytes_after(name, BYTES("@txn/").size);
	name.size -= bytes_ends_with(name, '/');
	return name;
}

/* One that cannot be committed stays open, so that its files can still be copied out. */
static enum error run_commit(struct call *call)
{
	struct txn *txn;
	int64_t revision = 0;
	TRY(find_idle(call->fs, name_in(call), &txn));
	txn->committing = true;
	const enum error error = txn_commit(txn->root, &txn->reads, call->caller.uid, &revision);
	txn->committing = false;
	const bool held = txn->holder != NULL;
	on_use(&txn->witness);
	if (error == OK || txn->orphaned)
		end(txn);
	if (error == ERR_CONFLICT && !held)
		return fail(error, "cannot commit %s: %s; abort it and begin again",
			    SHOWN(name_in(call)), error_message(error));
	if (error != OK)
		return error_context(error, "cannot commit %s",
				     held ? "the transaction" : SHOWN(name_in(call)));
	buffer_printf(&call->reply, "revision %" PRId64 "\n", revision);
	return OK;
}

static enum error run_abort(struct call *call)
{
	struct txn *txn;
	TRY(find_idle(call->fs, name_in(call), &txn));
	end(txn);
	fs_await_invalidations(call->fs);
	return OK;
}

#define TAKES_NAME .usage = "NAME", .arguments_min = 1, .arguments_max = 1

const struct verb txn_verbs[] = {
	{.name = "begin", TAKES_NAME, .run = run_begin},
	{.name = "commit", TAKES_NAME, .writes = true, .in_ctl = true, .run = run_commit},
	{.name = "abort", TAKES_NAME, .in_ctl = true, .run = run_abort},
	{0},
};
