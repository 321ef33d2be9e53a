/* Virtual directories and symlinks. */
#include "fs/virtual/virtual.h"

#include <stdlib.h>

#include "fs/virtual/virtual_file.h"
#include "fs/virtual/virtual_node.h"
#include "store/base/hash_table.h"

/*
 * A directory stays the same node for as long as it is alive. Otherwise the kernel would drop its
 * dentry at the next lookup, and getcwd(3) would fail inside it.
 */
struct virtual_directory {
	struct virtual_node base;
	struct hash_entry entry;
	bool in_root; /* its name never goes away, so the kernel may cache it */
};

struct virtual_directories {
	struct hash_table alive; /* by inode number */
};

struct virtual_link {
	struct virtual_node base; /* of the directory's kind; the argument is the target */
	uint64_t inode;
};

static struct virtual_node *virtual_of(struct node *node)
{
	return CONTAINER_OF(node, struct virtual_node, node);
}

static bool is_shared(const struct fs *fs, const struct virtual_kind *kind)
{
	return kind->shared && fs->config.share_history;
}

bool virtual_admits(const struct fs *fs, const struct virtual_kind *kind, uid_t uid)
{
	return fs_is_owner_or_root(fs, uid) || is_shared(fs, kind);
}

static void directory_destroy(struct node *node)
{
	struct virtual_directory *directory =
		CONTAINER_OF(node, struct virtual_directory, base.node);
	hash_table_remove(&node->fs->virtual_directories->alive, &directory->entry);
	free(directory);
}

static enum error directory_describe(struct node *node, enum detail detail,
				     struct description *description)
{
	(void)detail;
	const struct virtual_node *directory = virtual_of(node);
	virtual_stat(directory, S_IFDIR | (is_shared(node->fs, directory->kind) ? 0755 : 0700),
		     &description->stat);
	description->read_only = directory->kind->remove == NULL || node->fs->config.read_only;
	description->keep_entry = CONTAINER_OF(node, struct virtual_directory, base.node)->in_root;
	description->keep_attributes = true;
	return OK;
}

static enum error directory_lookup(struct node *node, const struct caller *caller,
				   struct bytes name, struct node **found)
{
	if (!virtual_admits(node->fs, virtual_of(node)->kind, caller->uid))
		return ERR_DENIED;
	return virtual_of(node)->kind->lookup(virtual_of(node), name, found);
}

static enum error directory_list(struct node *node, const struct caller *caller,
				 struct listing *listing)
{
	struct virtual_node *directory = virtual_of(node);
	if (!virtual_admits(node->fs, directory->kind, caller->uid))
		return ERR_DENIED;
	return directory->kind->list != NULL ? directory->kind->list(directory, listing) : OK;
}

static enum error directory_make(struct node *node, const struct caller *caller, struct bytes name,
				 const struct new_entry *entry, struct node **made)
{
	struct virtual_node *directory = virtual_of(node);
	if (!fs_is_owner_or_root(node->fs, caller->uid))
		return ERR_DENIED;
	if (directory->kind->make == NULL || node->fs->config.read_only)
		return ERR_READ_ONLY;
	return directory->kind->make(directory, caller, name, entry, made);
}

static enum error directory_remove(struct node *node, const struct caller *caller,
				   struct bytes name, bool is_directory)
{
	struct virtual_node *directory = virtual_of(node);
	if (!fs_is_owner_or_root(node->fs, caller->uid))
		return ERR_DENIED;
	if (directory->kind->remove == NULL || node->fs->config.read_only)
		return ERR_READ_ONLY;
	return directory->kind->remove(directory, caller, name, is_directory);
}

static const struct node_ops directory_ops = {
	.destroy = directory_destroy,
	.describe = directory_describe,
	.lookup = directory_lookup,
	.list = directory_list,
	.make = directory_make,
	.remove = directory_remove,
};

struct node *virtual_find(struct fs *fs, const struct virtual_kind *kind, struct bytes argument)
{
	struct hash_entry *entry = hash_table_first(&fs->virtual_directories->alive,
						    virtual_inode_number(kind, argument));
	for (; entry != NULL; entry = hash_table_next(entry)) {
		struct virtual_node *found =
			&CONTAINER_OF(entry, struct virtual_directory, entry)->base;
		if (found->kind == kind && bytes_equal(found->argument, argument))
			return &found->node;
	}
	return NULL;
}

enum error virtual_open(struct fs *fs, const struct virtual_kind *kind, struct bytes argument,
			struct node **node)
{
	if (kind->lookup == NULL)
		return virtual_file_create(fs, kind, argument, node);
	struct node *alive = virtual_find(fs, kind, argument);
	if (alive != NULL) {
		*node = node_hold(alive);
		return OK;
	}
	struct virtual_node *made = virtual_create(fs, kind, argument, &directory_ops,
						   sizeof(struct virtual_directory));
	if (made == NULL)
		return ERR_NO_MEMORY;
	hash_table_add(&fs->virtual_directories->alive,
		       &CONTAINER_OF(made, struct virtual_directory, base)->entry,
		       virtual_inode_number(kind, argument));
	*node = &made->node;
	return OK;
}

enum error virtual_open_in_root(struct fs *fs, const struct virtual_kind *kind, struct node **node)
{
	TRY(virtual_open(fs, kind, BYTES(""), node));
	if (kind->lookup != NULL)
		CONTAINER_OF(*node, struct virtual_directory, base.node)->in_root = true;
	return OK;
}

enum error virtual_directories_create(struct fs *fs)
{
	struct virtual_directories *directories = malloc(sizeof *directories);
	if (directories == NULL || hash_table_init(&directories->alive) != OK) {
		free(directories);
		return ERR_NO_MEMORY;
	}
	fs->virtual_directories = directories;
	return OK;
}

void virtual_directories_free(struct fs *fs)
{
	if (fs->virtual_directories != NULL)
		hash_table_free(&fs->virtual_directories->alive);
	free(fs->virtual_directories);
	fs->virtual_directories = NULL;
}

static void link_destroy(struct node *node)
{
	free(CONTAINER_OF(node, struct virtual_link, base.node));
}

static enum error link_describe(struct node *node, enum detail detail,
				struct description *description)
{
	(void)detail;
	const struct virtual_link *link = CONTAINER_OF(node, struct virtual_link, base.node);
	virtual_stat(&link->base, S_IFLNK | 0777, &description->stat);
	description->stat.st_ino = link->inode;
	description->stat.st_size = (off_t)link->base.argument.size;
	description->keep_entry = false;
	description->keep_attributes = true;
	return OK;
}

static enum error link_read(struct node *node, struct buffer *target)
{
	return buffer_set(target, virtual_of(node)->argument);
}

static const struct node_ops link_ops = {
	.destroy = link_destroy,
	.describe = link_describe,
	.read_link = link_read,
};

enum error virtual_symlink(struct virtual_node *directory, struct bytes name, struct bytes target,
			   struct node **node)
{
	struct virtual_node *made = virtual_create(directory->node.fs, directory->kind, target,
						   &link_ops, sizeof(struct virtual_link));
	if (made == NULL)
		return ERR_NO_MEMORY;
	const uint64_t hash =
		hash_bytes(name, virtual_inode_number(directory->kind, directory->argument));
	CONTAINER_OF(made, struct virtual_link, base)->inode = hash | UINT64_C(1) << 62;
	*node = &made->node;
	return OK;
}
