/* What the families of handlers share. */
#pragma once

#include "fs/handlers/conversions.h"
#include "fs/handlers/handlers.h"
#include "fs/handlers/own_calls.h"
#include "fs/runtime/authors.h"
#include "store/base/thread.h"

/* Caches are invalidated exactly, so they need not time out. */
#define KEEP_SECONDS 1e6

struct handlers {
	LIST_HEAD(, node) known; /* those with lookups */
	LIST_HEAD(, handle) open;
	struct conversions conversions;
	struct thread inotify;
	struct own_calls own_calls; /* of that thread */
};

static inline struct fs *fs_of(fuse_req_t request)
{
	return fuse_req_userdata(request);
}

static inline struct node *node_of(fuse_req_t request, fuse_ino_t id)
{
	return id == FUSE_ROOT_ID ? fs_of(request)->root : (struct node *)(uintptr_t)id;
}

static inline struct handle *handle_of(const struct fuse_file_info *info)
{
	return (struct handle *)(uintptr_t)info->fh;
}

static inline struct caller caller_of(fuse_req_t request)
{
	const struct fuse_ctx *context = fuse_req_ctx(request);
	return (struct caller){.uid = context->uid, .gid = context->gid, .thread = context->pid};
}

/* The caller of a request that changes something, with its action. It may block. */
static inline struct caller changer_of(fuse_req_t request)
{
	struct caller caller = caller_of(request);
	authors_identify(fs_of(request), &caller, false);
	return caller;
}

/* `error` may be OK. A reply fails only if the request or the mount is gone, so that is ignored. */
void reply_error(fuse_req_t request, enum error error);

/* For a request that names a path: a compacted or future revision gives ENOENT. */
void reply_path_error(fuse_req_t request, enum error error);

/* Replies once every revision so far is on disk, or with `error` at once. */
void reply_when_durable(fuse_req_t request, enum error error);

/* Looks up a name. In the root, that includes the @ entries. */
enum error entry_find(struct node *directory, const struct caller *caller, struct bytes name,
		      struct node **found);

/* Fills in the reply to a lookup, and counts that lookup. entry_forget subtracts from the count. */
enum error entry_offer(struct node *node, struct fuse_entry_param *entry);
void entry_forget(struct node *node, uint64_t lookups);

/* Replies with a name's node. Takes over the reference to `node`, which is NULL after an error. */
void reply_entry(fuse_req_t request, enum error error, struct node *node);

/* Makes a name. The node comes with a reference. */
enum error entry_make(fuse_req_t request, fuse_ino_t parent, const char *name,
		      const struct new_entry *entry, struct node **made);

/* handle_adopt ties a new handle to its node and to `info`. handle_close releases it. */
void handle_adopt(struct handle *handle, struct node *node, struct fuse_file_info *info);
void handle_close(struct handle *handle);

/* Each family enters its handlers in the table. */
void add_entry_handlers(struct fuse_lowlevel_ops *table);
void add_attribute_handlers(struct fuse_lowlevel_ops *table);
void add_file_handlers(struct fuse_lowlevel_ops *table);
void add_directory_handlers(struct fuse_lowlevel_ops *table);
void add_xattr_handlers(struct fuse_lowlevel_ops *table);
