/* Walking a tree and a plain directory side by side. */
#include "fs/cli/adopt/write_tree.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/cli/adopt/disk_attrs.h"
#include "fs/cli/adopt/eject_marker.h"
#include "fs/cli/adopt/link_table.h"
#include "fs/cli/adopt/plain_names.h"
#include "fs/cli/adopt/prune.h"
#include "fs/cli/adopt/write_file.h"
#include "fs/cli/common/output.h"
#include "fs/text/escape.h"
#include "fs/tree/directory.h"
#include "fs/tree/lookup.h"
#include "store/disk/file.h"

struct writer {
	struct tree_writing *writing;
	struct buffer path; /* of the entry; after a failure, of the one that failed */
	struct buffer refusal;
	uint64_t deferred_count; /* of failures */
	enum error deferred;	 /* the first of them */
	struct buffer deferred_message;
	struct link_table links;
	struct file_blocks blocks;
};

/* Sets the mode to 0 if there is no such entry. */
static enum error examine(const struct buffer *path, int directory, const char *name,
			  struct original *original)
{
	*original = (struct original){directory, name, buffer_bytes(path), {0}};
	return fstatat(directory, name, &original->status, AT_SYMLINK_NOFOLLOW) == 0 ||
			       errno == ENOENT
		       ? OK
		       : fail_errno("cannot examine it");
}

static void report_refusal(struct tree_writing *writing, struct bytes path, struct buffer *refusal)
{
	if (refusal->size == 0)
		return;
	const char *text = buffer_string(refusal);
	cli_say("%s/%s lacks %s", writing->mountpoint, SHOWN(path),
		text != NULL ? text : "something");
	writing->incomplete++;
	buffer_clear(refusal);
}

/* Frees the name, unless the rename of the tree's `file` may replace what is there. */
static enum error make_way(struct writer *writer, int directory, const char *name,
			   struct inode *file)
{
	const struct pruning pruning = {writer->writing->known, &writer->path, NULL};
	struct original original;
	TRY(examine(&writer->path, directory, name, &original));
	if (original.status.st_mode == 0)
		return OK;
	if (file == NULL || S_ISDIR(original.status.st_mode)) {
		TRY(prune(&pruning, directory, name));
		return set_aside(directory, name);
	}
	/*
	 * With the original's ctime, the tree's file is the copy that adopt made. If the two
	 * differ, the original was written through a memory map, which on tmpfs moves no time.
	 */
	const bool is_superseded = !time_is_same(original.status.st_ctim, file->attrs.ctime) &&
				   manifest_vouches_for(pruning.known, &original);
	return is_superseded || plain_file_has_contents(&original, file, &writer->blocks)
		       ? OK
		       : set_aside(directory, name);
}

static bool link_to(const struct writer *writer, const struct placed_file *first, int directory)
{
	const char *name;
	const int from = original_open_parent(writer->writing->directory, first->path, &name);
	const bool linked =
		from >= 0 && linkat(from, name, directory, writer->writing->temporary, 0) == 0;
	const int number = errno;
	file_close(from);
	errno = number;
	return linked;
}

static enum error make_temporary(struct writer *writer, struct inode *file,
				 const struct placed_file *first, int directory)
{
	if (first != NULL) {
		if (link_to(writer, first, directory))
			return OK;
		if (errno == ENOSPC || errno == EDQUOT || errno == EIO)
			return fail_errno("cannot link it");
		buffer_printf(&writer->refusal, "its hard link to %s (%s)",
			      SHOWN(bytes_of_string(first->path)), strerror(errno));
	}
	return plain_file_write(file, directory, writer->writing->temporary, &writer->blocks,
				&writer->refusal);
}

static enum error replace(struct writer *writer, struct inode *file,
			  const struct placed_file *first, int directory, const char *name)
{
	const char *temporary = writer->writing->temporary;
	enum error error = make_temporary(writer, file, first, directory);
	if (error == ERR_NOT_PERMITTED &&
	    (S_ISCHR(file->attrs.mode) || S_ISBLK(file->attrs.mode))) {
		buffer_printf(&writer->refusal, "its device node, which only root can make");
		return make_way(writer, directory, name, NULL);
	}
	if (error == OK)
		error = make_way(writer, directory, name, file);
	if (error == OK && renameat(directory, temporary, directory, name) != 0)
		error = fail_errno("cannot give it its name");
	if (error != OK)
		(void)unlinkat(directory, temporary, 0);
	return error;
}

static bool can_stay(struct writer *writer, const struct original *original, struct inode *file,
		     const struct placed_file *first)
{
	if (original->status.st_mode == 0)
		return false;
	if (first != NULL)
		return placed_file_is(first, &original->status);
	return !link_table_has_inode(&writer->links, &original->status) &&
	       disk_attrs_match(original, &file->attrs) &&
	       plain_file_has_contents(original, file, &writer->blocks);
}

static void restore_atime(const struct original *original, const struct file_attrs *attrs)
{
	const struct timespec times[] = {attrs->atime, {.tv_nsec = UTIME_OMIT}};
	/* Comparing a symlink reads it. Another user's file keeps the time that it has. */
	if (S_ISLNK(attrs->mode) || !time_is_same(original->status.st_atim, attrs->atime))
		(void)utimensat(original->directory, original->name, times, AT_SYMLINK_NOFOLLOW);
}

/* The files matter more than the manifest, for which the store's disk may have no room. */
static void list_as_written(struct tree_writing *writing, const struct original *original,
			    enum status_match match)
{
	if (writing->written != NULL && manifest_add(writing->written, original, match) != OK)
		writing->written = NULL;
}

static enum error place_file(struct writer *writer, struct inode *file, int directory,
			     const char *name)
{
	const bool is_linked = inode_name_count(file) > 1;
	const struct placed_file *first =
		is_linked ? link_table_find(&writer->links, file->attrs.file_id) : NULL;
	struct original original;
	TRY(examine(&writer->path, directory, name, &original));
	if (can_stay(writer, &original, file, first))
		restore_atime(&original, &file->attrs);
	else
		TRY(replace(writer, file, first, directory, name));
	TRY(examine(&writer->path, directory, name, &original));
	if (original.status.st_mode == 0)
		return OK;
	if (first == NULL && (is_linked || original.status.st_nlink > 1))
		TRY(link_table_add(&writer->links, file->attrs.file_id, &original.status,
				   original.path));
	/* Another program may have changed it already. */
	if (time_is_same(original.status.st_mtim, file->attrs.mtime))
		list_as_written(writer->writing, &original,
				is_linked || original.status.st_nlink > 1 ? MATCH_BUT_CTIME
									  : MATCH_EXACT);
	return OK;
}

static enum error set_directory_attrs(struct inode *inode, int directory, struct buffer *refusal)
{
	struct original original = {directory, ".", {0}, {0}};
	TRY(directory_summarize(inode));
	if (fstat(directory, &original.status) != 0 || !disk_attrs_match(&original, &inode->attrs))
		return disk_attrs_set(directory, &inode->attrs, refusal);
	restore_atime(&original, &inode->attrs);
	return OK;
}

static enum error fill_directory(struct writer *writer, struct inode *inode, int directory);

static enum error place_directory(struct writer *writer, struct inode *inode, int above,
				  const char *name)
{
	struct original original;
	TRY(examine(&writer->path, above, name, &original));
	if (!S_ISDIR(original.status.st_mode)) {
		TRY(make_way(writer, above, name, NULL));
		if (mkdirat(above, name, 0700) != 0)
			return fail_errno("cannot make it");
	}
	int directory;
	enum error error = open_to_change(above, name, inode->attrs.mode, &directory);
	if (error == OK)
		error = fill_directory(writer, inode, directory);
	if (error == OK)
		error = set_directory_attrs(inode, directory, &writer->refusal);
	file_close(directory);
	TRY(error);
	TRY(examine(&writer->path, above, name, &original));
	list_as_written(writer->writing, &original, MATCH_EXACT);
	return OK;
}

/*
 * Puts off a failure that concerns one entry. The others then do not stay old because of it, and
 * removing their originals may make the room that it lacked.
 */
static enum error defer_failure(struct writer *writer, enum error error)
{
	if (error != ERR_NO_SPACE && error != ERR_QUOTA && error != ERR_NOT_PERMITTED &&
	    error != ERR_DENIED)
		return error;
	buffer_clear(&writer->refusal);
	if (writer->deferred_count++ > 0)
		return OK;
	writer->deferred = error;
	buffer_printf(&writer->deferred_message, "%s: %s%s", SHOWN(buffer_bytes(&writer->path)),
		      error_message(error),
		      error == ERR_NOT_PERMITTED ? " (lsattr shows if it is immutable)" : "");
	return buffer_status(&writer->deferred_message);
}

static enum error fail_as_deferred(struct writer *writer)
{
	if (writer->deferred_count > 1)
		buffer_printf(&writer->deferred_message, ", and %" PRIu64 " more",
			      writer->deferred_count - 1);
	const char *message = buffer_string(&writer->deferred_message);
	return message != NULL ? fail(writer->deferred, "%s", message) : ERR_NO_MEMORY;
}

static bool is_marker(const struct writer *writer, const char *name)
{
	return writer->path.size == 0 && strcmp(name, EJECT_MARKER) == 0;
}

static enum error place_entry(struct writer *writer, struct inode *above, int directory,
			      const struct plain_name *name)
{
	const size_t size = writer->path.size;
	struct inode *inode;
	if (is_marker(writer, name->plain) || strcmp(name->plain, writer->writing->temporary) == 0)
		return fail(ERR_EXISTS,
			    "it needs the name %s for itself; mount the store, and rename "
			    "that file",
			    name->plain);
	TRY(path_descend(&writer->path, name->plain));
	const size_t own_size = writer->path.size;
	enum error error = inode_lookup(above, bytes_of_string(name->shown), &inode);
	if (error == OK) {
		error = inode_is_directory(inode)
				? place_directory(writer, inode, directory, name->plain)
				: place_file(writer, inode, directory, name->plain);
		inode_release(inode);
	}
	/* No later run could do better. An original of that name stays as it is. */
	if (error == ERR_CORRUPT && writer->path.size == own_size) {
		buffer_clear(&writer->refusal);
		buffer_printf(&writer->refusal, "its current version (%s)", error_message(error));
		error = buffer_status(&writer->refusal);
	}
	TRY(defer_failure(writer, error));
	report_refusal(writer->writing, buffer_bytes(&writer->path), &writer->refusal);
	writer->writing->entries++;
	writer->path.size = size;
	return OK;
}

struct level {
	struct writer *writer;
	int directory;
	struct plain_names names;
};

static enum error prune_if_extra(void *context, const char *name)
{
	struct level *level = context;
	struct writer *writer = level->writer;
	const struct pruning pruning = {writer->writing->known, &writer->path,
					writer->writing->mountpoint};
	const size_t size = writer->path.size;
	if (plain_names_have(&level->names, name) || is_marker(writer, name))
		return OK;
	TRY(path_descend(&writer->path, name));
	TRY(defer_failure(writer, prune(&pruning, level->directory, name)));
	writer->path.size = size;
	return OK;
}

static enum error fill_directory(struct writer *writer, struct inode *inode, int directory)
{
	struct level level = {.writer = writer, .directory = directory};
	(void)unlinkat(directory, writer->writing->temporary, 0);
	enum error error = plain_names_list(inode, &level.names);
	for (size_t i = 0; i < level.names.count && error == OK; i++)
		error = place_entry(writer, inode, directory, &level.names.names[i]);
	if (error == OK)
		error = names_each(directory, prune_if_extra, &level);
	plain_names_free(&level.names);
	return error;
}

enum error tree_write(struct tree_writing *writing)
{
	struct writer *writer = calloc(1, sizeof *writer);
	if (writer == NULL)
		return ERR_NO_MEMORY;
	writer->writing = writing;
	enum error error = link_table_init(&writer->links);
	if (error == OK)
		error = fill_directory(writer, writing->root, writing->directory);
	if (error != OK && writer->path.size > 0)
		(void)error_context(error, "%s", SHOWN(buffer_bytes(&writer->path)));
	if (error == OK && writer->deferred_count > 0)
		error = fail_as_deferred(writer);
	link_table_free(&writer->links);
	buffer_free(&writer->deferred_message);
	buffer_free(&writer->refusal);
	buffer_free(&writer->path);
	free(writer);
	return error;
}

/* Removing the marker takes the right to write, and moves the mtime. So those two come after it. */
static enum error finish_root(const struct tree_writing *writing, struct buffer *refusal)
{
	const struct inode *root = writing->root;
	const struct timespec times[] = {root->attrs.atime, root->attrs.mtime};
	const bool is_writable = geteuid() == 0 || (root->attrs.mode & S_IRWXU) == S_IRWXU;
	/*
	 * A root that has no record shows defaults, which are no reason to change the
	 * directory's.
	 */
	if (root->revision != 0 && is_writable)
		TRY(disk_attrs_set(writing->directory, &root->attrs, refusal));
	TRY(eject_marker_remove(writing->directory));
	if (root->revision != 0 && !is_writable)
		return disk_attrs_set(writing->directory, &root->attrs, refusal);
	(void)utimensat(writing->directory, ".", times, 0);
	return OK;
}

enum error tree_write_root(struct tree_writing *writing)
{
	struct buffer refusal = {0};
	enum error error = directory_summarize(writing->root);
	if (error == OK)
		error = finish_root(writing, &refusal);
	report_refusal(writing, BYTES(""), &refusal);
	buffer_free(&refusal);
	return error;
}
