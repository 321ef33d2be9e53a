/* Turning a walk over the originals into the puts and deletes of one revision. */
#include "fs/cli/adopt/intake.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>

#include "fs/cli/adopt/disk_attrs.h"
#include "fs/cli/adopt/put_queue.h"
#include "fs/text/acl.h"
#include "fs/text/escape.h"
#include "fs/text/paths.h"
#include "fs/text/xattrs.h"
#include "fs/tree/file_id.h"
#include "store/base/byte_list.h"
#include "store/base/cancel.h"
#include "store/disk/file.h"

#define KEYS_PER_SWEEP 4096

/* One name of a hard-linked file. Those wait for the end, since they are put side by side. */
struct linked_name {
	dev_t device;
	ino_t inode;
	size_t path; /* where it starts in `linked_paths` */
};

struct pass {
	struct intake *intake;
	const struct manifest *known;
	struct stat store;
	struct view *before; /* NULL if the store has never had a key */
	struct fs ids;	     /* no more of a mount than it takes to allocate inode numbers */
	struct manifest_writer manifest;
	uint64_t unchanged;
	struct buffer linked_names;
	struct buffer linked_paths;
	struct buffer key;
	struct buffer shown;
	struct row row;
	struct file_copy copy;
	struct put_queue queue;
	uint8_t block[READ_BLOCK_SIZE];
};

static void note_needs(const struct file_attrs *attrs, struct needs *needs)
{
	struct bytes rest = attrs->xattrs;
	for (struct xattr xattr; xattrs_next(&rest, &xattr);) {
		*(acl_is_name(xattr.name) ? &needs->acl : &needs->xattr) = true;
		needs->suid |= bytes_equal(xattr.name, BYTES("security.capability"));
	}
	needs->suid |= S_ISREG(attrs->mode) && (attrs->mode & (S_ISUID | S_ISGID)) != 0;
	needs->dev |= S_ISCHR(attrs->mode) || S_ISBLK(attrs->mode);
}

static enum error tally_add(struct tally *tally, struct bytes path)
{
	if (tally->count++ > 0)
		return OK;
	buffer_clear(&tally->first);
	buffer_printf(&tally->first, "%s", path.size > 0 ? SHOWN(path) : ".");
	return buffer_status(&tally->first);
}

static bool is_protected(const struct original *original)
{
	struct statx status;
	return statx(original->directory, original->name, AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT, 0,
		     &status) == 0 &&
	       (status.stx_attributes & (STATX_ATTR_IMMUTABLE | STATX_ATTR_APPEND)) != 0;
}

/* A name that a mount reserves becomes a key like any other, which the mount shows escaped. */
static enum error check_name(struct pass *pass, const struct original *original)
{
	struct intake *intake = pass->intake;
	const struct bytes name = bytes_of_string(original->name);
	const bool in_root = name.size == original->path.size;
	if (name.data[0] != '@')
		return OK;
	if (in_root && bytes_equal(name, BYTES(LOCKS_COMPONENT)))
		return fail(ERR_INVALID, "`revfs lock` keeps its keys under that name; rename it");
	buffer_clear(&pass->shown);
	name_of_component(name, in_root, &pass->shown);
	TRY(buffer_status(&pass->shown));
	if (bytes_equal(name, buffer_bytes(&pass->shown)))
		return OK;
	TRY(tally_add(&intake->escaped, original->path));
	if (intake->escaped.count == 1)
		buffer_printf(&intake->escaped.first, ", as %s", SHOWN(buffer_bytes(&pass->shown)));
	return buffer_status(&intake->escaped.first);
}

static enum error set_key(struct pass *pass, const struct original *original)
{
	TRY(buffer_set(&pass->key, pass->intake->head.prefix));
	buffer_append(&pass->key, original->path);
	if (S_ISDIR(original->status.st_mode) && original->path.size > 0)
		buffer_append_byte(&pass->key, '/');
	TRY(buffer_status(&pass->key));
	if (pass->key.size > KEY_SIZE_MAX)
		return fail(ERR_NAME_TOO_LONG, "its path is longer than the %d bytes of a key",
			    KEY_SIZE_MAX);
	return OK;
}

/* A file that is read again keeps its inode number, unless it has or had other names. */
static enum error choose_file_id(struct pass *pass, struct file_attrs *attrs)
{
	const struct file_attrs *old = &pass->row.record.attrs;
	const enum error error =
		pass->before != NULL && attrs->links == 0
			? view_get(pass->before, buffer_bytes(&pass->key), &pass->row)
			: ERR_NOT_FOUND;
	if (error != OK && error != ERR_NOT_FOUND)
		return error;
	if (error != OK || old->file_id == 0 || old->links > 1 ||
	    (old->mode & S_IFMT) != (attrs->mode & S_IFMT))
		return file_id_allocate(&pass->ids, &attrs->file_id);
	attrs->file_id = old->file_id;
	return OK;
}

/*
 * The manifest of an earlier command says nothing of a file's needs, and `eject` may have written
 * the file under another name or owner than its record has. So the first pass reads the record too.
 */
static bool is_unchanged(struct pass *pass, const struct original *original)
{
	const struct record *record = &pass->row.record;
	if (!manifest_has(pass->known, original, MATCH_EXACT))
		return false;
	if (pass->intake->passes > 0)
		return true;
	if (pass->before == NULL || set_key(pass, original) != OK ||
	    view_get(pass->before, buffer_bytes(&pass->key), &pass->row) != OK ||
	    record->lease != 0 || !disk_attrs_match(original, &record->attrs))
		return false;
	note_needs(&record->attrs, &pass->intake->needs);
	return true;
}

static enum error list_entry(struct pass *pass, const struct original *original)
{
	pass->intake->head.entries += original->path.size > 0;
	return manifest_add(&pass->manifest, original, MATCH_EXACT);
}

static enum error read_file(struct pass *pass, const struct original *original, size_t names)
{
	struct file_attrs *attrs = &pass->copy.attrs;
	TRY(set_key(pass, original));
	TRY(file_copy_read(mvcc_store(pass->intake->mvcc), original, pass->block, &pass->copy));
	note_needs(attrs, &pass->intake->needs);
	attrs->links = names > 1 ? (uint32_t)names : 0;
	return choose_file_id(pass, attrs);
}

static enum error take_original(void *context, const struct original *original)
{
	struct pass *pass = context;
	const struct stat *status = &original->status;
	TRY(cancel_check());
	if (status->st_ino == pass->store.st_ino && status->st_dev == pass->store.st_dev)
		return fail(ERR_INVALID,
			    "it is the store, by another path; keep that somewhere else");
	TRY(check_name(pass, original));
	if (is_protected(original))
		TRY(tally_add(&pass->intake->protected, original->path));
	if (status->st_nlink > 1 && !S_ISDIR(status->st_mode)) {
		const struct linked_name name = {status->st_dev, status->st_ino,
						 pass->linked_paths.size};
		buffer_append(&pass->linked_names, bytes_of(&name, sizeof name));
		buffer_append(&pass->linked_paths, original->path);
		buffer_append_byte(&pass->linked_paths, '\0');
		TRY(buffer_status(&pass->linked_names));
		return buffer_status(&pass->linked_paths);
	}
	if (is_unchanged(pass, original)) {
		pass->unchanged++;
		return list_entry(pass, original);
	}
	const enum error error = read_file(pass, original, 1);
	if (error != OK)
		return error == ERR_NOT_FOUND ? OK : error;
	TRY(put_queue_put(&pass->queue, buffer_bytes(&pass->key), &pass->copy, true));
	return list_entry(pass, original);
}

static const char *path_of(const struct pass *pass, const struct linked_name *name)
{
	return (const char *)pass->linked_paths.data + name->path;
}

/* ERR_NOT_FOUND if the name no longer leads to its file. Close `file->directory` in any case. */
static enum error find_linked(const struct pass *pass, const struct linked_name *name,
			      struct original *file)
{
	file->path = bytes_of_string(path_of(pass, name));
	file->directory =
		original_open_parent(pass->intake->root, path_of(pass, name), &file->name);
	if (file->directory < 0 ||
	    fstatat(file->directory, file->name, &file->status, AT_SYMLINK_NOFOLLOW) != 0)
		return original_is_gone(errno) ? ERR_NOT_FOUND : fail_errno("cannot examine it");
	return file->status.st_dev == name->device && file->status.st_ino == name->inode &&
			       !S_ISDIR(file->status.st_mode)
		       ? OK
		       : ERR_NOT_FOUND;
}

static enum error take_names(struct pass *pass, const struct original *file,
			     const struct linked_name *names, size_t count)
{
	struct original each = *file;
	bool unchanged = true;
	if (count < file->status.st_nlink)
		TRY(tally_add(&pass->intake->linked_outside, file->path));
	for (size_t i = 0; i < count && unchanged; i++) {
		each.path = bytes_of_string(path_of(pass, &names[i]));
		unchanged = is_unchanged(pass, &each);
	}
	if (unchanged)
		pass->unchanged += count;
	else
		TRY(read_file(pass, file, count));
	for (size_t i = 0; i < count; i++) {
		each.path = bytes_of_string(path_of(pass, &names[i]));
		TRY(set_key(pass, &each));
		if (!unchanged)
			TRY(put_queue_put(&pass->queue, buffer_bytes(&pass->key), &pass->copy,
					  i == count - 1));
		TRY(list_entry(pass, &each));
	}
	return OK;
}

/* Reads the file through the first of its names that still leads to it. */
static enum error take_linked_file(struct pass *pass, const struct linked_name *names, size_t count)
{
	TRY(cancel_check());
	for (size_t i = 0; i < count; i++) {
		struct original file;
		enum error error = find_linked(pass, &names[i], &file);
		if (error == OK)
			error = take_names(pass, &file, names + i, count - i);
		file_close(file.directory);
		if (error != ERR_NOT_FOUND)
			return error_context(error, "%s", SHOWN(file.path));
	}
	return OK;
}

static int compare_linked(const void *left, const void *right)
{
	const struct linked_name *a = left;
	const struct linked_name *b = right;
	if (a->device != b->device)
		return a->device < b->device ? -1 : 1;
	if (a->inode != b->inode)
		return a->inode < b->inode ? -1 : 1;
	return (a->path > b->path) - (a->path < b->path);
}

static enum error take_linked_files(struct pass *pass)
{
	struct linked_name *names = (void *)pass->linked_names.data;
	const size_t count = pass->linked_names.size / sizeof *names;
	if (count > 0)
		qsort(names, count, sizeof *names, compare_linked);
	for (size_t first = 0, end = 0; first < count; first = end) {
		while (end < count && names[end].device == names[first].device &&
		       names[end].inode == names[first].inode)
			end++;
		TRY(take_linked_file(pass, names + first, end - first));
	}
	return OK;
}

/* The search for keys that have no original, in steps, since a walk may not change the keyspace. */
struct sweep {
	const struct manifest *found;
	size_t prefix_size;
	size_t budget;
	struct buffer gone;   /* a byte list */
	struct buffer resume; /* the key at which the next step starts */
};

static size_t note_if_gone(void *context, const struct key_state *state)
{
	struct sweep *sweep = context;
	if (sweep->budget-- == 0) {
		buffer_append(&sweep->resume, state->key);
		return WALK_STOP;
	}
	struct bytes path = bytes_after(state->key, sweep->prefix_size);
	const bool is_directory = path.size == 0 || bytes_ends_with(path, '/');
	path.size -= is_directory && path.size > 1;
	if (!manifest_has_path(sweep->found, path, is_directory))
		byte_list_add(&sweep->gone, state->key);
	return WALK_NEXT;
}

static enum error sweep_all(struct pass *pass, struct key_range range, struct sweep *sweep)
{
	do {
		sweep->budget = KEYS_PER_SWEEP;
		buffer_clear(&sweep->gone);
		buffer_clear(&sweep->resume);
		TRY(view_walk(pass->before, range, WALK_LIVE_KEYS, note_if_gone, sweep));
		TRY(buffer_status(&sweep->gone));
		TRY(buffer_status(&sweep->resume));
		struct bytes rest = buffer_bytes(&sweep->gone);
		for (struct bytes key; byte_list_next(&rest, &key);)
			TRY(put_queue_delete(&pass->queue, key));
		TRY(buffer_set(&pass->key, buffer_bytes(&sweep->resume)));
		range.key = buffer_bytes(&pass->key);
	} while (range.key.size > 0);
	return OK;
}

static enum error delete_gone(struct pass *pass, const struct manifest *found)
{
	const struct bytes prefix = pass->intake->head.prefix;
	if (pass->before == NULL ||
	    (pass->unchanged > 0 && pass->unchanged == pass->known->row_count))
		return OK;
	struct sweep sweep = {.found = found, .prefix_size = prefix.size};
	struct buffer end = {0};
	struct key_range range;
	enum error error = key_range_of_prefix(prefix, &end, &range);
	if (error == OK)
		error = sweep_all(pass, range, &sweep);
	buffer_free(&end);
	buffer_free(&sweep.gone);
	buffer_free(&sweep.resume);
	return error;
}

static enum error run(struct pass *pass, struct manifest *found)
{
	struct intake *intake = pass->intake;
	if (stat(intake->store, &pass->store) != 0)
		return fail_errno("cannot examine %s", intake->store);
	TRY(file_ids_create(&pass->ids));
	if (pass->queue.staged.base > 1)
		TRY(view_open(intake->mvcc, VIEW_LIVE, 0, &pass->before));
	TRY(manifest_begin(intake->store, &pass->manifest));
	TRY(originals_walk(intake->root, take_original, pass));
	TRY(take_linked_files(pass));
	TRY(manifest_sort(&pass->manifest, found));
	TRY(delete_gone(pass, found));
	action_set_entries(intake->author.action, intake->head.entries);
	TRY(put_queue_publish(&pass->queue));
	/*
	 * A manifest lets `eject` remove originals, so their copies reach the disk before
	 * it does.
	 */
	TRY(mvcc_sync(intake->mvcc));
	intake->head.revision = mvcc_revision(intake->mvcc);
	return manifest_commit(&pass->manifest, found, &intake->head);
}

enum error intake_run(struct intake *intake, const struct manifest *known)
{
	struct pass *pass = calloc(1, sizeof *pass);
	if (pass == NULL)
		return ERR_NO_MEMORY;
	pass->intake = intake;
	pass->known = known;
	pass->ids.mvcc = pass->queue.mvcc = intake->mvcc;
	pass->queue.staged = (struct staged_change){.base = mvcc_revision(intake->mvcc),
						    .author = intake->author};
	intake->head.entries = 0;
	intake->escaped.count = intake->protected.count = intake->linked_outside.count = 0;

	struct manifest found = {0};
	const enum error error = run(pass, &found);
	intake->passes++;
	manifest_free(&found);
	manifest_end(&pass->manifest);
	put_queue_free(&pass->queue);
	file_copy_free(&pass->copy);
	row_free(&pass->row);
	buffer_free(&pass->shown);
	buffer_free(&pass->key);
	buffer_free(&pass->linked_paths);
	buffer_free(&pass->linked_names);
	if (pass->before != NULL)
		view_close(pass->before);
	file_ids_free(&pass->ids);
	free(pass);
	return error;
}

void intake_free(struct intake *intake)
{
	action_release(intake->author.action);
	buffer_free(&intake->escaped.first);
	buffer_free(&intake->protected.first);
	buffer_free(&intake->linked_outside.first);
}
