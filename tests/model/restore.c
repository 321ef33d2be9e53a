/* Restoring the whole tree, or one path, from a remembered revision. */
#include <fcntl.h>
#include <inttypes.h>
#include <unistd.h>

#include "tests/model/outside.h"
#include "tests/model/plain.h"

/* A name outside `scope` that was a hard link to `path` in `image`, or NULL. */
static const char *link_outside(const struct image *image, const char *path, const char *scope)
{
	const struct entry *entry = image_find(image, path);
	for (size_t i = 0; entry != NULL && i < image->count; i++)
		if (image->entries[i].status.stx_ino == entry->status.stx_ino &&
		    !path_is_within(image->entries[i].path, scope))
			return image->entries[i].path;
	return NULL;
}

static void expect_same_file(int root, const char *restored, const char *kept)
{
	struct stat want;
	struct stat got;
	REQUIRE(fstatat(root, restored, &want, AT_SYMLINK_NOFOLLOW) == 0 &&
			fstatat(root, kept, &got, AT_SYMLINK_NOFOLLOW) == 0,
		restored);
	bool same = want.st_mode == got.st_mode && want.st_size == got.st_size;
	if (same && S_ISREG(want.st_mode)) {
		const int file = openat(root, restored, O_RDONLY);
		REQUIRE(file >= 0, restored);
		same = path_has_bytes(root, kept, file);
		REQUIRE(close(file) == 0, restored);
	}
	if (!same)
		fail("%s differed from the revision, and is still a link to %s", restored, kept);
}

/*
 * A file that is as it was gets no new version, so it can stay linked to names outside the scope.
 */
static void keep_links(struct model *model, const struct outside_change *change, const char *scope)
{
	const int root = model->live.plain.root;
	for (size_t i = 0; i < change->plain.count; i++) {
		const char *path = change->plain.entries[i].path;
		const char *other = path_is_within(path, scope)
					    ? link_outside(&change->plain, path, scope)
					    : NULL;
		struct stat inside;
		struct stat outside;
		if (other == NULL ||
		    fstatat(model->live.mounted.root, path, &inside, AT_SYMLINK_NOFOLLOW) != 0 ||
		    fstatat(model->live.mounted.root, other, &outside, AT_SYMLINK_NOFOLLOW) != 0 ||
		    inside.st_ino != outside.st_ino)
			continue;
		expect_same_file(root, path, other);
		REQUIRE(unlinkat(root, path, 0) == 0 && linkat(root, other, root, path, 0) == 0,
			path);
	}
}

static bool meets_symlink(const struct image *image, const char *path)
{
	for (size_t i = 0; i < image->count; i++)
		if (S_ISLNK(image->entries[i].status.stx_mode) &&
		    path_is_within(path, image->entries[i].path))
			return true;
	return false;
}

/* Returns 0, a negative errno, or 1 for any other failure of the command. */
static long restore(struct model *model, const struct image *tree, int64_t revision,
		    const char *scope)
{
	const bool whole = strcmp(scope, ".") == 0;
	/* The command follows the symlinks of the live tree, and @ctl does not. */
	if (!one_in(&model->dice, 3) || meets_symlink(tree, scope))
		return control("restore %" PRId64 " %s", revision, whole ? "" : scope);
	if (shell_run(&model->shell, "revfs -C mnt restore %" PRId64 " %s", revision,
		      whole ? "" : scope) == 0)
		return 0;
	if (command_was_refused(model, &model->shell))
		return -ENOSPC;
	return strstr(model->shell.output, "did not exist") != NULL ? -ENOENT : 1;
}

static void restore_from(struct model *model, const struct snapshot *snapshot)
{
	/* Keys whose lease has ended are left out, which tests/history checks. */
	if (snapshot->lease != 0 && snapshot->lease != model->lease)
		return;
	struct side copy;
	char scope[PATH_SIZE] = ".";
	snapshot_open_copy(snapshot, &copy);
	if (!one_in(&model->dice, 3))
		choose_path(model, &copy, scope);
	struct image then = image_take(&copy, 0);
	const bool existed = image_find(&then, scope) != NULL;

	struct outside_change change = outside_begin(model);
	const long result = restore(model, &change.plain, snapshot->revision, scope);
	if (result != (existed ? 0 : -ENOENT) && !is_refusal(model, result))
		fail(existed ? "the restore failed" : "the restore should fail with ENOENT");
	if (result == 0) {
		outside_expect_saved(model, &change, scope);
		plain_make_parents(model->live.plain.root, scope, &then);
		plain_remove(model->live.plain.root, scope);
		plain_copy(&copy, model->live.plain.root, scope);
		keep_links(model, &change, scope);
		outside_follow_inodes(model, &change);
		outside_end(model, &change, "after the restore");
	} else {
		outside_end_refused(model, &change);
	}
	image_free(&then);
	REQUIRE(side_close(&copy) == 0, scope);
}

void step_restore(struct model *model)
{
	if (model->snapshot_count > 0)
		restore_from(model, &model->snapshots[roll(&model->dice, model->snapshot_count)]);
}

/* An `rm -r` by mistake, a look at what is left, and a restore. */
void step_undo_removal(struct model *model)
{
	char scope[PATH_SIZE];
	step_snapshot(model);
	choose_path(model, &model->live.plain, scope);
	struct image image = image_take(&model->live.plain, 0);
	for (size_t i = image.count; i-- > 0;) {
		const struct entry *entry = &image.entries[i];
		struct call call = {.kind = S_ISDIR(entry->status.stx_mode) ? CALL_RMDIR
									    : CALL_UNLINK};
		FORMAT(call.path, "%s", entry->path);
		if (path_is_within(entry->path, scope))
			step_call(model, &model->live, &call);
	}
	image_free(&image);
	step_compare(model);
	restore_from(model, &model->snapshots[model->snapshot_count - 1]);
}
