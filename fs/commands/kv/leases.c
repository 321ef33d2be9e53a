/* The lease calls, run without the file system's lock because a cluster may have to answer them. */
#include "fs/commands/kv/leases.h"

#include "fs/commands/kv/apply.h"
#include "fs/runtime/fs_lock.h"
#include "fs/runtime/inotify_queue.h"
#include "fs/runtime/pending_request.h"
#include "fs/runtime/syncer.h"
#include "fs/tree/tree.h"

/* Calls fs_block_end for the caller, and puts the ID of a missing lease in the error message. */
static enum error finish(struct fs *fs, int64_t id, enum error error)
{
	fs_block_end(fs);
	if (error == ERR_NOT_FOUND)
		return fail(error, "lease not found: %s has expired, was revoked or never granted",
			    lease_name_of(id).text);
	return error;
}

enum error leases_grant(struct fs *fs, int64_t id, int64_t seconds, struct lease_info *info)
{
	TRY(kv_check_writable(fs));
	fs_block_begin(fs);
	TRY(finish(fs, id, lease_grant(fs->mvcc, id, seconds, info)));
	return fs_sync(fs);
}

enum error leases_renew(struct fs *fs, int64_t id, struct lease_info *info)
{
	TRY(kv_check_writable(fs));
	fs_block_begin(fs);
	return finish(fs, id, lease_renew(fs->mvcc, id, info));
}

struct leased {
	struct node *root;
	int64_t id;
};

static bool has_lease(void *context, const struct open_name *name)
{
	const struct leased *leased = context;
	int64_t lease;
	return view_lease_of(tree_view(leased->root), name->key, &lease) != OK ||
	       (lease != 0 && lease == leased->id);
}

enum error leases_revoke(struct fs *fs, const struct caller *caller, int64_t id)
{
	const struct file_filter affected = {has_lease, &(struct leased){fs->root, id}};
	TRY(kv_check_writable(fs));
	TRY(tree_collect_mapped_writes(fs->root, &affected));
	TRY(tree_lock_edits(fs->root));
	/* The lease must end all the same. A writer that loses bytes by it is told at its fsync. */
	(void)tree_save_changed_files(fs->root, &affected);
	fs_block_begin(fs);
	const enum error error = finish(fs, id, lease_revoke(fs->mvcc, id, caller_author(caller)));
	tree_unlock_edits(fs->root);
	TRY(error);
	fs_mark_request_changed();
	TRY(fs_await_notifications(fs));
	return fs_sync(fs);
}

enum error leases_describe(struct fs *fs, int64_t id, struct lease_info *info,
			   lease_key_visitor *visit, void *context)
{
	fs_block_begin(fs);
	return finish(fs, id, lease_describe(fs->mvcc, id, info, visit, context));
}

enum error leases_each(struct fs *fs, lease_visitor *visit, void *context)
{
	fs_block_begin(fs);
	const enum error error = lease_each(fs->mvcc, visit, context);
	fs_block_end(fs);
	return error;
}
