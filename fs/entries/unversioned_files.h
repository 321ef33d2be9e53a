/* What @inline and @counter share: a flat directory with a file for each unversioned value. */
#pragma once

#include "fs/virtual/virtual_handle.h"
#include "mvcc/unversioned.h"

/* The `detail` of the directory's kind and of its files' kind. */
struct unversioned_directory {
	enum unversioned_kind kind;
	const struct virtual_kind *file; /* whose argument is the name */
	struct bytes initial;		 /* the value of a file that is created and not written */
};

enum error unversioned_files_lookup(struct virtual_node *directory, struct bytes name,
				    struct node **found);
enum error unversioned_files_list(struct virtual_node *directory, struct listing *listing);

/* A file that is opened for writing is stored only later, so that nobody sees it unwritten. */
enum error unversioned_files_make(struct virtual_node *directory, const struct caller *caller,
				  struct bytes name, const struct new_entry *entry,
				  struct node **made);
enum error unversioned_files_remove(struct virtual_node *directory, const struct caller *caller,
				    struct bytes name, bool is_directory);

/* Sets `value` to the file's stored value, or to the initial one if none is stored. */
enum error unversioned_file_read(struct virtual_node *file, struct buffer *value);

/* Replaces the value at once, and then blocks until it is on disk. */
enum error unversioned_file_write(const struct virtual_node *file, struct bytes value);

/* Stores the initial value, unless the file has a value already. */
enum error unversioned_file_ensure(const struct virtual_node *file);
