/* Gathering the puts and deletes of one system call, and committing them as one revision. */
#include "fs/tree/edit.h"

#include <stdlib.h>

#include "fs/runtime/fs_lock.h"
#include "fs/runtime/heap_trim.h"
#include "fs/runtime/invalidation.h"
#include "fs/runtime/pending_request.h"
#include "fs/tree/attributes.h"
#include "fs/tree/directory.h"
#include "fs/tree/file_id.h"
#include "fs/tree/local_attrs.h"
#include "fs/tree/lookup.h"
#include "fs/tree/open_file.h"
#include "store/base/thread.h"

#define BLOCK_SIZE 960
#define FEW_LINKS 8 /* a link or an unlink that leaves no more than these puts them all */

struct block {
	struct block *next;
	size_t left;
	uint8_t bytes[];
};

struct put_inode {
	struct inode *inode;
	bool whole; /* with its unsaved changes */
	bool moved;
	int64_t linked_since; /* of its new records */
};

struct put_key {
	struct inode *inode;
	struct bytes key;
};

struct preserved {
	struct inode *inode;
	struct file_attrs attrs;
	uint64_t stored_id;
	bool automatic_times;
};

static bool check(struct edit *edit, enum error error)
{
	if (edit->error == OK)
		edit->error = error;
	return edit->error == OK;
}

/* Memory that lasts as long as the edit, or while it is carrying, as long as the batch. */
static uint8_t *allocate(struct edit *edit, size_t size)
{
	struct block **blocks = edit->carrying ? &edit->batch_blocks : &edit->blocks;
	if (*blocks == NULL || (*blocks)->left < size) {
		const size_t capacity = size > BLOCK_SIZE ? size : BLOCK_SIZE;
		struct block *block = malloc(sizeof *block + capacity);
		if (block == NULL) {
			check(edit, ERR_NO_MEMORY);
			return NULL;
		}
		*block = (struct block){.next = *blocks, .left = capacity};
		*blocks = block;
	}
	edit->batch_bytes += size;
	(*blocks)->left -= size;
	return (*blocks)->bytes + (*blocks)->left;
}

static void free_blocks(struct block **blocks)
{
	for (struct block *block; (block = *blocks) != NULL; free(block))
		*blocks = block->next;
}

static struct bytes keep_joined(struct edit *edit, struct bytes head, struct bytes tail)
{
	uint8_t *memory = head.size + tail.size > 0 ? allocate(edit, head.size + tail.size) : NULL;
	if (memory == NULL)
		return BYTES("");
	if (head.size > 0)
		memcpy(memory, head.data, head.size);
	if (tail.size > 0)
		memcpy(memory + head.size, tail.data, tail.size);
	return bytes_of(memory, head.size + tail.size);
}

static struct bytes keep(struct edit *edit, struct bytes bytes)
{
	return keep_joined(edit, bytes, BYTES(""));
}

static void add(struct edit *edit, struct buffer *list, const void *item, size_t size)
{
	buffer_append(list, bytes_of(item, size));
	check(edit, buffer_status(list));
}

struct bytes edit_key(struct edit *edit, const struct name *name, bool below)
{
	struct buffer key = {0};
	check(edit, name_key(name, &key));
	const struct bytes kept =
		keep_joined(edit, buffer_bytes(&key), below ? BYTES("/") : BYTES(""));
	buffer_free(&key);
	return kept;
}

bool edit_preserve(struct edit *edit, struct inode *inode)
{
	struct preserved before = {inode, inode->attrs, inode->stored_id, inode->automatic_times};
	const bool carrying = edit->carrying;
	edit->carrying = false;
	before.attrs.target = keep(edit, inode->attrs.target);
	before.attrs.xattrs = keep(edit, inode->attrs.xattrs);
	edit->carrying = carrying;
	if (edit->error == OK)
		add(edit, &edit->undo, &before, sizeof before);
	if (edit->error == OK)
		node_hold(&inode->node);
	return edit->error == OK;
}

void edit_set_ctime(struct edit *edit, struct inode *inode, struct timespec now)
{
	if (edit_preserve(edit, inode))
		inode->attrs.ctime = now;
}

static void put_back(const struct preserved *before)
{
	struct inode *inode = before->inode;
	struct file_attrs attrs = before->attrs;
	inode->automatic_times = before->automatic_times;
	inode_set_stored_id(inode, before->stored_id);
	if (inode_set_attrs(inode, &attrs) == OK)
		return;
	/* With no memory to copy them, the extended attributes stay as they are. */
	attrs.target = inode->attrs.target;
	attrs.xattrs = inode->attrs.xattrs;
	inode->attrs = attrs;
}

static void end_preserving(struct edit *edit, bool committed)
{
	const struct preserved *all = (const struct preserved *)edit->undo.data;
	for (size_t i = edit->undo.size / sizeof *all; i > 0; i--) {
		if (!committed)
			put_back(&all[i - 1]);
		inode_release(all[i - 1].inode);
	}
	buffer_free(&edit->undo);
}

static bool is_checked_by_cluster(const struct edit *edit)
{
	return edit->tree->live && edit->tree->upstream != NULL;
}

void edit_expect(struct edit *edit, struct bytes key, int64_t revision)
{
	if (!is_checked_by_cluster(edit))
		return;
	const struct compare compare = {
		.range.key = keep(edit, key), .target = COMPARE_MOD, .number = revision};
	add(edit, &edit->compares, &compare, sizeof compare);
}

void edit_expect_nothing_new(struct edit *edit, struct bytes prefix)
{
	if (!is_checked_by_cluster(edit))
		return;
	/* In ASCII, '0' follows '/', so it ends the range of a prefix. */
	const struct bytes stem = bytes_of(prefix.data, prefix.size > 0 ? prefix.size - 1 : 0);
	const struct compare compare = {
		.range = {keep(edit, prefix), keep_joined(edit, stem, BYTES("0"))},
		.target = COMPARE_MOD,
		.relation = COMPARE_LESS,
		.number = edit->tree->seen + 1,
	};
	add(edit, &edit->compares, &compare, sizeof compare);
}

void edit_delete(struct edit *edit, struct bytes key)
{
	const struct operation operation = {.kind = OPERATION_DELETE, .range.key = keep(edit, key)};
	add(edit, &edit->operations, &operation, sizeof operation);
}

static bool is_at_or_below(struct bytes key, struct bytes directory)
{
	return bytes_has_prefix(key, directory) &&
	       (key.size == directory.size || key.data[directory.size] == '/');
}

static const struct move *move_of(const struct edit *edit, struct bytes key)
{
	for (size_t i = 0; i < edit->move_count; i++) {
		const struct move *move = &edit->moves[i];
		if (move->directory ? is_at_or_below(key, move->from)
				    : bytes_equal(key, move->from))
			return move;
	}
	return NULL;
}

static int64_t lease_of(struct edit *edit, struct bytes key)
{
	int64_t lease = 0;
	if (edit->error == OK)
		check(edit, view_lease_of(edit->tree->view, key, &lease));
	return lease;
}

/* Puts `operation` under `key`, which the edit keeps, or under where that moves to. */
static bool put_at(struct edit *edit, struct inode *inode, struct bytes key,
		   struct operation operation)
{
	const struct move *move = move_of(edit, key);
	operation.range.key = key;
	if (move != NULL) {
		operation.range.key =
			keep_joined(edit, move->to, bytes_after(key, move->from.size));
		/*
		 * A lease goes with its name. A name without one, moved over another, takes that
		 * one's.
		 */
		operation.lease = lease_of(edit, key);
		operation.keep_lease = operation.lease == 0 && edit->move_count == 1;
	}
	add(edit, &edit->operations, &operation, sizeof operation);
	if (is_checked_by_cluster(edit))
		add(edit, &edit->put_keys, &(struct put_key){inode, operation.range.key},
		    sizeof(struct put_key));
	return move != NULL;
}

static size_t take_state(void *found, const struct key_state *state)
{
	*(struct key_state *)found = *state;
	return WALK_STOP;
}

/*
 * A key that a transaction deletes and puts again keeps its create_revision. So the number derived
 * from that would be the old file's, which may live on under another name.
 */
static void decide_own_id(struct edit *edit, struct inode *inode)
{
	struct view *view = edit->tree->view;
	struct key_state state = {0};
	if (edit->tree->live || edit->tree->upstream == NULL || inode->revision != 0 ||
	    inode->names == NULL)
		return;
	const struct key_range key = {
		.key = edit_key(edit, inode->names, inode_is_directory(inode))};
	if (edit->error == OK &&
	    check(edit, view_walk(view, key, WALK_WITH_DELETED, take_state, &state)))
		inode->own_id |= state.modified.main > view_revision(view);
}

static struct operation put_of(struct edit *edit, struct inode *inode, struct value value,
			       const struct file_attrs *attrs)
{
	decide_own_id(edit, inode);
	struct operation put = {
		.value = value, .attrs = attrs_to_store(inode, attrs), .keep_lease = true};
	put.attrs.links = 0;
	put.attrs.target = keep(edit, attrs->target);
	put.attrs.xattrs = keep(edit, attrs->xattrs);
	if (value.blob == 0)
		put.value.data = keep(edit, bytes_of(value.data, value.size)).data;
	/* An id that is derived from the key would change with the key. */
	if (edit->move_count > 0 || edit->added != NULL)
		put.attrs.file_id = inode->stored_id;
	return put;
}

static void remember(struct edit *edit, struct put_inode put)
{
	add(edit, &edit->inodes, &put, sizeof put);
	if (edit->inodes.failed)
		return;
	node_hold(&put.inode->node);
	put.inode->in_edit = true;
}

static bool is_kept(const struct edit *edit, const struct name *name)
{
	return name != edit->dropped && inode_is_attached(name->directory);
}

static void edit_store_times(struct edit *edit, const struct inode *directory);

/*
 * The `linked_since` for a put of `count` names. It is the file's present revision if its other
 * records can stay as they are.
 */
static int64_t linked_since_for(const struct edit *edit, const struct inode *file, uint32_t count)
{
	const struct tree *tree = edit->tree;
	const struct open_file *open = file->open;
	if (count <= FEW_LINKS || !tree->live || tree->upstream != NULL || edit->move_count > 0 ||
	    (edit->added == NULL && edit->dropped == NULL))
		return 0;
	const bool as_saved =
		open == NULL || (open->unsaved == UNSAVED_NOTHING && !open->lost_name);
	return file->listed && as_saved ? file->revision : tree->seen + 1;
}

static void put_names(struct edit *edit, struct inode *file, struct operation put, bool whole)
{
	uint32_t count = edit->added != NULL;
	bool moved = false;
	for (const struct name *name = file->names; name != NULL; name = name->next)
		count += is_kept(edit, name);
	if (count > 1) {
		put.attrs.links = count;
		put.attrs.file_id = file->stored_id;
	}
	put.linked_since = linked_since_for(edit, file, count);
	for (const struct name *name = file->names; name != NULL; name = name->next) {
		if (!is_kept(edit, name))
			continue;
		const struct bytes key = edit_key(edit, name, false);
		moved |= put_at(edit, file, key, put);
		edit->needs_catch_up |= bytes_ends_with(key, '/');
		/*
		 * New contents replace whatever is there. Any other change depends on the version
		 * that was read.
		 */
		if (!whole || !file_replaces_value(file))
			edit_expect(edit, key, file->revision);
		/* One name is enough to record the new ctime and count. */
		if (put.linked_since != 0 && put.linked_since == file->revision)
			break;
	}
	if (edit->added != NULL)
		put_at(edit, file, edit_key(edit, edit->added, false), put);
	/* Another client has put keys below its name, or something else in its place. */
	edit->needs_catch_up |= file->open != NULL && file->open->lost_name;
	/* Its directory's times moved when it was made, and do not move again. */
	if (file->revision == 0 && file->open != NULL && file->names != NULL)
		edit_store_times(edit, file->names->directory);
	remember(edit, (struct put_inode){file, whole, moved, put.linked_since});
}

void edit_put_file(struct edit *edit, struct inode *file)
{
	struct row row = {0};
	struct value value = {0};
	if (!file->in_edit && check(edit, file_value(file, &row, &value)))
		put_names(edit, file, put_of(edit, file, value, &file->attrs), true);
	row_free(&row);
}

void edit_carry_file(struct edit *edit, struct inode *file, const struct record *record)
{
	struct file_attrs attrs = tree_file_attrs(edit->tree->fs, record);
	/* Another of its names may have a later record. */
	if (record->linked_since != 0)
		attrs.ctime = file->attrs.ctime;
	if (!file->in_edit)
		put_names(edit, file, put_of(edit, file, record->value, &attrs), false);
}

/*
 * A directory that began with no record has the number of its path. It cannot take that along,
 * since the next such directory at that path gets the same one.
 */
static void renumber_if_moving(struct edit *edit, struct inode *directory, struct bytes key)
{
	uint64_t id;
	if (move_of(edit, key) == NULL || directory->stored_id != derived_file_id(key, 0, true) ||
	    !edit_preserve(edit, directory) || !check(edit, file_id_allocate(edit->tree->fs, &id)))
		return;
	directory->attrs.file_id = directory->stored_id = id;
	fs_invalidate_node(edit->tree->fs, &directory->node);
}

void edit_put_directory(struct edit *edit, struct inode *directory, bool emptied)
{
	if (directory->in_edit)
		return;
	struct row row = {0};
	const struct bytes key = directory->names != NULL ? edit_key(edit, directory->names, true)
							  : edit->tree->fs->config.prefix;
	if (directory->revision != 0 && !emptied && edit->error == OK)
		check(edit, view_get(edit->tree->view, key, &row));
	edit->needs_catch_up |= row.record.value.size > 0;
	edit_expect(edit, key, directory->revision);
	renumber_if_moving(edit, directory, key);
	const bool moved = put_at(edit, directory, key,
				  put_of(edit, directory, row.record.value, &directory->attrs));
	remember(edit, (struct put_inode){directory, true, moved, 0});
	row_free(&row);
}

static void add_times(struct edit *edit, struct buffer *times, const struct inode *directory,
		      struct timespec mtime, struct timespec ctime, bool erase)
{
	if (!edit->tree->live)
		return;
	const bool carrying = edit->carrying;
	edit->carrying = false;
	struct stored_times *memory = (struct stored_times *)allocate(edit, sizeof *memory);
	edit->carrying = carrying;
	if (memory == NULL)
		return;
	struct unversioned value = directory_times_encode(directory, mtime, ctime, memory);
	value.erase = erase;
	add(edit, times, &value, sizeof value);
}

void edit_keep_times_above(struct edit *edit, const struct inode *directory)
{
	while (edit->tree->live && directory->revision == 0 && directory->names != NULL) {
		struct inode *above = directory->names->directory;
		if (check(edit, directory_summarize(above)))
			add_times(edit, &edit->kept_times, above, above->attrs.mtime,
				  above->attrs.ctime, false);
		directory = above;
	}
}

void edit_touch(struct edit *edit, const struct inode *directory, struct timespec now)
{
	add_times(edit, &edit->times, directory, now, now, false);
	edit_keep_times_above(edit, directory);
}

static void edit_store_times(struct edit *edit, const struct inode *directory)
{
	if (directory->timed)
		add_times(edit, &edit->times, directory, directory->attrs.mtime,
			  directory->attrs.ctime, false);
	edit_keep_times_above(edit, directory);
}

void edit_forget_times(struct edit *edit, const struct inode *directory)
{
	add_times(edit, &edit->times, directory, directory->attrs.mtime, directory->attrs.ctime,
		  true);
}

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
			.key = keep_joined(edit, move->from, bytes_after(key, move->to.size))};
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
	free_blocks(&edit->batch_blocks);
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

static enum error apply(struct edit *edit, struct change *change, struct outcome *outcome)
{
	struct tree *tree = edit->tree;
	const bool changes_keys = change->operation_count > 0;
	*outcome = (struct outcome){true, tree->seen, tree->seen};
	if (is_checked_by_cluster(edit)) {
		if (!changes_keys)
			return OK;
		fs_block_begin(tree->fs);
		const enum error error = view_apply(tree->view, change, outcome);
		fs_block_end(tree->fs);
		return error;
	}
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
	end_preserving(edit, true);
	if (is_checked_by_cluster(edit))
		keep_locally(edit, &change, revision);
	if (tree->seen == outcome.base && !edit->needs_catch_up)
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
	end_preserving(edit, false);
	release_inodes(edit);
	if (edit->staged.rows > 0) {
		edit_lock_pause(edit->tree);
		staged_change_abandon(edit->tree->fs->mvcc, &edit->staged);
		edit_lock_resume(edit->tree);
	}
	if (edit->large)
		memory_note_large_change(edit->tree->fs);
	free_blocks(&edit->blocks);
	free_blocks(&edit->batch_blocks);
	buffer_free(&edit->loaded);
	buffer_free(&edit->operations);
	buffer_free(&edit->compares);
	buffer_free(&edit->kept_times);
	buffer_free(&edit->times);
	buffer_free(&edit->put_keys);
	buffer_free(&edit->inodes);
}
