/*
 * Which inotify events a change calls for, as refresh.c follows it. A watch keeps its file or
 * directory in the kernel, so what the kernel does not know has no watcher, and gets no event.
 * Without --inotify these do nothing.
 */
#pragma once

#include "fs/tree/inode.h"

/* Call it before the name, and those below it, are detached. */
void events_of_drop(const struct name *name);
void events_of_reload(struct inode *inode);

/* What one catching up remembers from key to key. Zero it first. */
struct key_events {
	struct view *before; /* the revision that the tree had seen */
	struct buffer prefix;
};

/*
 * For a name on the path of a changed key that has no inode to compare, or had none before the
 * change. The name stands for the first `size` bytes of the key.
 */
void events_of_key(struct key_events *events, struct inode *directory, struct bytes encoded,
		   const struct record *record, size_t size);
void key_events_free(struct key_events *events);

/* The same for the file of that key, which is known to be no directory. */
void events_of_file(struct inode *directory, struct bytes encoded, const struct record *record);

/* For such a name in a listing, when it is not known which keys changed. */
void events_of_listed(struct inode *directory, struct bytes encoded);
