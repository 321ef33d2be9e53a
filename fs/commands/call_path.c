/* Paths are compared as text: the daemon would wait for itself if it resolved one in its mount. */
#include "fs/commands/call_path.h"

#include "fs/history/scope.h"
#include "fs/text/scan.h"

/* Takes the first name other than "." off `*path`. It is empty if there is none. */
static struct bytes next_name(struct bytes *path)
{
	struct bytes name;
	do {
		scan_all_of(path, "/");
		name = bytes_of(path->data, bytes_find(*path, '/'));
		*path = bytes_after(*path, name.size);
	} while (bytes_equal(name, BYTES(".")));
	return name;
}

static bool strip_directory(struct bytes directory, struct bytes *path)
{
	for (struct bytes name; (name = next_name(&directory)).size > 0;)
		if (!bytes_equal(name, next_name(path)))
			return false;
	scan_all_of(path, "/");
	return true;
}

enum error call_path_has_versions(const struct call *call, struct bytes path, bool *found)
{
	const struct fs *fs = call->fs;
	struct scope scope = {0};
	bool none = true;
	enum error error = scope_parse(fs->mvcc, fs->config.prefix, path, &scope);
	if (error == OK)
		error = scope_is_small(fs->mvcc, &scope, 1, &none);
	scope_free(&scope);
	*found = !none;
	return error == ERR_NOT_FOUND ? OK : error;
}

enum error call_path(const struct call *call, struct bytes typed, struct bytes *path)
{
	if (typed.size == 0)
		return fail(ERR_INVALID, "the PATH is empty; leave it out to mean everything");
	*path = typed;
	struct bytes inside = typed;
	if (scan_one_of(path, "/") == 0 || !call->from_ctl ||
	    !strip_directory(bytes_of_string(call->fs->config.mountpoint), &inside))
		return OK;
	bool is_from_root;
	TRY(call_path_has_versions(call, *path, &is_from_root));
	if (!is_from_root)
		*path = inside;
	return OK;
}
