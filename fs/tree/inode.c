/* Inodes and names in memory, and the keys that they stand for. */
#include "fs/tree/inode.h"

#include <stdlib.h>

#include "fs/text/paths.h"

struct inode *inode_new(struct tree *tree)
{
	struct inode *inode = malloc(sizeof *inode);
	if (inode == NULL)
		return NULL;
	*inode = (struct inode){.tree = tree};
	node_init(&inode->node, &inode_ops, tree->fs);
	/* The root is the last to go, and takes the tree with it. */
	if (tree->root != NULL)
		node_hold(&tree->root->node);
	return inode;
}

/* The target and the extended attributes share one allocation. */
static void free_attrs(const struct file_attrs *attrs)
{
	free((void *)attrs->target.data);
}

void inode_destroy(struct node *node)
{
	struct inode *inode = inode_of(node);
	struct tree *tree = inode->tree;
	const bool is_root = inode == tree->root;
	for (struct name *name = inode->names, *next; name != NULL; name = next) {
		next = name->next;
		name_detach(name);
	}
	free_attrs(&inode->attrs);
	free(inode);
	if (is_root)
		tree_free(tree);
	else
		inode_release(tree->root);
}

enum error inode_set_attrs(struct inode *inode, const struct file_attrs *attrs)
{
	struct file_attrs own = *attrs;
	own.target.data = own.xattrs.data = NULL;
	if (own.target.size + own.xattrs.size > 0) {
		uint8_t *memory = malloc(own.target.size + own.xattrs.size);
		if (memory == NULL)
			return ERR_NO_MEMORY;
		if (own.target.size > 0)
			memcpy(memory, attrs->target.data, own.target.size);
		if (own.xattrs.size > 0)
			memcpy(memory + own.target.size, attrs->xattrs.data, own.xattrs.size);
		own.target.data = memory;
		own.xattrs.data = memory + own.target.size;
	}
	free_attrs(&inode->attrs);
	inode->attrs = own;
	return OK;
}

bool inode_is_within(const struct inode *inode, const struct inode *directory)
{
	if (inode == directory)
		return true;
	for (const struct name *name = inode->names; name != NULL; name = name->next) {
		const struct inode *above = name->directory;
		while (above != directory && above->names != NULL)
			above = above->names->directory;
		if (above == directory)
			return true;
	}
	return false;
}

bool inode_is_attached(const struct inode *inode)
{
	return inode_is_within(inode, inode->tree->root);
}

uint32_t inode_name_count(const struct inode *inode)
{
	uint32_t count = 0;
	for (const struct name *name = inode->names; name != NULL; name = name->next)
		count++;
	return count;
}

struct bytes name_encoded(const struct name *name)
{
	return bytes_of(name->text, name->encoded_size);
}

static struct bytes name_component(const struct name *name)
{
	return bytes_of(name->text + (name->escaped ? name->encoded_size : 0),
			name->component_size);
}

static uint64_t hash_of(const struct inode *directory, struct bytes encoded)
{
	return hash_bytes(encoded, (uintptr_t)directory);
}

struct name *name_find(const struct inode *directory, struct bytes encoded)
{
	const uint64_t hash = hash_of(directory, encoded);
	for (struct hash_entry *entry = hash_table_first(&directory->tree->names, hash);
	     entry != NULL; entry = hash_table_next(entry)) {
		struct name *name = CONTAINER_OF(entry, struct name, entry);
		if (name->directory == directory && bytes_equal(name_encoded(name), encoded))
			return name;
	}
	return NULL;
}

static enum error allocate_name(struct inode *directory, enum name_role role, struct bytes encoded,
				struct bytes component, struct name **made)
{
	const bool escaped = !bytes_equal(encoded, component);
	struct name *name = malloc(sizeof *name + encoded.size + (escaped ? component.size : 0));
	if (name == NULL)
		return ERR_NO_MEMORY;
	*name = (struct name){
		.directory = directory,
		.component_size = (uint32_t)component.size,
		.encoded_size = (uint8_t)encoded.size,
		.role = (uint8_t)role,
		.escaped = escaped,
	};
	memcpy(name->text, encoded.data, encoded.size);
	if (escaped && component.size > 0)
		memcpy(name->text + encoded.size, component.data, component.size);
	*made = name;
	return OK;
}

enum error name_new(struct inode *directory, struct bytes encoded, struct name **name)
{
	const struct tree *tree = directory->tree;
	const bool in_root = directory == tree->root;
	const bool in_bare = directory->names != NULL && directory->names->role == ROLE_BARE;
	if (encoded.data[0] != '@')
		return allocate_name(directory, ROLE_COMPONENT, encoded, encoded, name);
	if (in_root && prefix_has_bare(tree->fs->config.prefix) &&
	    bytes_equal(encoded, NAME_OF_BARE))
		return allocate_name(directory, ROLE_BARE, encoded, BYTES(""), name);
	if (!in_root && !in_bare && bytes_equal(encoded, NAME_OF_VALUE))
		return allocate_name(directory, ROLE_VALUE, encoded, BYTES(""), name);

	struct buffer key = {0};
	enum error error = directory_prefix(directory, &key);
	const size_t start = key.size;
	if (error == OK)
		error = component_of_name(tree->fs->mvcc, tree->view, encoded, in_root, &key);
	/* The keys that start with a slash are those outside @bare. */
	if (error == OK && in_bare && key.size == 0)
		error = ERR_NOT_FOUND;
	if (error == OK)
		error = allocate_name(directory, ROLE_COMPONENT, encoded,
				      bytes_after(buffer_bytes(&key), start), name);
	buffer_free(&key);
	return error;
}

void name_attach(struct name *name, struct inode *inode)
{
	node_hold(&name->directory->node);
	name->inode = inode;
	name->next = inode->names;
	inode->names = name;
	name->early = inode->tree->live && inode->tree->seen < mvcc_revision(inode->tree->fs->mvcc);
	LIST_INSERT_HEAD(&name->directory->entries, name, siblings);
	hash_table_add(&inode->tree->names, &name->entry,
		       hash_of(name->directory, name_encoded(name)));
}

void name_detach(struct name *name)
{
	struct inode *inode = name->inode;
	struct inode *directory = name->directory;
	struct name **link = &inode->names;
	while (*link != name)
		link = &(*link)->next;
	*link = name->next;
	LIST_REMOVE(name, siblings);
	hash_table_remove(&inode->tree->names, &name->entry);
	free(name);
	inode_release(directory);
}

/* Walks up to the root twice: once to measure the prefix, and once to fill it in from its end. */
enum error directory_prefix(const struct inode *directory, struct buffer *prefix)
{
	const struct tree *tree = directory->tree;
	const struct inode *top = directory;
	size_t size = 0;
	for (; top->names != NULL && top->names->role != ROLE_BARE; top = top->names->directory)
		size += top->names->component_size + 1;
	if (top == tree->root)
		buffer_append(prefix, tree->fs->config.prefix);
	else if (top->names == NULL)
		return ERR_NOT_FOUND;

	uint8_t *space = buffer_extend(prefix, size);
	if (space == NULL)
		return ERR_NO_MEMORY;
	for (const struct inode *at = directory; at != top; at = at->names->directory) {
		const struct bytes component = name_component(at->names);
		space[--size] = '/';
		size -= component.size;
		memcpy(space + size, component.data, component.size);
	}
	return OK;
}

enum error name_key(const struct name *name, struct buffer *key)
{
	TRY(directory_prefix(name->directory, key));
	if (name->role == ROLE_VALUE)
		key->size--;
	else
		buffer_append(key, name_component(name));
	return buffer_status(key);
}
