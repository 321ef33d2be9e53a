/*
 * The directories, files and symlinks of the @ entries. Each is a kind and an argument, such as
 * the path below the entry. They belong to the mount's owner, are closed to everyone else but
 * root, and have inode numbers that follow from the kind's name and the argument.
 */
#pragma once

#include "fs/runtime/node.h"
#include "fs/virtual/stream.h"

struct virtual_node {
	struct node node; /* node.fs is the mount */
	const struct virtual_kind *kind;
	struct bytes argument; /* a copy, with a NUL after it */
	/* Of a file: the current revision at its lookup. It is on disk before `open_stream`. */
	int64_t revision;
};

/*
 * Callbacks run under the file system's lock, and may block as fs.h describes. A kind with
 * `lookup` is a directory; one with `render` or `open_stream` is a file.
 */
struct virtual_kind {
	const char *name;   /* unique; for a kind in the table, the entry's name, such as "@log" */
	const void *detail; /* for callbacks that several kinds share */

	/* A directory is the same node for as long as it lives. The rest are as in node_ops. */
	enum error (*lookup)(struct virtual_node *, struct bytes name, struct node **);
	enum error (*list)(struct virtual_node *, struct listing *);
	enum error (*make)(struct virtual_node *, const struct caller *, struct bytes name,
			   const struct new_entry *, struct node **);
	enum error (*remove)(struct virtual_node *, const struct caller *, struct bytes name,
			     bool directory);

	/* A file is a new node at each lookup. A short one is rendered whole, once. */
	enum error (*render)(struct virtual_node *, struct buffer *out);
	/*
	 * A long one is a stream. It may be opened many times, to learn the size or to seek back,
	 * and gives the same bytes each time. It must not borrow from `request`, which is the line
	 * that was written to the descriptor if the kind `takes_request`, and else empty.
	 */
	enum error (*open_stream)(struct virtual_node *, struct bytes request, struct stream **);
	bool takes_request;
	bool endless; /* the stream waits for more: it has no size, and starts at open(2) */
	/* Optional: a file's times were set, as by touch(1). */
	enum error (*touch)(struct virtual_node *);
	/* Optional: what writing to the file does; see open_file.h. */
	const struct writer *writer;

	/* For a kind in the table, optional: what it keeps for one mount. */
	enum error (*start)(struct fs *fs, void **state);
	void (*stop)(struct fs *fs, void *state); /* after the last request; may hold nodes */
};

/* Returns a node with a reference. The kernel looks its name up again at each use. */
enum error virtual_open(struct fs *fs, const struct virtual_kind *kind, struct bytes argument,
			struct node **node);

/* The same for an @ entry itself. If that is a directory, the kernel may cache its name. */
enum error virtual_open_in_root(struct fs *fs, const struct virtual_kind *kind, struct node **node);

/* A symlink called `name` in `directory`. If the target shows a revision, make that durable first.
 */
enum error virtual_symlink(struct virtual_node *directory, struct bytes name, struct bytes target,
			   struct node **node);

/* The node of a directory, without a reference, if it is alive; else the kernel knows none. */
struct node *virtual_find(struct fs *fs, const struct virtual_kind *kind, struct bytes argument);

/* The mount's table of the virtual directories that are alive. Free it after the last node. */
enum error virtual_directories_create(struct fs *fs);
void virtual_directories_free(struct fs *fs);
