/*
 * The interface between the FUSE handlers and everything in the mount. A node is a file, directory
 * or symlink, and a handle is an open one. The tree and each @ entry embed these structs and fill
 * in the operations. Every operation runs under the file system's lock. A request for one that is
 * NULL gets the errno that a read-only entry would give.
 */
#pragma once

#include <fuse_lowlevel.h>
#include <sys/queue.h>
#include <sys/stat.h>

#include "fs/runtime/fs.h"
#include "mvcc/action.h"

struct caller {
	uid_t uid;
	gid_t gid;
	pid_t thread;	       /* 0 if it is unknown */
	struct action *action; /* see authors.h; NULL unless the request changes something */
};

static inline struct author caller_author(const struct caller *caller)
{
	return (struct author){caller->uid, caller->action};
}

struct node {
	const struct node_ops *ops;
	struct fs *fs;
	uint64_t references; /* one of them is the kernel's, while it has lookups */
	/* Only fs/handlers changes these: */
	uint64_t lookups;
	LIST_ENTRY(node) known;
	struct handle *reader; /* on an immutable mount, the handle that serves its reads */
};

struct description {
	struct stat stat;
	bool keep_entry;      /* the kernel may cache the name until it is invalidated */
	bool keep_attributes; /* the kernel may cache `stat` likewise */
	bool read_only;	      /* for access(2) */
};

enum detail {
	DETAIL_CHEAP, /* for a lookup; the size may be an estimate unless keep_attributes is set */
	DETAIL_EXACT,
};

/* For mkdir, mknod, symlink and create. */
struct new_entry {
	mode_t mode; /* with the file type bits */
	dev_t device;
	struct bytes target;
	struct bytes xattrs; /* the ACLs that it inherits */
	bool opening;	     /* an open follows at once, with `open_flags` */
	int open_flags;
};

/* A directory's names at one moment. Each entry is a d_type byte, the name, and a NUL. */
struct listing {
	struct buffer entries;
	/* Look up each name as it is listed, so that the kernel need not ask for it afterwards. */
	bool with_attributes;
};

/* `type` is a DT_ constant. A failed allocation is noticed by whoever asked for the listing. */
void listing_add(struct listing *listing, struct bytes name, uint8_t type);

/* An operation that returns a node through a pointer gives the caller a reference to it. */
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
	/* These two are called only if both nodes have the same `ops`. */
	enum error (*link)(struct node *, const struct caller *, struct bytes name,
			   struct node *file);
	enum error (*rename)(struct node *, const struct caller *, struct bytes name,
			     struct node *to, struct bytes new_name, unsigned flags);

	/* All of a node's extended attributes at once, encoded as fs/text/xattrs.h describes. */
	enum error (*get_xattrs)(struct node *, struct bytes *xattrs);
	/* It sets `mode` in the same change, unless that is 0. */
	enum error (*set_xattrs)(struct node *, const struct caller *, struct bytes xattrs,
				 mode_t mode);

	bool cache_negative_entries; /* the kernel may remember a missing name until it is
					invalidated */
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
	LIST_ENTRY(handle) open; /* in the handlers' list of what to release at the unmount */
};

struct handle_ops {
	/* Frees the handle. An error goes to the log, since the kernel drops it. */
	enum error (*release)(struct handle *);
	/*
	 * Replies to `request` itself, now or later. `release` must answer any read that is still
	 * parked.
	 */
	void (*read)(struct handle *, fuse_req_t request, size_t size, off_t offset,
		     const struct fuse_file_info *);
	enum error (*write)(struct handle *, const struct caller *, struct bytes data, off_t offset,
			    const struct fuse_file_info *);
	enum error (*flush)(struct handle *); /* at each close, if `wants_flush` */
	enum error (*sync)(struct handle *);  /* the handler then waits for the revisions so far */
	/*
	 * Returns poll(2) bits, and takes over `waiter`, which may be NULL. A handle without this
	 * operation is always ready.
	 */
	unsigned (*poll)(struct handle *, struct fuse_pollhandle *waiter);
	enum error (*allocate)(struct handle *, const struct caller *, int mode, off_t offset,
			       off_t size);
	enum error (*seek)(struct handle *, off_t offset, bool hole, off_t *found);
	/* The stored bytes that reads return, or NULL if reads return others just now. */
	struct content *(*content)(struct handle *);
	/*
	 * Takes up to `*size` bytes of `source` at `offset` as its own, at the same offset, without
	 * copying them. Sets `*size` to how many. ERR_UNSUPPORTED if they have to be copied.
	 */
	enum error (*share)(struct handle *, const struct caller *, struct handle *source,
			    uint64_t offset, size_t *size);
};
