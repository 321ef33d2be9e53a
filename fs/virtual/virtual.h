/*
 * Virtual nodes: the generated directories, files and symlinks of the @ entries. Each is defined by
 * a kind, which has the callbacks, and an argument, such as the path below the entry. They belong
 * to the mount's owner, and only the owner and root may use them, unless they are `shared`. An
 * inode number is a hash of the kind's name and the argument.
 */
#pragma once

#include "fs/runtime/node.h"
#include "fs/virtual/stream.h"

struct virtual_node {
	struct node node; /* node.fs is the mount */
	const struct virtual_kind *kind;
	struct bytes argument; /* a copy, with a NUL after it */
	/*
	 * For a file, the revision that was current at its lookup. It is on disk by the time that
	 * `open_stream` is called.
	 */
	int64_t revision;
};

/*
 * The callbacks run under the file system's lock, and may block as runtime/fs_lock.h describes. A
 * kind with `lookup` is a directory, and one with `render` or `open_stream` is a file.
 */
struct virtual_kind {
	const char *name;   /* unique; for an @ entry itself, its name, such as "@log" */
	const void *detail; /* data for callbacks that several kinds share */

	/* For a directory. These are as in node_ops, and all but `lookup` are optional. */
	enum error (*lookup)(struct virtual_node *, struct bytes name, struct node **);
	enum error (*list)(struct virtual_node *, struct listing *);
	enum error (*make)(struct virtual_node *, const struct caller *, struct bytes name,
			   const struct new_entry *, struct node **);
	enum error (*remove)(struct virtual_node *, const struct caller *, struct bytes name,
			     bool directory);
	bool shared; /* under --share-history, any user may list it and look names up in it */

	/* For a short file, which is rendered whole. Each lookup of a file makes a new node. */
	enum error (*render)(struct virtual_node *, struct buffer *out);
	/*
	 * For a long file. It may be called many times, to learn the size or to seek back, and the
	 * stream must give the same bytes each time. If the kind `takes_request`, `request` is the
	 * line that was written to the descriptor; otherwise it is empty. The stream must not keep
	 * a pointer into it.
	 */
	enum error (*open_stream)(struct virtual_node *, struct bytes request, struct stream **);
	bool takes_request;
	bool endless; /* the stream waits for more: it has no size, and starts at open(2) */
	/* Optional: called when a file's times are set, as by touch(1). */
	enum error (*touch)(struct virtual_node *);
	/* Optional: what writing to the file does; see virtual_handle.h. */
	const struct writer *writer;

	/*
	 * Optional, for an @ entry itself: these make and free its state for one mount. `stop` runs
	 * after the last request, while nodes can still be released.
	 */
	enum error (*start)(struct fs *fs, void **state);
	void (*stop)(struct fs *fs, void *state);
};

/* Whether that user may read nodes of that kind. */
bool virtual_admits(const struct fs *fs, const struct virtual_kind *kind, uid_t uid);

/* Returns a node with a reference. The kernel looks its name up again at each use. */
enum error virtual_open(struct fs *fs, const struct virtual_kind *kind, struct bytes argument,
			struct node **node);

/* The same for an @ entry itself. If that is a directory, the kernel may cache its name. */
enum error virtual_open_in_root(struct fs *fs, const struct virtual_kind *kind, struct node **node);

/*
 * Makes a symlink called `name` in `directory`. If the target shows a revision, make that revision
 * durable first.
 */
enum error virtual_symlink(struct virtual_node *directory, struct bytes name, struct bytes target,
			   struct node **node);

/*
 * A directory's node, without a new reference. NULL if it is not alive, in which case the kernel
 * has nothing of it to invalidate.
 */
struct node *virtual_find(struct fs *fs, const struct virtual_kind *kind, struct bytes argument);

/* The mount's table of the virtual directories that are alive. Free it after the last node. */
enum error virtual_directories_create(struct fs *fs);
void virtual_directories_free(struct fs *fs);
