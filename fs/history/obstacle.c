/* A name that was both a file and a directory in the past, as raw keys can be, is no obstacle. */
#include "fs/history/obstacle.h"

#include "fs/history/versions.h"
#include "fs/text/escape.h"
#include "mvcc/exclusion.h"

static enum error has_directory(struct mvcc *mvcc, struct view *view, struct bytes prefix,
				bool *found)
{
	TRY(version_exists(view, prefix, found));
	return *found ? OK : version_has_children(mvcc, prefix, view_revision(view), found);
}

static enum error find_directory(struct mvcc *mvcc, struct view *past, struct view *present,
				 struct bytes prefix, bool *in_way)
{
	bool was_so = false;
	TRY(has_directory(mvcc, present, prefix, in_way));
	if (*in_way)
		TRY(has_directory(mvcc, past, prefix, &was_so));
	*in_way &= !was_so;
	return *in_way ? exclusion_covers_any(mvcc, present, prefix, in_way) : OK;
}

static enum error find_file(struct mvcc *mvcc, struct view *past, struct view *present,
			    struct bytes file, bool *in_way)
{
	bool was_so = false;
	*in_way = mvcc_is_excluded(mvcc, file);
	if (*in_way)
		TRY(version_exists(present, file, in_way));
	if (*in_way)
		TRY(version_exists(past, file, &was_so));
	*in_way &= !was_so;
	return OK;
}

static enum error refuse(const struct fs *fs, struct bytes key, const char *what)
{
	return fail(ERR_EXISTS, "%s is %s now; move it out of the way, or restore other paths",
		    SHOWN(bytes_after(key, fs->config.prefix.size)), what);
}

static enum error check_own_name(const struct fs *fs, struct view *past, struct view *present,
				 struct bytes file)
{
	struct buffer prefix = {0};
	bool in_way = false;
	buffer_append(&prefix, file);
	buffer_append_byte(&prefix, '/');
	enum error error = buffer_status(&prefix);
	if (error == OK)
		error = find_directory(fs->mvcc, past, present, buffer_bytes(&prefix), &in_way);
	buffer_free(&prefix);
	TRY(error);
	return in_way ? refuse(fs, file, "a directory with excluded files") : OK;
}

enum error obstacle_check(const struct fs *fs, struct view *past, struct view *present,
			  struct bytes key)
{
	if (!mvcc_has_exclusions(fs->mvcc) || !bytes_has_prefix(key, fs->config.prefix))
		return OK;
	for (struct bytes above = key_is_directory(key) ? key : key_parent(key);
	     above.size > fs->config.prefix.size; above = key_parent(above)) {
		const struct bytes file = bytes_of(above.data, above.size - 1);
		bool in_way;
		TRY(find_file(fs->mvcc, past, present, file, &in_way));
		if (in_way)
			return refuse(fs, file, "an excluded file");
	}
	return key_is_directory(key) ? OK : check_own_name(fs, past, present, key);
}
