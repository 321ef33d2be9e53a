/* Turning changed keys and inodes into the events of their names. */
#include "fs/tree/name_events.h"

#include <stdlib.h>

#include "fs/runtime/inotify_queue.h"
#include "fs/tree/lookup.h"

static bool may_be_watched(const struct inode *inode)
{
	const struct tree *tree = inode->tree;
	return tree->fs->inotify != NULL && tree->live &&
	       (inode->node.lookups > 0 || inode == tree->root);
}

static bool names_locks(const struct inode *directory, struct bytes encoded)
{
	if (directory != directory->tree->root || encoded.data[0] != '@')
		return false;
	struct buffer locks = {0};
	name_of_component(BYTES(LOCKS_COMPONENT), true, &locks);
	const bool equal = bytes_equal(encoded, buffer_bytes(&locks));
	buffer_free(&locks);
	return equal;
}

static void enqueue(struct inode *directory, struct bytes encoded, struct name_event event)
{
	/* The directory of locks is not listed. */
	if (names_locks(directory, encoded))
		return;
	event.directory = &directory->node;
	event.name = encoded;
	inotify_enqueue(directory->tree->fs, &event);
}

void events_of_drop(const struct name *name)
{
	struct inode *inode = name->inode;
	if (inode->tree->fs->inotify == NULL || !inode->tree->live)
		return;
	const struct name *entry;
	LIST_FOREACH(entry, &inode->entries, siblings)
		events_of_drop(entry);
	/* A directory's event also tells the way to what was below it. */
	if (inode_is_directory(inode) || may_be_watched(inode) || may_be_watched(name->directory))
		enqueue(name->directory, name_encoded(name),
			(struct name_event){.change = NAME_DELETED,
					    .node = &inode->node,
					    .was_directory = inode_is_directory(inode)});
}

void events_of_reload(struct inode *inode)
{
	const struct name_event changed = {.change = NAME_CHANGED};
	if (inode->tree->fs->inotify == NULL)
		return;
	if (inode == inode->tree->root)
		enqueue(inode, BYTES("."), changed);
	for (const struct name *name = inode->names; name != NULL; name = name->next)
		if (may_be_watched(inode) || may_be_watched(name->directory))
			enqueue(name->directory, name_encoded(name), changed);
}

void events_of_file(struct inode *directory, struct bytes encoded, const struct record *record)
{
	const enum name_change change = record->tombstone      ? NAME_DELETED
					: record->version == 1 ? NAME_CREATED
							       : NAME_CHANGED;
	if (may_be_watched(directory))
		enqueue(directory, encoded, (struct name_event){.change = change});
}

static size_t note_found(void *found, const struct key_state *state)
{
	(void)state;
	*(bool *)found = true;
	return WALK_STOP;
}

static enum error has_keys(struct view *view, struct bytes prefix, bool *found)
{
	*found = false;
	return walk_prefix(view, prefix, WALK_LIVE_KEYS, note_found, found);
}

/* Whether `events->prefix` was a directory before the change, and whether it is one now. */
static enum error compare_directory(struct key_events *events, const struct tree *tree, bool *was,
				    bool *is)
{
	TRY(buffer_status(&events->prefix));
	if (events->before == NULL)
		TRY(view_open(tree->fs->mvcc, VIEW_SNAPSHOT, tree->seen, &events->before));
	TRY(has_keys(events->before, buffer_bytes(&events->prefix), was));
	return has_keys(tree->view, buffer_bytes(&events->prefix), is);
}

void events_of_key(struct key_events *events, struct inode *directory, struct bytes encoded,
		   const struct record *record, size_t size)
{
	const struct bytes key = record->key;
	const bool is_file = size == key.size;
	const bool is_own_record = size + 1 == key.size;
	/* What follows the last slash of a directory's own key is no name. */
	if (!may_be_watched(directory) || (is_file && bytes_ends_with(key, '/')))
		return;
	/* The keys of a directory come together, and the first of them has told about it. */
	if (!is_file && !is_own_record &&
	    bytes_equal(buffer_bytes(&events->prefix), bytes_of(key.data, size + 1)))
		return;
	buffer_clear(&events->prefix);
	buffer_append(&events->prefix, bytes_of(key.data, size));
	buffer_append_byte(&events->prefix, '/');

	bool was = false;
	bool is = false;
	const bool is_known = compare_directory(events, directory->tree, &was, &is) == OK;
	if (is_known && was != is)
		enqueue(directory, encoded,
			(struct name_event){.change = is ? NAME_CREATED : NAME_DELETED,
					    .was_directory = was});
	else if (is_file && !is)
		events_of_file(directory, encoded, record);
	else if (is_own_record || !is_known)
		enqueue(directory, encoded, (struct name_event){.change = NAME_CHANGED});
}

void key_events_free(struct key_events *events)
{
	if (events->before != NULL)
		view_close(events->before);
	buffer_free(&events->prefix);
}

void events_of_listed(struct inode *directory, struct bytes encoded)
{
	const int64_t seen = directory->tree->seen;
	struct name *name;
	if (!may_be_watched(directory) || name_new(directory, encoded, &name) != OK)
		return;
	struct entry entry = {0};
	const struct record *record = &entry.row.record;
	if (entry_read(name, &entry) == OK && entry.has_record && record->at.main > seen)
		enqueue(directory, encoded,
			(struct name_event){.change = record->create_revision > seen
							      ? NAME_CREATED
							      : NAME_CHANGED});
	entry_free(&entry);
	free(name);
}
