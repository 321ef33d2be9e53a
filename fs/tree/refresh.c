/*
 * Following the changes that the live tree did not make: restores, commits, raw puts, expired
 * leases and other machines. For each changed key, the names on its path are compared with what the
 * view has now, so it does no harm to do one twice or late.
 */
#include "fs/tree/refresh.h"

#include <syslog.h>

#include "fs/runtime/heap_trim.h"
#include "fs/runtime/invalidation.h"
#include "fs/text/paths.h"
#include "fs/tree/directory.h"
#include "fs/tree/edit.h"
#include "fs/tree/local_attrs.h"
#include "fs/tree/lookup.h"
#include "fs/tree/name_events.h"
#include "fs/tree/open_file.h"
#include "mvcc/history.h"
#include "mvcc/links.h"
#include "store/base/cancel.h"

static void invalidate(struct inode *inode)
{
	const struct name *name = inode->names;
	if (name != NULL)
		fs_invalidate_child(inode->tree->fs, &name->directory->node, name_encoded(name),
				    &inode->node);
	else
		fs_invalidate_node(inode->tree->fs, &inode->node);
}

/* The kernel keeps a directory's attributes only while its summary is known. */
static void entries_changed(struct inode *directory)
{
	if (directory->counted && directory->timed)
		invalidate(directory);
	directory->counted = directory->timed = false;
}

/*
 * Open files keep what they have, as after an unlink, unless they turn up under another name. Here
 * and below, a function that is given `steps` may pause with edit_lock_step.
 */
static void unlink_name(struct name *name, size_t *steps)
{
	struct inode *inode = inode_of(node_hold(&name->inode->node));
	name_detach(name);
	inode->ctime_in_doubt |= inode->listed;
	while (!LIST_EMPTY(&inode->entries)) {
		unlink_name(LIST_FIRST(&inode->entries), steps);
		if (steps != NULL)
			edit_lock_step(inode->tree, steps);
	}
	if (inode->open != NULL) {
		inode->open->orphaned = inode->names == NULL;
		inode->open->lost_name = inode->tree->names_lost = true;
	}
	/* The kernel forgets the rest along with the directory that they were in. */
	if (inode->open != NULL || inode->names != NULL)
		invalidate(inode);
	inode_release(inode);
}

static void drop_name(struct name *name, size_t *steps)
{
	struct inode *inode = inode_of(node_hold(&name->inode->node));
	events_of_drop(name);
	entries_changed(name->directory);
	fs_invalidate_entry(inode->tree->fs, &name->directory->node, name_encoded(name));
	unlink_name(name, steps);
	if (inode->open == NULL && inode->names == NULL)
		invalidate(inode);
	inode_release(inode);
}

void inode_drop_name(struct name *name)
{
	drop_name(name, NULL);
}

static enum error reload(struct inode *inode, const struct entry *entry)
{
	struct open_file *file = inode->open;
	const enum unsaved unsaved = file != NULL ? file->unsaved : UNSAVED_NOTHING;
	const struct record none = {0};
	const struct record *record = entry->kind == ENTRY_FILE ? &entry->row.record : &none;
	if (file != NULL && unsaved != UNSAVED_BYTES)
		TRY(file_reload(file, &record->value));
	if (unsaved == UNSAVED_NOTHING) {
		TRY(inode_load(inode, entry));
	} else {
		/* What is unsaved will be saved over this. */
		inode->revision = record_file_revision(record);
		inode->listed = record->linked_since != 0;
		inode->create_revision = record->create_revision;
		inode->size = record->value.size;
		inode->own_id = record->attrs.file_id != 0;
		inode_set_stored_id(inode, tree_file_attrs(inode->tree->fs, record).file_id);
	}
	invalidate(inode);
	return inode_gather_names(inode, record);
}

/* Two keys can share a number and be two files, after a mount with --prefix saved one of them. */
static bool has_other_record(const struct inode *inode, const struct record *record)
{
	struct entry entry = {0};
	bool found = false;
	for (const struct name *name = inode->names; name != NULL && !found; name = name->next)
		found = entry_read(name, &entry) == OK && entry.kind == ENTRY_FILE &&
			entry.row.record.attrs.file_id == record->attrs.file_id &&
			record_file_revision(&entry.row.record) != record_file_revision(record);
	entry_free(&entry);
	return found;
}

struct inode *inode_moved_to(const struct tree *tree, const struct record *record)
{
	if (!tree->live || record->at.main <= tree->seen || !S_ISREG(record->attrs.mode))
		return NULL;
	const struct open_file *file = file_find(tree, record->attrs.file_id);
	if (file == NULL || file->inode->in_edit || has_other_record(file->inode, record))
		return NULL;
	return file->inode;
}

struct id_search {
	uint64_t file_id;
	bool found;
};

static bool match_id(void *context, const struct record *record)
{
	struct id_search *search = context;
	search->found = record->attrs.file_id == search->file_id;
	return !search->found;
}

/* Whether `revision` put the open file under any key. A history that cannot be read says no. */
static bool revision_has_file(const struct open_file *file, int64_t revision)
{
	struct id_search search = {.file_id = file->inode->stored_id};
	(void)history_scan_stored(file->inode->tree->fs->mvcc, (struct revision){.main = revision},
				  revision, FORWARD, match_id, &search);
	return search.found;
}

static bool is_same_file(const struct inode *inode, const struct record *record)
{
	const uint32_t type = record->attrs.mode != 0 ? record->attrs.mode & S_IFMT : S_IFREG;
	if (inode->revision == 0)
		return type == S_IFREG;
	/* The kernel treats an inode as broken if its type, device or target changes. */
	if (type != (inode->attrs.mode & S_IFMT) || record->attrs.device != inode->attrs.device ||
	    !bytes_equal(record->attrs.target, inode->attrs.target))
		return false;
	const uint64_t id = record->attrs.file_id;
	/* A raw put renumbers a file that once had other names. */
	if (inode->names->next == NULL &&
	    id == file_id_after_raw_put(record->key, inode->stored_id, inode->revision))
		return true;
	if (id != 0)
		return id == inode->stored_id;
	/* A key keeps its create_revision when one revision renames a file and replaces it. */
	if (inode->open != NULL && record->at.main != inode->revision &&
	    revision_has_file(inode->open, record->at.main))
		return false;
	return record->create_revision <= inode->revision && inode->names->next == NULL;
}

/*
 * All the names of a file are put together. So a name that still has the inode's old record now
 * belongs to a separate file.
 */
static enum error part_from_others(struct name *name, const struct record *record)
{
	struct entry entry = {0};
	enum error error = OK;
	for (struct name *other = name->inode->names, *next; other != NULL && error == OK;
	     other = next) {
		next = other->next;
		if (other == name)
			continue;
		error = entry_read(other, &entry);
		if (error == ERR_NOT_FOUND ||
		    (error == OK &&
		     (entry.kind != ENTRY_FILE ||
		      record_file_revision(&entry.row.record) != record_file_revision(record) ||
		      entry.row.record.attrs.file_id != record->attrs.file_id))) {
			inode_drop_name(other);
			error = OK;
		}
	}
	entry_free(&entry);
	return error;
}

enum error inode_follow_rename(struct inode *inode, struct name *name, const struct entry *entry)
{
	name_attach(name, inode);
	TRY(part_from_others(name, &entry->row.record));
	inode->open->orphaned = inode->open->lost_name = false;
	return reload(inode, entry);
}

static bool is_unsaved_file(const struct inode *inode)
{
	return !inode_is_directory(inode) && inode->revision == 0;
}

static enum error compare_name(struct name *name, struct entry *entry, size_t *steps)
{
	struct inode *inode = name->inode;
	/* A directory whose last key has gone stays for a file that is being made in it. */
	if (inode_is_directory(inode) && entry->kind != ENTRY_DIRECTORY &&
	    directory_holds_unsaved_file(inode)) {
		entry->kind = ENTRY_DIRECTORY;
		entry->has_record = false;
	}
	const int64_t revision = entry->has_record ? record_file_revision(&entry->row.record) : 0;
	const bool same =
		inode_is_directory(inode)
			? entry->kind == ENTRY_DIRECTORY
			: entry->kind == ENTRY_FILE && is_same_file(inode, &entry->row.record);
	if (!same && !is_unsaved_file(inode))
		drop_name(name, steps);
	else if (!same && inode->open != NULL)
		inode->open->lost_name |= entry->kind != ENTRY_NONE;
	if (!same || revision == inode->revision)
		return OK;
	TRY(part_from_others(name, &entry->row.record));
	events_of_reload(inode);
	return reload(inode, entry);
}

/* If that fails the name is dropped, so that the next lookup meets the error or the truth. */
static void refresh_name(struct name *name, size_t *steps)
{
	struct inode *inode = inode_of(node_hold(&name->inode->node));
	struct entry entry = {0};
	enum error error = entry_read(name, &entry);
	if (error == OK)
		error = compare_name(name, &entry, steps);
	if (error != OK && (inode->open == NULL || inode->open->unsaved == UNSAVED_NOTHING))
		inode_drop_name(name);
	entry_free(&entry);
	inode_release(inode);
}

static enum error refresh_root(struct inode *root)
{
	struct entry entry = {0};
	enum error error = entry_read_own(root, &entry);
	if (error == OK && (entry.has_record ? entry.row.record.at.main : 0) != root->revision) {
		events_of_reload(root);
		error = reload(root, &entry);
	}
	entry_free(&entry);
	return error;
}

/* Returns the entry, with no reference, if it is in memory and still is what it was. */
static struct inode *refresh_entry(struct inode *directory, struct bytes encoded, bool came_or_went,
				   size_t *steps)
{
	struct name *name = name_find(directory, encoded);
	if (came_or_went && (name == NULL || name->early)) {
		/*
		 * The kernel may remember it as missing, unless it knows the directory of that
		 * name.
		 */
		if (name == NULL || !inode_is_directory(name->inode) ||
		    name->inode->node.lookups == 0)
			fs_invalidate_entry(directory->tree->fs, &directory->node, encoded);
		entries_changed(directory);
	}
	if (name != NULL) {
		const bool had_record = name->inode->revision != 0;
		name->early &= !came_or_went;
		refresh_name(name, steps);
		name = name_find(directory, encoded);
		/* A directory with no record of its own came with the first key below it. */
		if (came_or_went && name != NULL && (!had_record || name->inode->revision == 0))
			entries_changed(directory);
	}
	return name != NULL ? name->inode : NULL;
}

struct follower {
	struct tree *tree;
	struct buffer encoded;
	struct key_events events;
	size_t *steps; /* or NULL */
	enum error error;
};

/* Whether no inode shows what the name was before the change. */
static bool is_unknown(const struct inode *directory, struct bytes encoded)
{
	const struct name *name = name_find(directory, encoded);
	return name == NULL || name->early;
}

static enum error refresh_key(struct follower *follower, const struct record *record)
{
	struct tree *tree = follower->tree;
	const struct bytes prefix = tree->fs->config.prefix;
	/* A directory's record turns into a file, and back, with its value. */
	const bool came_or_went =
		record->tombstone || record->version == 1 || bytes_ends_with(record->key, '/');
	struct inode *at = tree->root;
	struct bytes rest = record->key;
	if (bytes_equal(rest, prefix))
		TRY(refresh_root(at));
	if (bytes_has_prefix(rest, prefix))
		rest = bytes_after(rest, prefix.size);
	else
		at = prefix_has_bare(prefix) ? refresh_entry(at, NAME_OF_BARE, came_or_went, NULL)
					     : NULL;

	for (bool more = true; more && at != NULL && inode_is_directory(at);) {
		more = next_encoded_name(&rest, at == tree->root, &follower->encoded);
		TRY(buffer_status(&follower->encoded));
		const struct bytes encoded = buffer_bytes(&follower->encoded);
		struct inode *directory = inode_of(node_hold(&at->node));
		const bool unknown = is_unknown(directory, encoded);
		at = refresh_entry(directory, encoded, came_or_went, follower->steps);
		if (unknown)
			events_of_key(&follower->events, directory, encoded, record,
				      record->key.size - rest.size - more);
		if (!more && at != NULL && inode_is_directory(at)) {
			/* The key of @value lies among those of the directory above. */
			if (came_or_went)
				entries_changed(directory);
			if (name_find(at, NAME_OF_VALUE) == NULL)
				events_of_file(at, NAME_OF_VALUE, record);
			(void)refresh_entry(at, NAME_OF_VALUE, came_or_went, NULL);
		}
		inode_release(directory);
	}
	return OK;
}

/* Looking up the new name of an open file gives it to that file. */
static enum error follow_open_file(struct tree *tree, const struct record *record)
{
	if (record->attrs.file_id == 0 || file_find(tree, record->attrs.file_id) == NULL)
		return OK;
	struct inode *inode = NULL;
	const enum error error = inode_reach(tree, record, &inode);
	inode_release(inode);
	return error == ERR_NOT_FOUND ? OK : error;
}

static bool follow_record(void *context, const struct record *record)
{
	struct follower *follower = context;
	if (record->tombstone)
		local_attrs_forget(follower->tree, record->key);
	follower->error = refresh_key(follower, record);
	if (follower->error == OK)
		follower->error = follow_open_file(follower->tree, record);
	if (follower->steps != NULL)
		edit_lock_step(follower->tree, follower->steps);
	return follower->error == OK;
}

/* Tells the kernel of each name in a directory that it may remember as missing. */
static enum error invalidate_unknown_names(struct inode *directory)
{
	struct listing listing = {0};
	const enum error error = directory_list(&directory->node, NULL, &listing);
	for (size_t at = 0; error == OK && at < listing.entries.size;) {
		const struct bytes encoded =
			bytes_of_string((const char *)listing.entries.data + at + 1);
		if (is_unknown(directory, encoded)) {
			fs_invalidate_entry(directory->tree->fs, &directory->node, encoded);
			events_of_listed(directory, encoded);
		}
		at += encoded.size + 2;
	}
	buffer_free(&listing.entries);
	entries_changed(directory);
	return error == ERR_NOT_FOUND ? OK : error;
}

/* For when it is not known which keys changed. */
static enum error refresh_everything(struct tree *tree)
{
	struct buffer held = {0};
	for (const struct hash_entry *entry = hash_table_each(&tree->names, NULL); entry != NULL;
	     entry = hash_table_each(&tree->names, entry)) {
		struct inode *inode = CONTAINER_OF(entry, struct name, entry)->inode;
		buffer_append(&held, bytes_of(&inode, sizeof(struct inode *)));
		if (!held.failed)
			node_hold(&inode->node);
	}
	enum error error = held.failed ? ERR_NO_MEMORY : refresh_root(tree->root);
	if (error == OK)
		error = invalidate_unknown_names(tree->root);
	struct inode *const *inodes = (struct inode *const *)held.data;
	for (size_t i = 0; i < held.size / sizeof(struct inode *); i++) {
		/*
		 * Refreshing a name either drops it, or refreshes the other names of its file too.
		 */
		for (uint32_t count = UINT32_MAX;
		     inodes[i]->names != NULL && inode_name_count(inodes[i]) < count;) {
			count = inode_name_count(inodes[i]);
			refresh_name(inodes[i]->names, NULL);
		}
		if (error == OK && inode_is_directory(inodes[i]))
			error = invalidate_unknown_names(inodes[i]);
		inode_release(inodes[i]);
	}
	buffer_free(&held);
	return error;
}

enum error tree_refresh_snapshot(struct node *root)
{
	return refresh_everything(inode_of(root)->tree);
}

static bool regain_name(void *context, const struct record *record)
{
	struct open_file *file = context;
	struct tree *tree = file->inode->tree;
	struct row now = {0};
	if (!record->tombstone && record_file_revision(record) == file->inode->revision &&
	    tree_file_attrs(tree->fs, record).file_id == file->inode->stored_id &&
	    view_get(tree->view, record->key, &now) == OK &&
	    now.record.at.main == record->at.main && inode_add_name(file->inode, record) == OK)
		file->orphaned = file->inode->names == NULL;
	row_free(&now);
	return true;
}

/*
 * A key keeps its file and yet changes its name, between `a` and `a/@value`, when the first key
 * below it comes or the last one goes. A file that is not found again stays an orphan.
 */
static void regain_names(struct tree *tree)
{
	for (struct hash_entry *entry = hash_table_each(&tree->open_files, NULL); entry != NULL;
	     entry = hash_table_each(&tree->open_files, entry)) {
		struct open_file *file = CONTAINER_OF(entry, struct open_file, by_id);
		const int64_t revision = file->inode->revision;
		if (!file->lost_name || revision == 0)
			continue;
		file->lost_name = false;
		(void)history_scan_stored(tree->fs->mvcc, (struct revision){.main = revision},
					  file->inode->listed ? tree->seen : revision, FORWARD,
					  regain_name, file);
	}
	tree->names_lost = false;
}

static void catch_up(struct tree *tree, size_t *steps)
{
	const int64_t revision = mvcc_revision(tree->fs->mvcc);
	if (!tree->live || tree->view == NULL || cluster_lock_is_held(&tree->cluster_lock) ||
	    tree->edit_lock.paused || tree->seen >= revision)
		return;
	struct follower follower = {.tree = tree};
	follower.steps = steps;
	struct revision position = {.main = tree->seen + 1};
	enum error error =
		history_follow(tree->fs->mvcc, &position, revision, follow_record, &follower);
	buffer_free(&follower.encoded);
	key_events_free(&follower.events);
	if (error != OK || follower.error != OK)
		error = refresh_everything(tree);
	if (error == OK)
		tree->seen = revision;
	else
		syslog(LOG_ERR, "the tree may show stale names: %s", error_message(error));
	if (tree->names_lost)
		regain_names(tree);
}

void tree_catch_up(struct node *root, bool wait)
{
	struct tree *tree = inode_of(root)->tree;
	if (cluster_lock_is_held(&tree->cluster_lock) && wait)
		cluster_lock_await(tree);
	if (wait && tree->edit_lock.paused && tree->seen < mvcc_revision(tree->fs->mvcc)) {
		struct cancel *cancel = cancel_set(NULL);
		(void)edit_lock_await(tree); /* only a cancel fails it */
		(void)cancel_set(cancel);
	}
	catch_up(tree, NULL);
}

void tree_catch_up_in_steps(struct tree *tree)
{
	size_t steps = 0;
	struct cancel *cancel = cancel_set(NULL);
	catch_up(tree, &steps);
	/* A lease may have expired during a pause. */
	catch_up(tree, NULL);
	(void)cancel_set(cancel);
	memory_note_freed(tree->fs, steps);
}

enum error inode_settle_ctime(struct inode *inode)
{
	if (!inode->ctime_in_doubt || inode->tree->view == NULL ||
	    (inode->open != NULL && inode->open->unsaved != UNSAVED_NOTHING))
		return OK;
	struct entry entry = {0};
	const struct record *record = &entry.row.record;
	enum error error = OK;
	int64_t latest = 0;
	for (const struct name *name = inode->names; name != NULL && error != ERR_NO_MEMORY;
	     name = name->next) {
		error = entry_read(name, &entry);
		if (error != OK || entry.kind != ENTRY_FILE ||
		    record->linked_since != inode->revision || record->at.main <= latest)
			continue;
		latest = record->at.main;
		inode->attrs.ctime = record->attrs.ctime;
	}
	entry_free(&entry);
	inode->ctime_in_doubt = error == ERR_NO_MEMORY;
	return inode->ctime_in_doubt ? error : OK;
}

enum error inode_revert(struct inode *inode)
{
	struct entry entry = {0};
	if (inode->open != NULL) {
		held_pages_clear(&inode->open->held);
		file_abandon_changes(inode->open);
	}
	if (inode->tree->view == NULL || !inode_is_attached(inode))
		return OK;
	enum error error = entry_read_own(inode, &entry);
	const bool stays =
		inode_is_directory(inode)
			? entry.kind == ENTRY_DIRECTORY
			: entry.kind == ENTRY_FILE && is_same_file(inode, &entry.row.record);
	if (error == OK && stays)
		error = reload(inode, &entry);
	if (inode->open != NULL)
		file_forget_previous(inode->open);
	while ((error != OK || !stays) && inode->names != NULL)
		inode_drop_name(inode->names);
	entry_free(&entry);
	return error;
}

void directory_refresh_implied(struct inode *directory)
{
	const struct name *name;
	/* On a cluster, the count may be behind the names. */
	if (!directory->counted || directory->subdirectories > 0 ||
	    directory->tree->upstream != NULL)
		LIST_FOREACH(name, &directory->entries, siblings)
			if (inode_is_directory(name->inode))
				directory_refresh_implied(name->inode);
	struct entry entry = {0};
	if (directory->revision == 0 && entry_read_own(directory, &entry) == OK &&
	    entry.kind == ENTRY_DIRECTORY)
		(void)reload(directory, &entry); /* it allocates nothing without a record */
	entry_free(&entry);
}
