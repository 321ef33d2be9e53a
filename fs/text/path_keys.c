/* From a path that someone typed to the keys at and below it. */
#include "fs/text/paths.h"

/* Resolves ".", ".." and repeated slashes. Each name of the result is followed by a slash. */
static enum error normalize(struct bytes path, struct buffer *out)
{
	while (path.size > 0) {
		const struct bytes name = bytes_of(path.data, bytes_find(path, '/'));
		path = bytes_after(path, name.size < path.size ? name.size + 1 : name.size);
		if (bytes_equal(name, BYTES(".."))) {
			if (out->size == 0)
				return fail(ERR_NOT_FOUND, "the path leads out of the mount");
			do
				out->size--;
			while (out->size > 0 && out->data[out->size - 1] != '/');
		} else if (name.size > 0 && !bytes_equal(name, BYTES("."))) {
			buffer_append(out, name);
			buffer_append_byte(out, '/');
			TRY(buffer_status(out));
		}
	}
	return OK;
}

static enum error descend(struct mvcc *mvcc, struct bytes prefix, struct bytes name, bool in_root,
			  struct path_keys *keys)
{
	if (keys->file_only)
		return ERR_NOT_FOUND;
	keys->is_root = false;
	if (in_root && prefix_has_bare(prefix) && bytes_equal(name, NAME_OF_BARE)) {
		keys->bare_only = true;
		buffer_clear(&keys->below);
		return OK;
	}
	if (keys->file.size > 0 && bytes_equal(name, NAME_OF_VALUE)) {
		keys->file_only = true;
		return OK;
	}
	TRY(component_of_name(mvcc, NULL, name, in_root, &keys->below));
	if (keys->bare_only && keys->below.size == 0)
		return ERR_NOT_FOUND;
	keys->with_bare = keys->bare_only = false;
	TRY(buffer_set(&keys->file, buffer_bytes(&keys->below)));
	buffer_append_byte(&keys->below, '/');
	return buffer_status(&keys->below);
}

enum error path_keys_parse(struct mvcc *mvcc, struct bytes prefix, struct bytes path,
			   struct path_keys *keys)
{
	struct buffer names = {0};
	keys->is_root = true;
	keys->with_bare = prefix_has_bare(prefix);
	enum error error = buffer_set(&keys->below, prefix);
	if (error == OK)
		error = normalize(path, &names);
	for (struct bytes rest = buffer_bytes(&names); error == OK && rest.size > 0;) {
		const struct bytes name = bytes_of(rest.data, bytes_find(rest, '/'));
		error = descend(mvcc, prefix, name, rest.size == names.size, keys);
		rest = bytes_after(rest, name.size + 1);
	}
	buffer_free(&names);
	return error;
}

bool path_keys_hold(const struct path_keys *keys, struct bytes key)
{
	if (keys->is_root && bytes_has_prefix(key, buffer_bytes(&keys->below)) &&
	    bytes_has_prefix(bytes_after(key, keys->below.size), BYTES(LOCKS_COMPONENT "/")))
		return false;
	if (keys->with_bare)
		return !keys->bare_only || !bytes_has_prefix(key, BYTES("/"));
	if (keys->file.size > 0 && bytes_equal(key, buffer_bytes(&keys->file)))
		return true;
	return !keys->file_only && bytes_has_prefix(key, buffer_bytes(&keys->below));
}

void path_keys_free(struct path_keys *keys)
{
	buffer_free(&keys->file);
	buffer_free(&keys->below);
}
