/* What @inline and @counter share: a flat directory with a file for each note of one space. */
#pragma once

#include "fs/virtual/virtual_handle.h"
#include "mvcc/unversioned.h"

/* The `detail` of the directory's kind and of its files' kind. */
struct note_directory {
	enum unversioned_kind kind;
	const struct virtual_kind *file; /* whose argument is the name */
	struct bytes initial;		 /* the value of a file that is created and not written */
};

enum error notes_lookup(struct virtual_node *directory, struct bytes name, struct node **found);
enum error notes_list(struct virtual_node *directory, struct listing *listing);

/* A file that is being opened gets its note later, so that nobody sees it before it is written. */
enum error notes_make(struct virtual_node *directory, const struct caller *caller,
		      struct bytes name, const struct new_entry *entry, struct node **made);
enum error notes_remove(struct virtual_node *directory, const struct caller *caller,
			struct bytes name, bool is_directory);

/* Replaces `value` with the file's, which is the initial one if it has no note. */
enum error notes_read(struct virtual_node *file, struct buffer *value);

/* Replaces the value at once, and then blocks until it is on disk. */
enum error notes_write(const struct virtual_node *file, struct bytes value);

/* Gives the file the initial value, unless it has a note. */
enum error notes_ensure(const struct virtual_node *file);
