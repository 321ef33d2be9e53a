/* Renaming. Every key at and below the name moves in one revision, and no value is copied twice. */
#include <stdio.h>
#include <stdlib.h>

#include "fs/tree/directory.h"
#include "fs/tree/lookup.h"
#include "fs/tree/refresh.h"
#include "fs/tree/save.h"
#include "fs/tree/write_ops.h"
#include "store/base/clock.h"

/* One of the two places. */
struct place {
	struct inode *directory;
	struct bytes encoded;
	struct inode *inode;   /* what is there now, held; or NULL */
	struct name *old;      /* its name */
	struct name *new_name; /* the name for what comes here */
};

struct renaming {
	struct place from;
	struct place to;
	unsigned flags;
};

struct carrier {
	struct edit *edit;
	size_t prefix_size;
	enum error error;
};

/* Moving a directory relies on the names in it, and in each one below. */
static enum error record_listings(const struct carrier *carrier, struct bytes key)
{
	const struct tree *tree = carrier->edit->tree;
	for (size_t end = carrier->prefix_size; tree->recorder != NULL && end <= key.size; end++)
		if (key.data[end - 1] == '/')
			TRY(tree_record_read(tree, READ_OF_LISTING, bytes_of(key.data, end)));
	return OK;
}

static enum error carry(const struct carrier *carrier, const struct record *record)
{
	struct edit *edit = carrier->edit;
	struct inode *inode;
	TRY(record_listings(carrier, record->key));
	TRY(inode_reach(edit->tree, record, &inode));
	enum error error = OK;
	if (inode_is_directory(inode)) {
		error = directory_summarize_for(edit, inode);
		edit_put_directory(edit, inode, false);
	} else {
		edit_carry_file(edit, inode, record);
	}
	edit_delete(edit, record->key);
	inode_release(inode);
	return error != OK ? error : edit->error;
}

static bool carry_record(void *context, const struct record *record)
{
	struct carrier *carrier = context;
	carrier->edit->carrying = true;
	carrier->error = carry(carrier, record);
	carrier->edit->carrying = false;
	if (carrier->error == OK)
		carrier->error = edit_flush_if_full(carrier->edit);
	return carrier->error == OK;
}

/* Files that have never been saved move with their directory's name, if their keys still fit. */
static enum error check_unsaved_fit(struct edit *edit, struct bytes prefix, const struct move *move)
{
	const struct open_file *file;
	TAILQ_FOREACH(file, &edit->tree->changed, changed) {
		if (file->inode->revision != 0 || !inode_is_attached(file->inode))
			continue;
		const struct bytes key = edit_key(edit, file->inode->names, false);
		if (bytes_has_prefix(key, prefix) &&
		    key.size - move->from.size + move->to.size > KEY_SIZE_MAX)
			return ERR_NAME_TOO_LONG;
	}
	return edit->error;
}

static enum error move_directory(struct edit *edit, const struct name *name,
				 const struct move *move)
{
	const struct bytes prefix = edit_key(edit, name, true);
	struct carrier carrier = {.edit = edit, .prefix_size = prefix.size};
	struct view *view = edit->tree->view;
	TRY(check_unsaved_fit(edit, prefix, move));
	edit_expect_nothing_new(edit, prefix);
	TRY(view_range(view, (struct key_range){.key = move->from}, 0, carry_record, &carrier,
		       NULL));
	TRY(carrier.error);

	struct buffer end = {0};
	struct key_range below;
	enum error error = key_range_of_prefix(prefix, &end, &below);
	if (error == OK)
		error = view_range(view, below, 0, carry_record, &carrier, NULL);
	buffer_free(&end);
	return error != OK ? error : carrier.error;
}

static enum error move_entry(struct edit *edit, const struct place *place, const struct move *move,
			     struct timespec now)
{
	struct inode *inode = place->inode;
	if (move->directory)
		TRY(directory_summarize_for(edit, inode));
	edit_set_ctime(edit, inode, now);
	if (move->directory)
		return move_directory(edit, place->old, move);
	edit_put_file(edit, inode);
	if (inode->revision != 0)
		edit_delete(edit, move->from);
	return OK;
}

/* Whether the key of a name can be traded for another with no effect on the keys around it. */
static bool is_movable(const struct name *name, struct bytes key, bool directory)
{
	if (name->role == ROLE_BARE || (directory && name->role == ROLE_VALUE))
		return false;
	return key.size > 0 && !bytes_ends_with(key, '/');
}

static enum error plan_moves(struct edit *edit, const struct renaming *renaming)
{
	const struct place *from = &renaming->from;
	const struct place *to = &renaming->to;
	const struct bytes from_key = edit_key(edit, from->new_name, false);
	const struct bytes to_key = edit_key(edit, to->new_name, false);
	TRY(edit->error);
	edit->moves[edit->move_count++] =
		(struct move){from_key, to_key, inode_is_directory(from->inode)};
	if (renaming->flags & RENAME_EXCHANGE)
		edit->moves[edit->move_count++] =
			(struct move){to_key, from_key, inode_is_directory(to->inode)};
	const bool directories = edit->moves[0].directory || edit->moves[1].directory;
	/* This errno has mv(1) copy instead. */
	if (!is_movable(from->new_name, from_key, directories) ||
	    !is_movable(to->new_name, to_key, directories))
		return ERR_CROSS_DEVICE;
	if (to->inode == NULL && (directories || (renaming->flags & RENAME_NOREPLACE) != 0))
		edit_expect(edit, to_key, 0);
	if (to->inode == NULL && directories)
		edit_expect_nothing_new(edit, edit_key(edit, to->new_name, true));
	return OK;
}

static enum error check_target(const struct renaming *renaming)
{
	const struct inode *target = renaming->to.inode;
	if (renaming->flags & RENAME_EXCHANGE)
		return target != NULL ? OK : ERR_NOT_FOUND;
	if (target == NULL)
		return OK;
	if (renaming->flags & RENAME_NOREPLACE)
		return ERR_EXISTS;
	if (inode_is_directory(target) != inode_is_directory(renaming->from.inode))
		return inode_is_directory(target) ? ERR_IS_DIRECTORY : ERR_NOT_DIRECTORY;
	return OK;
}

static enum error commit_moves(struct edit *edit, const struct renaming *renaming,
			       struct timespec now)
{
	const struct place *from = &renaming->from;
	const struct place *to = &renaming->to;
	const bool exchange = (renaming->flags & RENAME_EXCHANGE) != 0;
	/* The kernel checks this by names that a change from elsewhere may have overtaken. */
	if (inode_is_within(to->directory, from->inode) ||
	    (exchange && inode_is_within(from->directory, to->inode)))
		return ERR_INVALID;
	TRY(plan_moves(edit, renaming));
	/* A file goes first, since the directory may hold a link to it and carry its old record. */
	const bool target_first =
		exchange && (inode_is_directory(from->inode) || !inode_is_directory(to->inode));
	if (target_first)
		TRY(move_entry(edit, to, &edit->moves[1], now));
	else if (!exchange && to->inode != NULL)
		TRY(edit_remove(edit, to->old, now));
	TRY(move_entry(edit, from, &edit->moves[0], now));
	if (exchange && !target_first)
		TRY(move_entry(edit, to, &edit->moves[1], now));
	if (from->directory != to->directory && exchange)
		edit_touch(edit, from->directory, now);
	else if (from->directory != to->directory)
		TRY(edit_leave(edit, from->old, now));
	edit_touch(edit, to->directory, now);
	return edit_commit(edit);
}

/* Replaces what is at a place with `arriving`, which may be NULL. */
static void settle_place(struct place *place, struct inode *arriving, struct timespec now)
{
	const int came = arriving != NULL && inode_is_directory(arriving);
	const int went = place->inode != NULL && inode_is_directory(place->inode);
	directory_touch(place->directory, now, came - went);
	if (place->old != NULL)
		name_detach(place->old);
	if (arriving != NULL) {
		name_attach(place->new_name, arriving);
		place->new_name = NULL;
		if (came)
			directory_refresh_implied(arriving);
	}
}

static enum error open_place(struct place *place)
{
	const enum error error = inode_lookup(place->directory, place->encoded, &place->inode);
	if (error != OK && error != ERR_NOT_FOUND)
		return error;
	place->old = name_find(place->directory, place->encoded);
	return name_for_entry(place->directory, place->encoded, &place->new_name);
}

static void close_place(struct place *place)
{
	inode_release(place->inode);
	free(place->new_name);
}

static enum error rename_found(struct edit *edit, struct renaming *renaming)
{
	struct place *from = &renaming->from;
	struct place *to = &renaming->to;
	const struct timespec now = clock_now(CLOCK_REALTIME);
	TRY(open_place(from));
	TRY(open_place(to));
	if (from->inode == NULL)
		return ERR_NOT_FOUND;
	TRY(check_target(renaming));
	if (from->inode == to->inode)
		return OK;
	TRY(commit_moves(edit, renaming, now));
	settle_place(from, renaming->flags & RENAME_EXCHANGE ? to->inode : NULL, now);
	settle_place(to, from->inode, now);
	if (to->inode != NULL)
		file_check_unlinked(to->inode);
	return OK;
}

static enum error rename_entry(struct edit *edit, void *context)
{
	struct renaming renaming = *(const struct renaming *)context;
	const enum error error = rename_found(edit, &renaming);
	close_place(&renaming.from);
	close_place(&renaming.to);
	return error;
}

/* What is not in memory has no open file below it. */
static enum error save_open_files_at(const struct place *place)
{
	const struct name *name = name_find(place->directory, place->encoded);
	return name != NULL && inode_is_directory(name->inode)
		       ? directory_save_open_files(name->inode)
		       : OK;
}

enum error directory_rename(struct node *node, const struct caller *caller, struct bytes encoded,
			    struct node *to, struct bytes new_encoded, unsigned flags)
{
	struct renaming renaming = {.from = {.directory = inode_of(node), .encoded = encoded},
				    .to = {.directory = inode_of(to), .encoded = new_encoded},
				    .flags = flags};
	struct tree *tree = renaming.from.directory->tree;
	TRY(tree_check_writable(tree));
	TRY(tree_check_writable(renaming.to.directory->tree));
	if (tree != renaming.to.directory->tree)
		return ERR_CROSS_DEVICE;
	if ((flags & ~(unsigned)(RENAME_NOREPLACE | RENAME_EXCHANGE)) != 0)
		return ERR_INVALID;
	if (tree_shares_history(tree) && node != to) {
		TRY(save_open_files_at(&renaming.from));
		TRY(save_open_files_at(&renaming.to));
	}
	return tree_edit(tree, caller_author(caller), rename_entry, &renaming);
}
