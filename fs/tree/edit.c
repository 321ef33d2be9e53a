/* Gathering the puts and deletes of one system call. */
#include "fs/tree/edit_internal.h"

#include <stdlib.h>

#include "fs/runtime/invalidation.h"
#include "fs/tree/attributes.h"
#include "fs/tree/directory.h"
#include "fs/tree/file_id.h"
#include "fs/tree/local_attrs.h"
#include "fs/tree/lookup.h"
#include "fs/tree/open_file.h"

#define BLOCK_SIZE 960
#define FEW_LINKS 8 /* a link or an unlink that leaves no more than these puts them all */

struct block {
	struct block *next;
	size_t left;
	uint8_t bytes[];
};

struct preserved {
	struct inode *inode;
	struct file_attrs attrs;
	uint64_t stored_id;
	bool automatic_times;
};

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

void edit_free_blocks(struct block **blocks)
{
	for (struct block *block; (block = *blocks) != NULL; free(block))
		*blocks = block->next;
}

struct bytes edit_keep_joined(struct edit *edit, struct bytes head, struct bytes tail)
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
	return edit_keep_joined(edit, bytes, BYTES(""));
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
		edit_keep_joined(edit, buffer_bytes(&key), below ? BYTES("/") : BYTES(""));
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

void edit_end_preserving(struct edit *edit, bool committed)
{
	const struct preserved *all = (const struct preserved *)edit->undo.data;
	for (size_t i = edit->undo.size / sizeof *all; i > 0; i--) {
		if (!committed)
			put_back(&all[i - 1]);
		inode_release(all[i - 1].inode);
	}
	buffer_free(&edit->undo);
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
		.range = {keep(edit, prefix), edit_keep_joined(edit, stem, BYTES("0"))},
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
			edit_keep_joined(edit, move->to, bytes_after(key, move->from.size));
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
	if (file->revision == 0 && file->open != NULL && file->names != NULL) {
		if (edit->is_shared)
			edit->saved_in = file->names->directory;
		else
			edit_store_times(edit, file->names->directory);
	}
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

void edit_store_times(struct edit *edit, const struct inode *directory)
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
