/*
 * What the FUSE handlers know of anything in the mount: a node and, once that is open, a handle.
 * The tree and each @ entry embed these and fill in the operations. All run under the file
 * system's lock. A missing operation gets the errno that a read-only entry would give.
 */
#pragma once

#include <fuse_lowlevel.h>
#include <sys/queue.h>
#include <sys/stat.h>

#include "fs/runtime/fs.h"

struct caller {
	uid_t uid;
	gid_t gid;
};

struct node {
	const struct node_ops *ops;
	struct fs *fs;
	uint64_t references; /* one of them is the kernel's, while it has lookups */
	/* The handlers' own: */
	uint64_t lookups;
	LIST_ENTRY(node) known;
	struct handle *reader; /* on a frozen mount */
};

struct description {
	struct stat stat;
	bool keep_entry;      /* the kernel may keep the name until it is invalidated */
	bool keep_attributes; /* likewise `stat` */
	bool read_only;	      /* for access(2) */
};

enum detail {
	DETAIL_CHEAP, /* for a lookup: may be rough if keep_attributes is false */
	DETAIL_EXACT,
};

/* For mkdir, mknod, symlink and create. */
struct new_entry {
	mode_t mode; /* with the file type bits */
	dev_t device;
	struct bytes target;
	bool opening; /* an open follows at once, with `open_flags` */
	int open_flags;
};

/* A directory's names at one moment: each is a d_type byte, the name, and a NUL. */
struct listing {
	struct buffer entries;
	bool with_attributes; /* look each name up as it is listed, to save the kernel from asking
			       */
};

/* `type` is a DT_ constant. A failed allocation is noticed by whoever asked for the listing. */
void listing_add(struct listing *listing, struct bytes name, uint8_t type);

/* A node that comes back through a pointer comes with a reference. */
struct node_ops {
	void (*destroy)(struct node *);
	enum error (*describe)(struct node *, enum detail, struct description *);
	/* `fields` are FUSE_SET_ATTR_ bits. */
	enum error (*update)(struct node *, const struct caller *, const struct stat *, int fields);
	enum error (*read_link)(struct node *, struct buffer *target);
	enum error (*open)(struct node *, const struct caller *, int flags, struct handle **);

	enum error (*lookup)(struct node *, const struct caller *, struct bytes name,
			     struct node **);
	enum error (*list)(struct node *, const struct caller *, struct listing *);
	enum error (*make)(struct node *, const struct caller *, struct bytes name,
			   const struct new_entry *, struct node **);
	enum error (*remove)(struct node *, const struct caller *, struct bytes name,
			     bool directory);
	/* Both are called only when the two nodes have the same operations. */
	enum error (*link)(struct node *, const struct caller *, struct bytes name,
			   struct node *file);
	enum error (*rename)(struct node *, const struct caller *, struct bytes name,
			     struct node *to, struct bytes new_name, unsigned flags);

	/* All of a node's extended attributes, in the form of xattrs.h. */
	enum error (*get_xattrs)(struct node *, struct bytes *xattrs);
	enum error (*set_xattrs)(struct node *, const struct caller *, struct bytes xattrs);

	bool keep_absences; /* the kernel may remember a missing name until it is invalidated */
};

/* Starts a node with one reference. The last node_release calls `destroy`. */
void node_init(struct node *node, const struct node_ops *ops, struct fs *fs);
struct node *node_hold(struct node *node);
void node_release(struct node *node);

/* The kernel knows a node by its address, except for the root, which has a fixed number. */
static inline fuse_ino_t node_id(const struct node *node)
{
	return node == node->fs->root ? FUSE_ROOT_ID : (fuse_ino_t)(uintptr_t)node;
}

struct handle {
	const struct handle_ops *ops;
	struct node *node; /* held and set by the handlers, after `open` returns */
	bool direct_io;
	bool nonseekable;
	bool keep_cache;
	bool wants_flush;
	LIST_ENTRY(handle) open; /* the handlers', to release what is left when the mount ends */
};

struct handle_ops {
	/* Frees the handle. An error goes to the log, since the kernel drops it. */
	enum error (*release)(struct handle *);
	/* Replies to `request` itself, now or later. One still parked is answered by `release`. */
	void (*read)(struct handle *, fuse_req_t request, size_t size, off_t offset,
		     const struct fuse_file_info *);
	enum error (*write)(struct handle *, const struct caller *, struct bytes data, off_t offset,
			    const struct fuse_file_info *);
	enum error (*flush)(struct handle *); /* at each close, if `wants_flush` */
	enum error (*sync)(struct handle *);  /* the handler then waits for the revisions so far */
	/* Returns poll(2) bits. Takes over `waiter`, which may be NULL. Missing: always ready. */
	unsigned (*poll)(struct handle *, struct fuse_pollhandle *waiter);
	enum error (*allocate)(struct handle *, int mode, off_t offset, off_t size);
	enum error (*seek)(struct handle *, off_t offset, bool hole, off_t *found);
};
