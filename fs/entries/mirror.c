/* From a name in a mirrored directory to the keys that it stands for. */
#include "fs/entries/mirror.h"

struct mirror mirror_of(const struct virtual_node *directory, const struct virtual_kind *entry)
{
	struct fs *fs = directory->node.fs;
	const bool is_root = directory->kind == entry;
	return (struct mirror){fs, is_root ? fs->config.prefix : directory->argument, is_root};
}

bool mirror_has_bare(const struct mirror *mirror)
{
	return mirror->is_root && prefix_has_bare(mirror->prefix);
}

enum error mirror_child(const struct mirror *mirror, struct bytes name, struct buffer *prefix)
{
	if (mirror_has_bare(mirror) && bytes_equal(name, NAME_OF_BARE))
		return buffer_set(prefix, BYTES(""));
	TRY(buffer_set(prefix, mirror->prefix));
	TRY(component_of_name(mirror->fs->mvcc, NULL, name, mirror->is_root, prefix));
	if (prefix->size == 0 && !mirror->is_root)
		return ERR_NOT_FOUND; /* from @bare, it would lead back to the root */
	buffer_append_byte(prefix, '/');
	return buffer_status(prefix);
}

bool mirror_file_key(struct bytes prefix, struct bytes *key)
{
	*key = bytes_of(prefix.data, prefix.size > 0 ? prefix.size - 1 : 0);
	return key->size > 0;
}
