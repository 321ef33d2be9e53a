/* Committing what an edit has gathered as one revision, in batches if it is large. */
#include <stdlib.h>

#include "fs/runtime/fs_lock.h"
#include "fs/runtime/heap_trim.h"
#include "fs/runtime/pending_request.h"
#include "fs/runtime/scheduler.h"
#include "fs/runtime/workers.h"
#include "fs/tree/attributes.h"
#include "fs/tree/directory.h"
#include "fs/tree/edit_internal.h"
#include "fs/tree/local_attrs.h"
#include "fs/tree/lookup.h"
#include "fs/tree/open_file.h"
#include "store/base/thread.h"

/*
 * Joins the two lists of directory times, and stamps each with the revision that it is valid for.
 */
static enum error gather_times(struct edit *edit, int64_t revision, struct change *change)
{
	struct buffer *all = &edit->times;
	if (edit->kept_times.size > 0) {
		all = &edit->kept_times;
		buffer_append(all, buffer_bytes(&edit->times));
		TRY(buffer_status(all));
	}
	change->unversioned = (const struct unversioned *)all->data;
	change->unversioned_count = all->size / sizeof(struct unversioned);
	for (size_t i = 0; i < change->unversioned_count; i++)
		directory_times_set_revision(&change->unversioned[i], revision);
	return OK;
}

/* A cluster picks the revision, so what stays on this machine is written once that is known. */
static void keep_locally(struct edit *edit, const struct change *change, int64_t revision)
{
	struct change local = {0};
	if (edit->saved_in != NULL)
		edit_store_times(edit, edit->saved_in);
	if (gather_times(edit, revision, &local) == OK)
		for (size_t i = 0; i < local.unversioned_count; i++)
			(void)unversioned_write(edit->tree->fs->mvcc, &local.unversioned[i]);
	const struct put_key *puts = (const struct put_key *)edit->put_keys.data;
	for (size_t i = 0; i < edit->put_keys.size / sizeof *puts; i++)
		local_attrs_save(puts[i].inode, puts[i].key);
	for (size_t i = 0; i < change->operation_count; i++)
		if (change->operations[i].kind == OPERATION_DELETE)
			local_attrs_forget(edit->tree, change->operations[i].range.key);
}

static int compare_operations(const void *first, const void *second)
{
	const struct operation *a = *(const struct operation *const *)first;
	const struct operation *b = *(const struct operation *const *)second;
	const int order = bytes_compare(a->range.key, b->range.key);
	return order != 0 ? order : (int)a->kind - (int)b->kind;
}

/* Drops each delete of a key that is also put, or deleted already. The order stays. */
static enum error drop_needless_deletes(struct operation *operations, size_t *count)
{
	struct operation **sorted = calloc(*count, sizeof(struct operation *));
	if (sorted == NULL)
		return ERR_NO_MEMORY;
	for (size_t i = 0; i < *count; i++)
		sorted[i] = &operations[i];
	qsort(sorted, *count, sizeof(struct operation *), compare_operations);
	for (size_t i = *count - 1; i > 0; i--)
		if (sorted[i]->kind == OPERATION_DELETE &&
		    bytes_equal(sorted[i]->range.key, sorted[i - 1]->range.key))
			sorted[i]->range.key.size = 0;
	free(sorted);
	size_t kept = 0;
	for (size_t i = 0; i < *count; i++)
		if (operations[i].range.key.size > 0)
			operations[kept++] = operations[i];
	*count = kept;
	return OK;
}

static void mark_saved(const struct edit *edit, const struct put_inode *put, int64_t revision)
{
	struct inode *inode = put->inode;
	if (inode->revision == 0 || put->moved)
		inode->create_revision = revision;
	inode->listed = put->linked_since != 0;
	inode->revision = inode->listed ? put->linked_since : revision;
	inode->own_id |=
		edit->tree->upstream == NULL || edit->move_count > 0 || edit->added != NULL;
	if (!put->whole)
		return;
	inode->automatic_times = false;
	if (inode->open != NULL)
		file_mark_saved(inode->open);
}

/* A record for a cluster may hold no number, and then gives the one derived from its key. */
static void derive_stored_ids(const struct edit *edit)
{
	const struct put_key *puts = (const struct put_key *)edit->put_keys.data;
	for (size_t i = 0; i < edit->put_keys.size / sizeof *puts; i++) {
		struct inode *inode = puts[i].inode;
		if (!inode->own_id)
			inode_set_stored_id(inode,
					    derived_file_id(puts[i].key, inode->create_revision,
							    inode_is_directory(inode)));
	}
}

/* Whether a key that is moving will be put at `key`, in this batch or in another. */
static bool is_destination(struct edit *edit, struct bytes key)
{
	struct key_state source = {0};
	for (size_t i = 0; i < edit->move_count && source.modified.main == 0; i++) {
		const struct move *move = &edit->moves[i];
		if (!move->directory || !is_at_or_below(key, move->to))
			continue;
		const struct key_range from = {
			.key = edit_keep_joined(edit, move->from, bytes_after(key, move->to.size))};
		if (edit->error == OK)
			check(edit, view_walk(edit->tree->view, from, WALK_LIVE_KEYS, take_state,
					      &source));
	}
	return source.modified.main != 0;
}

/* A file with one name is carried once, so only its other holders need its inode. */
static void release_carried(struct edit *edit)
{
	struct put_inode *puts = (struct put_inode *)edit->inodes.data;
	for (size_t i = edit->inodes_kept; i < edit->inodes.size / sizeof *puts; i++) {
		struct inode *inode = puts[i].inode;
		if (puts[i].whole || inode->node.references > 1 || inode_name_count(inode) > 1)
			puts[edit->inodes_kept++] = puts[i];
		else
			inode_release(inode);
	}
	edit->inodes.size = edit->inodes_kept * sizeof *puts;
}

static enum error write_batch(struct edit *edit)
{
	struct tree *tree = edit->tree;
	struct operation *operations = (struct operation *)edit->operations.data;
	size_t count = 0;
	edit->carrying = true;
	for (size_t i = 0; i < edit->operations.size / sizeof *operations; i++)
		if (operations[i].kind == OPERATION_PUT ||
		    !is_destination(edit, operations[i].range.key))
			operations[count++] = operations[i];
	edit->carrying = false;
	TRY(edit->error);
	if (count > 1)
		TRY(drop_needless_deletes(operations, &count));
	if (!edit->large) {
		edit->staged = (struct staged_change){
			.base = tree->seen, .author = edit->author, .admitted = edit->admitted};
		edit->large = true;
		/* A signal that has a handler would otherwise undo each attempt. */
		fs_mark_request_changed();
	}
	release_carried(edit);
	tree->staging = edit;
	edit_lock_pause(tree);
	const enum error error =
		staged_change_add(tree->fs->mvcc, &edit->staged, operations, count);
	edit_lock_resume(tree);
	tree->staging = NULL;
	buffer_clear(&edit->operations);
	edit_free_blocks(&edit->batch_blocks);
	edit->batch_bytes = 0;
	return error;
}

enum error edit_flush_if_full(struct edit *edit)
{
	const bool full =
		edit->operations.size >= STAGED_BATCH_OPERATIONS * sizeof(struct operation) ||
		edit->batch_bytes >= STAGED_BATCH_BYTES;
	if (full && edit->error == OK && edit->tree->live && edit->tree->upstream == NULL)
		check(edit, write_batch(edit));
	return edit->error;
}

void edit_let_reads_run(struct edit *edit)
{
	struct tree *tree = edit->tree;
	if (!tree->live || tree->upstream != NULL)
		return;
	edit->paused = true;
	tree->staging = edit;
	edit_lock_pause(tree);
	thread_let_others_run();
	edit_lock_resume(tree);
	tree->staging = NULL;
}

enum error edit_note_loaded(struct edit *edit, struct inode *file)
{
	const struct put_inode loaded = {.inode = file};
	buffer_append(&edit->loaded, bytes_of(&loaded, sizeof loaded));
	TRY(buffer_status(&edit->loaded));
	node_hold(&file->node);
	return OK;
}

static enum error commit_large(struct edit *edit, struct change *change, struct outcome *outcome)
{
	TRY(write_batch(edit));
	TRY(gather_times(edit, edit->staged.base + 1, change));
	return staged_change_publish(edit->tree->fs->mvcc, &edit->staged, change->unversioned,
				     change->unversioned_count, outcome);
}

/*
 * The replica may show the change before the inodes do, and reads go on meanwhile. So if it takes
 * keys away from files that stay, the tree keeps to the revision that its names belong to.
 */
static enum error apply_on_cluster(struct edit *edit, const struct change *change,
				   struct outcome *outcome)
{
	struct tree *tree = edit->tree;
	struct view *live = tree->view;
	struct view *before = NULL;
	if (!edit->is_shared && (edit->move_count > 0 || edit->dropped != NULL)) {
		TRY(view_open(tree->fs->mvcc, VIEW_PINNED, 0, &before));
		tree->view = before;
	}
	fs_block_begin(tree->fs);
	scheduler_expect_return(true);
	const enum error error = mvcc_apply(tree->fs->mvcc, change, outcome);
	scheduler_expect_return(false);
	fs_block_end(tree->fs);
	workers_resume_reading(tree->fs);
	if (before != NULL)
		tree->view = live;
	view_close(before);
	return error;
}

static enum error apply(struct edit *edit, struct change *change, struct outcome *outcome)
{
	struct tree *tree = edit->tree;
	const bool changes_keys = change->operation_count > 0;
	*outcome = (struct outcome){true, tree->seen, tree->seen};
	if (is_checked_by_cluster(edit))
		return changes_keys ? apply_on_cluster(edit, change, outcome) : OK;
	TRY(gather_times(edit, tree->seen + changes_keys, change));
	/* A lease can expire at any moment, and this edit must not bring its files back. */
	change->expected_revision = tree->live ? tree->seen : 0;
	return changes_keys || change->unversioned_count > 0
		       ? view_apply(tree->view, change, outcome)
		       : OK;
}

enum error edit_commit(struct edit *edit)
{
	struct tree *tree = edit->tree;
	TRY(edit->error);
	struct operation *operations = (struct operation *)edit->operations.data;
	size_t count = edit->operations.size / sizeof *operations;
	if (count > 1 && !edit->large)
		TRY(drop_needless_deletes(operations, &count));
	struct change change = {
		.compares = (const struct compare *)edit->compares.data,
		.compare_count = edit->compares.size / sizeof(struct compare),
		.operations = operations,
		.operation_count = count,
		.author = edit->author,
		.admitted = edit->admitted,
	};
	struct outcome outcome;
	TRY(edit->large ? commit_large(edit, &change, &outcome) : apply(edit, &change, &outcome));
	if (!outcome.succeeded)
		return fail(ERR_CONFLICT,
			    "other clients of the cluster keep changing the same keys");

	const int64_t revision = tree->live ? outcome.revision : view_revision(tree->view) + 1;
	const struct put_inode *puts = (const struct put_inode *)edit->inodes.data;
	for (size_t i = 0; i < edit->inodes.size / sizeof *puts; i++)
		if (puts[i].whole || !edit->large)
			mark_saved(edit, &puts[i], revision);
	edit->revision = revision;
	derive_stored_ids(edit);
	edit_end_preserving(edit, true);
	if (is_checked_by_cluster(edit))
		keep_locally(edit, &change, revision);
	if (edit->needs_catch_up)
		return OK;
	if (is_checked_by_cluster(edit) && outcome.revision > outcome.base)
		cluster_lock_note_own(tree, outcome.revision);
	else if (tree->seen == outcome.base)
		tree->seen = outcome.revision;
	return OK;
}

/* A file that was loaded after its batch has the revision of its old record. */
static void renew_loaded(const struct edit *edit, struct inode *file)
{
	struct entry entry = {0};
	if (edit->revision != 0 && file->revision != edit->revision &&
	    entry_read_own(file, &entry) == OK && entry.kind == ENTRY_FILE &&
	    entry.row.record.at.main == edit->revision)
		mark_saved(edit, &(struct put_inode){.inode = file, .moved = true}, edit->revision);
	entry_free(&entry);
}

/* No read depends on what a large edit leaves to be done here, so it can pause. */
static void release_inodes(struct edit *edit)
{
	const struct put_inode *puts = (const struct put_inode *)edit->inodes.data;
	const struct put_inode *loaded = (const struct put_inode *)edit->loaded.data;
	size_t steps = 0;
	for (size_t i = 0; i < edit->inodes.size / sizeof *puts; i++) {
		if (edit->large && edit->revision != 0 && !puts[i].whole)
			mark_saved(edit, &puts[i], edit->revision);
		puts[i].inode->in_edit = false;
		inode_release(puts[i].inode);
		if (edit->large)
			edit_lock_step(edit->tree, &steps);
	}
	for (size_t i = 0; i < edit->loaded.size / sizeof *loaded; i++) {
		renew_loaded(edit, loaded[i].inode);
		inode_release(loaded[i].inode);
		edit_lock_step(edit->tree, &steps);
	}
}

void edit_free(struct edit *edit)
{
	edit_end_preserving(edit, false);
	release_inodes(edit);
	if (edit->staged.rows > 0) {
		edit_lock_pause(edit->tree);
		staged_change_abandon(edit->tree->fs->mvcc, &edit->staged);
		edit_lock_resume(edit->tree);
	}
	if (edit->large)
		memory_note_large_change(edit->tree->fs);
	edit_free_blocks(&edit->blocks);
	edit_free_blocks(&edit->batch_blocks);
	buffer_free(&edit->loaded);
	buffer_free(&edit->operations);
	buffer_free(&edit->compares);
	buffer_free(&edit->kept_times);
	buffer_free(&edit->times);
	buffer_free(&edit->put_keys);
	buffer_free(&edit->inodes);
}
