/* Attributes between their three forms: in a record, in an inode, and as stat(2) shows them. */
#include "fs/tree/attributes.h"

#include "fs/tree/directory.h"
#include "fs/tree/open_file.h"
#include "fs/tree/refresh.h"
#include "store/base/clock.h"

#define DEFAULT_FILE_MODE (S_IFREG | 0644)
#define DEFAULT_DIRECTORY_MODE (S_IFDIR | 0755)
#define MOUNT_OWNER UINT32_MAX /* as a stored uid or gid */
#define DIRECTORY_SIZE 4096
#define SECTOR_SIZE 512
#define PREFERRED_IO_SIZE 131072

/* The inode number of a key whose record holds none. */
uint64_t derived_file_id(struct bytes key, int64_t create_revision, bool directory)
{
	return file_id_derive(key, (uint64_t)create_revision << 1 | directory);
}

bool record_is_directory(const struct record *record)
{
	return bytes_ends_with(record->key, '/') && record->value.size == 0;
}

static struct timespec time_or(struct timespec time, struct timespec otherwise)
{
	return time.tv_nsec == UTIME_OMIT ? otherwise : time;
}

static struct file_attrs attrs_of(const struct fs *fs, const struct record *record,
				  uint32_t default_mode)
{
	const struct timespec saved =
		record->time_ms > 0 ? timespec_of_ms(record->time_ms) : fs->default_time;
	struct file_attrs attrs = record->attrs;
	/*
	 * A key that ends in a slash can be both a directory and a file, but has the attributes of
	 * only one.
	 */
	if (attrs.mode == 0 || S_ISDIR(attrs.mode) != S_ISDIR(default_mode))
		attrs = (struct file_attrs){.mode = default_mode,
					    .uid = MOUNT_OWNER,
					    .gid = MOUNT_OWNER,
					    .atime = saved,
					    .mtime = saved,
					    .ctime = saved};
	attrs.uid = attrs.uid == MOUNT_OWNER ? fs->uid : attrs.uid;
	attrs.gid = attrs.gid == MOUNT_OWNER ? fs->gid : attrs.gid;
	attrs.atime = time_or(attrs.atime, saved);
	attrs.mtime = time_or(attrs.mtime, saved);
	attrs.ctime = time_or(attrs.ctime, saved);
	if (attrs.file_id == 0)
		attrs.file_id = derived_file_id(record->key, record->create_revision,
						S_ISDIR(default_mode));
	return attrs;
}

struct file_attrs tree_file_attrs(const struct fs *fs, const struct record *record)
{
	return attrs_of(fs, record, DEFAULT_FILE_MODE);
}

struct file_attrs directory_attrs(const struct fs *fs, const struct record *record)
{
	return attrs_of(fs, record, DEFAULT_DIRECTORY_MODE);
}

struct file_attrs attrs_to_store(const struct inode *inode, const struct file_attrs *attrs)
{
	const struct tree *tree = inode->tree;
	const struct timespec of_revision = {.tv_nsec = UTIME_OMIT};
	struct file_attrs stored = *attrs;
	if (tree->upstream == NULL)
		return stored;
	stored.uid = stored.uid == tree->fs->uid ? MOUNT_OWNER : stored.uid;
	stored.gid = stored.gid == tree->fs->gid ? MOUNT_OWNER : stored.gid;
	stored.file_id = inode->own_id ? inode->stored_id : 0;
	stored.ctime = of_revision;
	if (inode->automatic_times)
		stored.atime = stored.mtime = of_revision;
	return stored;
}

void attrs_describe(const struct file_attrs *attrs, uint64_t size, uint64_t allocated,
		    uint64_t salt, struct stat *stat)
{
	if (S_ISDIR(attrs->mode))
		size = DIRECTORY_SIZE;
	else if (S_ISLNK(attrs->mode))
		size = attrs->target.size;
	const struct bytes id = bytes_of(&attrs->file_id, sizeof attrs->file_id);
	*stat = (struct stat){
		.st_ino = salt == 0 ? attrs->file_id : file_id_derive(id, salt),
		.st_mode = attrs->mode,
		.st_uid = attrs->uid,
		.st_gid = attrs->gid,
		.st_rdev = attrs->device,
		.st_size = (off_t)size,
		.st_blksize = PREFERRED_IO_SIZE,
		.st_blocks = (blkcnt_t)((allocated + SECTOR_SIZE - 1) / SECTOR_SIZE),
		.st_atim = attrs->atime,
		.st_mtim = attrs->mtime,
		.st_ctim = attrs->ctime,
	};
}

/*
 * A file in a snapshot is numbered by its version, so that backup programs skip one that has not
 * changed. A link or an unlink can keep the file revision, but it moves the ctime.
 */
static uint64_t salt_of(const struct inode *inode)
{
	const struct tree *tree = inode->tree;
	if (!tree->numbers_versions || inode_is_directory(inode))
		return tree->salt;
	const int64_t version[] = {inode->revision, inode->attrs.ctime.tv_sec,
				   inode->attrs.ctime.tv_nsec};
	return hash_bytes(bytes_of(version, sizeof version), 0) | 1;
}

enum error inode_describe(struct node *node, enum detail detail, struct description *description)
{
	struct inode *inode = inode_of(node);
	const struct tree *tree = inode->tree;
	const bool directory = inode_is_directory(inode);
	if (inode->open == NULL)
		TRY(tree_check(tree));
	if (directory && detail == DETAIL_EXACT)
		TRY(directory_summarize(inode));
	TRY(inode_settle_ctime(inode));

	const struct content *content = inode->open != NULL ? inode->open->content : NULL;
	const uint64_t size = content != NULL ? content_size(content) : inode->size;
	const uint64_t allocated = content != NULL ? content_allocated(content) : inode->allocated;
	/* A cluster keeps no holes. */
	attrs_describe(&inode->attrs, size, tree->upstream != NULL ? size : allocated,
		       salt_of(inode), &description->stat);
	if (!directory)
		description->stat.st_nlink = inode_name_count(inode);
	else if (inode->names != NULL || inode == tree->root)
		description->stat.st_nlink = 2 + (nlink_t)inode->subdirectories;
	description->keep_entry = true;
	/* A large file's blocks are known only once it is saved. */
	const bool settling = content != NULL && inode->open->unsaved != UNSAVED_NOTHING &&
			      content_size(content) > VALUE_INLINE_MAX;
	description->keep_attributes = directory ? inode->counted && inode->timed : !settling;
	description->read_only = !tree->writable;
	return OK;
}
