/* One version of a file, outside any tree. It keeps its chunks only while it is open. */
#include <fcntl.h>
#include <stdlib.h>

#include "fs/tree/attributes.h"
#include "fs/tree/open_file.h"

struct version {
	struct node node;
	struct row row;
};

struct version_handle {
	struct handle handle;
	struct content *content;
};

static const struct record *record_of(struct node *node)
{
	return &CONTAINER_OF(node, struct version, node)->row.record;
}

static struct version_handle *own_handle(struct handle *handle)
{
	return CONTAINER_OF(handle, struct version_handle, handle);
}

static void destroy(struct node *node)
{
	struct version *version = CONTAINER_OF(node, struct version, node);
	row_free(&version->row);
	free(version);
}

static enum error describe(struct node *node, enum detail detail, struct description *description)
{
	(void)detail;
	const struct record *record = record_of(node);
	const struct value *value = &record->value;
	const struct file_attrs attrs = tree_file_attrs(node->fs, record);
	attrs_describe(&attrs, value->size, value->blob != 0 ? value->allocated : value->size,
		       hash_bytes(record->key, (uint64_t)record->at.main) | 1, &description->stat);
	description->stat.st_nlink = 1;
	/* Its name is looked up each time, since a compaction can take it away. */
	description->keep_attributes = description->read_only = true;
	return OK;
}

static enum error read_link(struct node *node, struct buffer *target)
{
	return buffer_set(target, record_of(node)->attrs.target);
}

static enum error get_xattrs(struct node *node, struct bytes *xattrs)
{
	*xattrs = record_of(node)->attrs.xattrs;
	return OK;
}

static enum error release(struct handle *handle)
{
	content_close(own_handle(handle)->content);
	free(own_handle(handle));
	return OK;
}

static void read_version(struct handle *handle, fuse_req_t request, size_t size, off_t offset,
			 const struct fuse_file_info *info)
{
	(void)info;
	content_reply(own_handle(handle)->content, NULL, request, size, offset);
}

static enum error seek(struct handle *handle, off_t offset, bool hole, off_t *found)
{
	return content_find(own_handle(handle)->content, offset, hole, found);
}

static struct content *content_of(struct handle *handle)
{
	return own_handle(handle)->content;
}

static enum error open_version(struct node *node, const struct caller *caller, int flags,
			       struct handle **handle)
{
	static const struct handle_ops ops = {
		.release = release, .read = read_version, .seek = seek, .content = content_of};
	(void)caller;
	if ((flags & O_ACCMODE) != O_RDONLY || (flags & O_TRUNC) != 0)
		return ERR_READ_ONLY;
	struct version_handle *own = malloc(sizeof *own);
	if (own == NULL)
		return ERR_NO_MEMORY;
	own->handle = (struct handle){.ops = &ops, .keep_cache = true};
	const enum error error =
		content_open(mvcc_store(node->fs->mvcc), &record_of(node)->value, &own->content);
	if (error != OK)
		free(own);
	else
		*handle = &own->handle;
	return error;
}

bool tree_is_version(const struct node *node)
{
	return node->ops->open == open_version;
}

enum error tree_open_version(struct fs *fs, const struct record *record, struct node **node)
{
	static const struct node_ops ops = {
		.destroy = destroy,
		.describe = describe,
		.read_link = read_link,
		.open = open_version,
		.get_xattrs = get_xattrs,
	};
	struct version *version = calloc(1, sizeof *version);
	if (version == NULL)
		return ERR_NO_MEMORY;
	node_init(&version->node, &ops, fs);
	const enum error error = row_set(&version->row, record);
	if (error != OK)
		node_release(&version->node);
	else
		*node = &version->node;
	return error;
}
