/*
 * Handlers for open directories. The names are taken once, when reading starts, so no change can
 * make a reader skip one or see one twice. An offset is a position among those names.
 */
#include <dirent.h>
#include <errno.h>
#include <stdlib.h>

#include "fs/commands/channel_server.h"
#include "fs/entries/entries.h"
#include "fs/handlers/request.h"
#include "store/base/numbers.h"

#define UNKNOWN_INODE UINT32_MAX
/*
 * The caller waits while the entries of the first reply are loaded, but those of each later one are
 * loaded while it goes through the one before. So the replies start small, and double.
 */
#define FIRST_REPLY_SIZE ((size_t)16 << 10)
#define REPLY_SIZE_MAX ((size_t)64 << 10)

struct open_directory {
	struct handle handle;
	struct listing listing;
	struct buffer prepared; /* held nodes, for the next reply */
	size_t reply_size;	/* the most for the next reply */
	struct channel *channel;
};

static struct open_directory *directory_of(const struct fuse_file_info *info)
{
	return CONTAINER_OF(handle_of(info), struct open_directory, handle);
}

static void release_prepared(struct open_directory *directory)
{
	struct node *const *nodes = (struct node *const *)directory->prepared.data;
	for (size_t i = 0; i < directory->prepared.size / sizeof(struct node *); i++)
		node_release(nodes[i]);
	buffer_free(&directory->prepared);
}

static enum error release_directory(struct handle *handle)
{
	struct open_directory *directory = CONTAINER_OF(handle, struct open_directory, handle);
	if (directory->channel != NULL)
		channel_close(directory->channel);
	release_prepared(directory);
	buffer_free(&directory->listing.entries);
	free(directory);
	return OK;
}

static void on_opendir(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *info)
{
	static const struct handle_ops ops = {.release = release_directory};
	struct open_directory *directory = calloc(1, sizeof *directory);
	if (directory == NULL) {
		reply_error(request, ERR_NO_MEMORY);
		return;
	}
	directory->handle.ops = &ops;
	handle_adopt(&directory->handle, node_of(request, id), info);
	if (fuse_reply_open(request, info) != 0)
		handle_close(&directory->handle);
}

static enum error take_names(struct node *node, const struct caller *caller,
			     struct listing *listing)
{
	const struct fs *fs = node->fs;
	buffer_clear(&listing->entries);
	listing_add(listing, BYTES("."), DT_DIR);
	listing_add(listing, BYTES(".."), DT_DIR);
	enum error error = node->ops->list != NULL ? node->ops->list(node, caller, listing) : OK;
	if (node == fs->root && fs->config.show_special)
		entries_list(fs, caller, listing);
	if (error == OK)
		error = buffer_status(&listing->entries);
	if (error != OK)
		buffer_free(&listing->entries);
	return error;
}

/* Adds what a lookup gives to `entry`. False if the name has gone since it was taken. */
static bool look_ahead(struct node *directory, const struct caller *caller, struct bytes name,
		       struct fuse_entry_param *entry)
{
	struct description description = {0};
	struct node *found;
	if (bytes_equal(name, BYTES(".")) &&
	    directory->ops->describe(directory, DETAIL_CHEAP, &description) == OK)
		entry->attr.st_ino = description.stat.st_ino;
	if (bytes_equal(name, BYTES(".")) || bytes_equal(name, BYTES("..")))
		return true;
	enum error error = entry_find(directory, caller, name, &found);
	if (error == OK) {
		error = entry_offer(found, entry);
		node_release(found);
	}
	/* Any other error comes again when the name is used. */
	return error != ERR_NOT_FOUND;
}

static size_t fill(fuse_req_t request, const struct open_directory *directory, size_t *position,
		   char *reply, size_t size)
{
	const struct caller caller = caller_of(request);
	const struct buffer *entries = &directory->listing.entries;
	size_t used = 0;
	while (*position + 2 < entries->size) {
		const char *name = (const char *)entries->data + *position + 1;
		struct fuse_entry_param entry = {
			.attr = {.st_ino = UNKNOWN_INODE,
				 .st_mode = (mode_t)DTTOIF(entries->data[*position])}};
		if (fuse_add_direntry_plus(request, NULL, 0, name, NULL, 0) > size - used)
			break;
		*position += strlen(name) + 2;
		if (!directory->listing.with_attributes ||
		    look_ahead(directory->handle.node, &caller, bytes_of_string(name), &entry))
			used += fuse_add_direntry_plus(request, reply + used, size - used, name,
						       &entry, (off_t)*position);
	}
	return used;
}

/*
 * Loads the nodes for the next `span` bytes of the listing, while the kernel processes the reply
 * that was just sent. This is done only in a tree: other lookups may block, and the directory could
 * be closed meanwhile.
 */
static void prepare(struct open_directory *directory, const struct caller *caller, size_t position,
		    size_t span)
{
	const struct buffer *entries = &directory->listing.entries;
	struct node *node = directory->handle.node;
	release_prepared(directory);
	if (!directory->listing.with_attributes || node->ops != node->fs->root->ops)
		return;
	for (const size_t end = position + span; position < end && position + 2 < entries->size;) {
		const struct bytes name =
			bytes_of_string((const char *)entries->data + position + 1);
		struct node *found;
		position += name.size + 2;
		if (node->ops->lookup(node, caller, name, &found) != OK)
			continue;
		buffer_append(&directory->prepared, bytes_of(&found, sizeof(struct node *)));
		if (directory->prepared.failed)
			node_release(found);
	}
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t id, size_t room, off_t offset,
			   struct fuse_file_info *info)
{
	struct open_directory *directory = directory_of(info);
	const struct caller caller = caller_of(request);
	enum error error = OK;
	if (offset == 0 || directory->listing.entries.size == 0) {
		error = take_names(node_of(request, id), &caller, &directory->listing);
		directory->reply_size = FIRST_REPLY_SIZE;
	}
	const size_t size = smaller(room, directory->reply_size);
	char *reply = error == OK ? malloc(size) : NULL;
	if (reply == NULL) {
		reply_path_error(request, error != OK ? error : ERR_NO_MEMORY);
		return;
	}
	size_t position = (size_t)offset;
	(void)fuse_reply_buf(request, reply, fill(request, directory, &position, reply, size));
	free(reply);
	directory->reply_size = smaller(2 * size, smaller(room, REPLY_SIZE_MAX));
	prepare(directory, &caller, position,
		(position - (size_t)offset) * directory->reply_size / larger(size, 1));
}

static void on_ioctl(fuse_req_t request, fuse_ino_t id, unsigned command, void *argument,
		     struct fuse_file_info *info, unsigned flags, const void *input,
		     size_t input_size, size_t output_size)
{
	(void)id, (void)argument;
	if ((flags & FUSE_IOCTL_DIR) == 0)
		(void)fuse_reply_err(request, ENOTTY);
	else
		channel_ioctl(fs_of(request), &directory_of(info)->channel, request, command,
			      bytes_of(input, input_size), output_size);
}

void add_directory_handlers(struct fuse_lowlevel_ops *table)
{
	table->opendir = on_opendir;
	table->readdirplus = on_readdirplus;
	table->ioctl = on_ioctl;
}
