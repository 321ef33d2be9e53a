/* What a program can do with a file that it has open. */
#include <fcntl.h>
#include <stdlib.h>

#include "fs/runtime/authors.h"
#include "fs/runtime/invalidation.h"
#include "fs/tree/edit.h"
#include "fs/tree/reflink.h"
#include "fs/tree/refresh.h"
#include "fs/tree/save.h"
#include "store/base/cancel.h"

struct descriptor {
	struct handle handle;
	struct open_file *file;
	struct file_writer writes; /* in the file's list if it is a writer */
	bool writer;
	bool mapper; /* it allows a writable map */
};

static struct open_file *file_of(struct handle *handle)
{
	return CONTAINER_OF(handle, struct descriptor, handle)->file;
}

static struct file_writer *writes_of(struct handle *handle)
{
	return &CONTAINER_OF(handle, struct descriptor, handle)->writes;
}

void content_reply(struct content *content, const struct held_pages *held, fuse_req_t request,
		   size_t size, off_t offset)
{
	const uint64_t end = content_size(content);
	const uint64_t left = (uint64_t)offset < end ? end - (uint64_t)offset : 0;
	size = size < left ? size : (size_t)left;
	size_t got = 0;
	uint8_t *data = malloc(size + 1);
	const enum error error = data != NULL
					 ? content_read(content, (uint64_t)offset, data, size, &got)
					 : ERR_NO_MEMORY;
	if (error == OK && held != NULL)
		held_pages_read(held, (uint64_t)offset, data, got);
	if (error != OK)
		(void)fuse_reply_err(request, errno_of(error));
	else
		(void)fuse_reply_buf(request, (const char *)data, got);
	free(data);
}

enum error content_find(struct content *content, off_t offset, bool hole, off_t *found)
{
	uint64_t position = 0;
	TRY(offset < 0 ? ERR_PAST_END : content_seek(content, (uint64_t)offset, hole, &position));
	*found = (off_t)position;
	return OK;
}

static void read_file(struct handle *handle, fuse_req_t request, size_t size, off_t offset,
		      const struct fuse_file_info *info)
{
	(void)info;
	file_forget_previous(file_of(handle));
	content_reply(file_of(handle)->content, &file_of(handle)->held, request, size, offset);
}

static enum error seek_file(struct handle *handle, off_t offset, bool hole, off_t *found)
{
	const struct open_file *file = file_of(handle);
	uint64_t position = 0;
	if (offset < 0)
		return ERR_PAST_END;
	TRY(hole ? held_pages_find_hole(&file->held, file->content, (uint64_t)offset, &position)
		 : held_pages_find_data(&file->held, file->content, (uint64_t)offset, &position));
	*found = (off_t)position;
	return OK;
}

/* A save that is waiting for the cluster must find the file as it left it. */
static enum error await_own_save(const struct open_file *file)
{
	if (file->inode->in_edit)
		cluster_lock_await(file->inode->tree);
	return tree_check_writable(file->inode->tree);
}

static enum error begin_change(const struct open_file *file)
{
	TRY(edit_lock_await(file->inode->tree));
	return await_own_save(file);
}

/* The kernel drops a page whose writeback fails, so that must not be given up. */
static enum error begin_writeback(const struct open_file *file)
{
	struct cancel *cancel = cancel_set(NULL);
	const enum error error = begin_change(file);
	(void)cancel_set(cancel);
	return error;
}

static void refuse_write(struct open_file *file, enum error why)
{
	/* `echo x >f` with no free space leaves f as it was, and not empty. */
	file->discard_on_close |=
		file->unsaved == UNSAVED_BYTES && !file->written && file->inode->revision != 0;
	/*
	 * Other machines must not see the first part of a file that is too large for the cluster.
	 */
	if (why == ERR_FILE_TOO_BIG && file->inode->tree->upstream != NULL && file->written &&
	    file->unsaved > UNSAVED_ATTRIBUTES) {
		file->discard_on_close = true;
		file->written = false;
		file_tell_writers(file, why);
	}
}

/* The program has made this write already, so it is kept; its close and fsync report the rest. */
static enum error hold_mapped_write(struct open_file *file, uint64_t offset, struct bytes data,
				    enum error refusal)
{
	file_mark_changed(file, UNSAVED_PAGES, file->author);
	file->written = true;
	if (held_pages_add(&file->held, file->content, offset, data) == OK)
		return OK;
	file->lost_pages = true;
	/* The kernel's cache must not go on showing what is lost. */
	fs_invalidate_node(file->inode->tree->fs, &file->inode->node);
	return refusal;
}

static enum error write_file(struct handle *handle, const struct caller *caller, struct bytes data,
			     off_t offset, const struct fuse_file_info *info)
{
	struct open_file *file = file_of(handle);
	struct inode *inode = file->inode;
	TRY(info->writepage ? begin_writeback(file) : begin_change(file));
	if (info->writepage)
		file_return_to_previous(file);
	if (info->writepage && file->unsaved == UNSAVED_NOTHING)
		authors_resume(inode->tree->fs, file->author.action);
	/* The kernel's idea of where the file ends may be older than a change from elsewhere. */
	const bool append = (info->flags & O_APPEND) != 0 && !info->writepage;
	const uint64_t size = content_size(file->content);
	const uint64_t start = append ? size : (uint64_t)offset;
	const bool grows = start + data.size > size;
	enum error error =
		file_claim_space(file, grows ? start + data.size : size, inode->attrs.xattrs.size);
	if (error == OK)
		error = content_write(file->content, start, data);
	writes_of(handle)->has_unsaved |= error == OK || info->writepage;
	if (error != OK && info->writepage)
		return hold_mapped_write(file, start, data, error);
	if (error != OK) {
		refuse_write(file, error);
		/*
		 * The kernel copied the bytes into its pages before it asked, and a map shows
		 * those.
		 */
		fs_invalidate_node(inode->tree->fs, &inode->node);
		return error;
	}
	held_pages_overwrite(&file->held, start, data.data, data.size);
	if (start != (uint64_t)offset || (grows && info->writepage))
		fs_invalidate_node(inode->tree->fs, &inode->node);
	file_mark_changed(file, append ? UNSAVED_APPENDS : UNSAVED_BYTES,
			  info->writepage ? file->author : caller_author(caller));
	file->written = true;
	return OK;
}

static struct content *content_of(struct handle *handle)
{
	const struct open_file *file = file_of(handle);
	return file_has_refused_pages(file) ? NULL : file->content;
}

static enum error share_range(struct handle *handle, const struct caller *caller,
			      struct handle *source, uint64_t offset, size_t *size)
{
	struct open_file *file = file_of(handle);
	TRY(begin_change(file));
	struct content *content = source->ops->content(source);
	if (content == NULL || file_has_refused_pages(file) || offset >= content_size(content))
		return ERR_UNSUPPORTED;
	if (*size > content_size(content) - offset)
		*size = (size_t)(content_size(content) - offset);
	const enum error error =
		file_share(file, content, offset, offset + *size, caller_author(caller));
	if (error != OK && error != ERR_UNSUPPORTED)
		refuse_write(file, error);
	TRY(error);
	writes_of(handle)->has_unsaved = file->written = true;
	return OK;
}

static enum error allocate_range(struct open_file *file, struct author author, int mode,
				 uint64_t offset, uint64_t size)
{
	struct content *content = file->content;
	if (offset + size > VALUE_SIZE_MAX)
		return ERR_FILE_TOO_BIG;
	const bool grows =
		(mode & FALLOC_FL_KEEP_SIZE) == 0 && offset + size > content_size(content);
	const bool zeroes = (mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE)) != 0;
	/*
	 * A write makes new chunks, so space cannot be preallocated. But a full store can be
	 * reported now.
	 */
	if ((mode & FALLOC_FL_PUNCH_HOLE) == 0) {
		struct store_status status;
		store_status(mvcc_store(file->inode->tree->fs->mvcc), &status);
		if (size > status.available + content_allocated(content))
			return status.quota != 0 ? ERR_QUOTA : ERR_NO_SPACE;
	}
	if (grows) {
		TRY(file_resize(file, offset + size, author));
		file->written = true;
	}
	if (zeroes) {
		TRY(file_claim_space_to_shrink(file, content_size(content)));
		TRY(content_punch(content, offset, size));
		held_pages_overwrite(&file->held, offset, NULL, size);
		file_mark_changed(file, UNSAVED_BYTES, author);
		file->written = true;
	}
	return OK;
}

static enum error allocate_file(struct handle *handle, const struct caller *caller, int mode,
				off_t offset, off_t size)
{
	if ((mode & ~(FALLOC_FL_KEEP_SIZE | FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE)) != 0)
		return ERR_UNSUPPORTED;
	TRY(begin_change(file_of(handle)));
	TRY(allocate_range(file_of(handle), caller_author(caller), mode, (uint64_t)offset,
			   (uint64_t)size));
	writes_of(handle)->has_unsaved |= file_of(handle)->written;
	return OK;
}

static enum error sync_file(struct handle *handle)
{
	struct open_file *file = file_of(handle);
	enum error error = file->discard_on_close && !file->written ? OK : file_save(file);
	struct file_writer *writes = writes_of(handle);
	const bool failed = error != OK;
	error = failed ? error : writes->lost;
	writes->lost = OK;
	writes->has_unsaved &= !failed;
	/* The cluster may have applied it all the same, so it must not be sent again unasked. */
	if (failed && file->inode->tree->upstream != NULL)
		file->discard_on_close =
			file->unsaved > UNSAVED_PAGES && !file_has_untold_writer(file);
	return error;
}

static bool close_saves(const struct tree *tree)
{
	return tree->live && (tree->fs->config.sync || tree->upstream != NULL);
}

static enum error flush_file(struct handle *handle)
{
	const struct open_file *file = file_of(handle);
	if (file_has_refused_pages(file))
		return sync_file(handle);
	if (!close_saves(file->inode->tree))
		return OK;
	/*
	 * The shell closes a duplicate before it writes, and saving then would make an empty
	 * version.
	 */
	return (file->written && !file->discard_on_close) || writes_of(handle)->lost != OK
		       ? sync_file(handle)
		       : OK;
}

static enum error end_writing(struct open_file *file)
{
	struct tree *tree = file->inode->tree;
	if (file->discard_on_close)
		TRY(edit_lock_await(tree));
	if (file->discard_on_close)
		return inode_revert(file->inode);
	tree->closes_waiting++;
	const enum error error = file_save(file);
	tree->closes_waiting--;
	/*
	 * No program learns of a failure here, so the file stays in the list of changed files. Only
	 * an open that wrote nothing is undone, so that a cluster's file does not stay empty on
	 * this one mount.
	 */
	if (error != OK && tree->upstream != NULL && file->writers == 0 && !file->written &&
	    file->unsaved > UNSAVED_PAGES)
		TRY(inode_revert(file->inode));
	return error;
}

static enum error release_file(struct handle *handle)
{
	struct descriptor *own = CONTAINER_OF(handle, struct descriptor, handle);
	struct open_file *file = own->file;
	file->mappers -= own->mapper;
	file->writer_left |= own->writes.has_unsaved;
	if (own->writer)
		LIST_REMOVE(&own->writes, link);
	const enum error error = own->writer && --file->writers == 0 ? end_writing(file) : OK;
	file_release(file);
	free(own);
	return error;
}

static enum error truncate_on_open(struct open_file *file, const struct caller *caller)
{
	uint32_t *mode = &file->inode->attrs.mode;
	TRY(await_own_save(file));
	/*
	 * With no free space, `echo x >f` is to leave f as it was. Emptying f still frees held
	 * pages.
	 */
	if (!file_has_refused_pages(file))
		TRY(file_claim_space(file, 0, file->inode->attrs.xattrs.size));
	TRY(file_resize(file, 0, caller_author(caller)));
	/* The kernel leaves this to us when the open truncates. */
	const uint32_t privileges = S_ISUID | ((*mode & S_IXGRP) != 0 ? S_ISGID : 0);
	if (caller->uid != 0 && (*mode & privileges) != 0) {
		*mode &= ~privileges;
		fs_invalidate_node(file->inode->tree->fs, &file->inode->node);
	}
	return OK;
}

enum error file_open_handle(struct node *node, const struct caller *caller, int flags,
			    struct handle **handle)
{
	static const struct handle_ops ops = {
		.release = release_file,
		.read = read_file,
		.write = write_file,
		.flush = flush_file,
		.sync = sync_file,
		.allocate = allocate_file,
		.seek = seek_file,
		.content = content_of,
		.share = share_range,
	};
	struct inode *inode = inode_of(node);
	const struct tree *tree = inode->tree;
	const bool truncates = (flags & O_TRUNC) != 0;
	const bool writer = (flags & O_ACCMODE) != O_RDONLY || truncates;
	if (truncates)
		TRY(edit_lock_await(inode->tree));
	TRY(writer ? tree_check_writable(tree) : tree_check(tree));

	struct descriptor *own = malloc(sizeof *own);
	if (own == NULL)
		return ERR_NO_MEMORY;
	/* It is FLUSH that has the kernel hand over mapped writes, and report their failure. */
	const bool mapper = (flags & O_ACCMODE) == O_RDWR;
	*own = (struct descriptor){
		.handle = {.ops = &ops,
			   .keep_cache = true,
			   .wants_flush = mapper || (writer && close_saves(tree))},
		.writer = writer,
		.mapper = mapper};
	enum error error = file_hold(inode, truncates, &own->file);
	if (error == OK && truncates && (error = truncate_on_open(own->file, caller)) != OK)
		file_release(own->file);
	if (error != OK) {
		free(own);
		return error;
	}
	if (writer && own->file->writers++ == 0 && own->file->unsaved == UNSAVED_NOTHING)
		file_set_author(own->file, caller_author(caller));
	if (writer)
		LIST_INSERT_HEAD(&own->file->handles, &own->writes, link);
	own->file->mappers += mapper;
	*handle = &own->handle;
	return OK;
}
