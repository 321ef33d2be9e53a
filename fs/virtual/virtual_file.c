/*
 * The node of a virtual file: its contents and its size.
 *
 * 1. Each lookup makes a new node, so each opener has an inode, a size and a page cache of its own,
 *    and one slow write to @ctl does not hold the inode's lock against another.
 * 2. stat(2) gets the exact size, which tail and wc trust. A lookup gets an overestimate, which
 *    costs nothing to compute. It cannot get 0, since sendfile(2) would then take the file to be
 *    empty.
 * 3. An endless file is the exception to 1. Many programs may open it at once, and if each lookup
 *    dropped the others' dentry, the number of lookups would be quadratic. So its node is shared,
 *    and each opener reads from a private node that the kernel does not know.
 */
#include "fs/virtual/virtual_file.h"

#include <stdlib.h>

#include "fs/runtime/syncer.h"
#include "fs/virtual/stream_reader.h"
#include "fs/virtual/virtual_handle.h"
#include "fs/virtual/virtual_node.h"
#include "store/base/cancel.h"
#include "store/base/clock.h"

#define SIZE_OVERESTIMATE (UINT64_C(1) << 40)

void virtual_file_forget(struct virtual_file *file)
{
	file->base.revision = mvcc_revision(file->base.node.fs->mvcc);
	buffer_clear(&file->text);
	file->holds = TEXT_NONE;
	file->text_read = false;
	file->text_ended = false;
	file->measured = false;
	file->kernel_knows_size = false;
}

void virtual_file_move(struct virtual_file *file, uint64_t origin)
{
	file->origin = origin;
	file->origin_unsure = true;
	if (file->base.kind->endless)
		return;
	/*
	 * The kernel may think that the file ends at `origin`. Storing a byte in its page cache is
	 * the only way for a daemon to raise the size. This cannot deadlock, since nobody holds the
	 * lock of a page so far out. If it fails, read(2) still works.
	 */
	struct fuse_bufvec byte = FUSE_BUFVEC_INIT(1);
	byte.buf[0].mem = "";
	(void)fuse_lowlevel_notify_store(file->base.node.fs->session, node_id(&file->base.node),
					 (off_t)(origin + UINT32_MAX), &byte, 0);
}

enum error virtual_file_render(struct virtual_file *file)
{
	if (file->holds != TEXT_NONE)
		return buffer_status(&file->text);
	struct buffer text = {0};
	enum error error = file->base.kind->render(&file->base, &text);
	if (error == OK)
		error = buffer_status(&text);
	if (error != OK || file->holds != TEXT_NONE) {
		buffer_free(&text);
		return error;
	}
	buffer_free(&file->text);
	file->text = text;
	file->holds = TEXT_RENDERED;
	return OK;
}

enum error virtual_file_stream(struct virtual_file *file, struct bytes request,
			       struct stream **stream)
{
	/* A write may replace the request while this blocks. */
	struct buffer copy = {0};
	enum error error = buffer_set(&copy, request);
	if (error == OK)
		error = fs_make_durable_or_fall_back(file->base.node.fs, &file->base.revision);
	if (error == OK)
		error = file->base.kind->open_stream(&file->base, buffer_bytes(&copy), stream);
	buffer_free(&copy);
	return error;
}

static enum error find_size(struct virtual_file *file, uint64_t *size)
{
	if (file->base.kind->render != NULL) {
		TRY(virtual_file_render(file));
		*size = file->text.size;
		return OK;
	}
	if (!file->measured) {
		struct stream *stream;
		TRY(virtual_file_stream(file, buffer_bytes(&file->request), &stream));
		/*
		 * If the stream fails, count one more byte, so that a reader gets as far as the
		 * error.
		 */
		if (stream_measure(file->base.node.fs, stream, size) != OK) {
			TRY(cancel_check());
			++*size;
		}
		file->size = *size;
		file->measured = true;
	}
	*size = file->size;
	return OK;
}

bool virtual_file_is_writable(const struct virtual_file *file)
{
	const struct virtual_kind *kind = file->base.kind;
	const bool stores = kind->touch != NULL || (kind->writer != NULL && kind->writer->stores);
	if (file->base.node.fs->immutable || (stores && file->base.node.fs->config.read_only))
		return false;
	return kind->writer != NULL || kind->takes_request || kind->touch != NULL;
}

static enum error file_describe(struct node *node, enum detail detail,
				struct description *description)
{
	struct virtual_file *file = file_of(node);
	const struct virtual_kind *kind = file->base.kind;
	uint64_t size = SIZE_OVERESTIMATE;
	if (kind->endless) {
		size = node->fs->immutable ? 0 : SIZE_OVERESTIMATE;
	} else if (detail == DETAIL_EXACT || node->fs->immutable) {
		TRY(find_size(file, &size));
		file->kernel_knows_size = true;
	}
	struct stat *stat = &description->stat;
	virtual_stat(&file->base, S_IFREG | (virtual_file_is_writable(file) ? 0600 : 0400), stat);
	stat->st_size = (off_t)(file->origin + size);
	/* With fewer blocks, cp would look for holes. */
	stat->st_blocks = kind->endless ? 0 : (stat->st_size + 511) / 512;
	stat->st_atim = stat->st_mtim = stat->st_ctim = file->time;
	description->read_only = !virtual_file_is_writable(file);
	description->keep_entry = kind->endless;
	description->keep_attributes = kind->endless;
	return OK;
}

static enum error file_update(struct node *node, const struct caller *caller,
			      const struct stat *stat, int fields)
{
	struct virtual_file *file = file_of(node);
	const struct virtual_kind *kind = file->base.kind;
	if (!fs_is_owner_or_root(node->fs, caller->uid))
		return ERR_DENIED;
	if (!virtual_file_is_writable(file))
		return ERR_READ_ONLY;
	if ((fields & (FUSE_SET_ATTR_MODE | FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID)) != 0)
		return ERR_NOT_PERMITTED;
	if ((fields & FUSE_SET_ATTR_SIZE) != 0) {
		if (kind->writer == NULL || kind->writer->resize == NULL)
			return OK;
		TRY(kind->writer->resize(&file->base, file->writer, (uint64_t)stat->st_size));
	} else if (kind->touch != NULL) {
		TRY(kind->touch(&file->base));
	} else {
		return OK;
	}
	virtual_file_forget(file);
	return OK;
}

static void file_destroy(struct node *node)
{
	struct virtual_file *file = file_of(node);
	buffer_free(&file->request);
	buffer_free(&file->text);
	free(file);
}

static const struct node_ops file_ops = {
	.destroy = file_destroy,
	.describe = file_describe,
	.update = file_update,
	.open = virtual_handle_open,
};

enum error virtual_file_create(struct fs *fs, const struct virtual_kind *kind,
			       struct bytes argument, struct node **node)
{
	struct virtual_node *made =
		virtual_create(fs, kind, argument, &file_ops, sizeof(struct virtual_file));
	if (made == NULL)
		return ERR_NO_MEMORY;
	made->revision = mvcc_revision(fs->mvcc);
	file_of(&made->node)->time = clock_now(CLOCK_REALTIME);
	*node = &made->node;
	return OK;
}
