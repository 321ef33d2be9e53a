#include "tests/model/outside.h"

#include <fcntl.h>
#include <inttypes.h>
#include <unistd.h>

#include "tests/model/content.h"
#include "tests/model/plain.h"

struct outside_change outside_observe(const struct model *model)
{
	struct outside_change change = {.revision = current_revision(),
					.plain = image_take(&model->live.plain, 0)};

	for (size_t i = 0; i < SLOTS; i++) {
		const int file = model->live.plain.slots[i].file;
		change.named[i] =
			file >= 0 && image_find_inode(&change.plain, inode_of_file(file)) != NULL;
	}
	return change;
}

struct outside_change outside_begin(struct model *model)
{
	if (!model_has(model, FEATURE_OPEN))
		close_open_files(model);
	else if (!model_has(model, FEATURE_UNSAVED))
		save_open_files(model);
	struct outside_change change = outside_observe(model);
	if (model_is_full(model) || one_in(&model->dice, model->check_period))
		change.mounted = image_take(&model->live.mounted, model->options.fields);
	return change;
}

void expect_in_history(const char *path, int plain, int64_t first)
{
	const int64_t last = current_revision();
	for (int64_t revision = first; revision <= last; revision++) {
		char old[PATH_SIZE + 32];
		FORMAT(old, "mnt/@rev/%" PRId64 "/%s", revision, path);
		if (path_has_bytes(AT_FDCWD, old, plain))
			return;
	}
	fail("what was written to the open file %s is in no revision from %" PRId64 " to %" PRId64,
	     path, first, last);
}

void outside_expect_saved(struct model *model, const struct outside_change *change,
			  const char *scope)
{
	for (size_t i = 0; i < SLOTS; i++) {
		if (!change->named[i])
			continue;
		const int file = content_reopen(model->live.plain.slots[i].file, O_RDONLY);
		const uint64_t inode = inode_of_file(file);
		for (size_t j = 0; j < change->plain.count; j++) {
			const struct entry *entry = &change->plain.entries[j];
			if (entry->status.stx_ino == inode && path_is_within(entry->path, scope)) {
				expect_in_history(entry->path, file, change->revision);
				break;
			}
		}
		REQUIRE(close(file) == 0, scope);
	}
}

static void move_slot(int root, struct slot *slot, const char *path)
{
	struct slot moved = *slot;
	const int file = openat(root, path, O_RDWR | O_NOFOLLOW);
	REQUIRE(file >= 0, path);
	moved.file = file;
	REQUIRE(slot->map == NULL || slot_map(&moved) == 0, path);
	moved.file = content_reopen(file, slot->flags);
	REQUIRE(close(file) == 0 && slot_close(slot) == 0, path);
	*slot = moved;
}

void outside_follow_inodes(struct model *model, const struct outside_change *change)
{
	struct pair *live = &model->live;
	struct image image = {0};
	for (size_t i = 0; i < SLOTS; i++) {
		if (!change->named[i] || entry_of_slot(&live->plain, i, 0).status.stx_nlink > 0)
			continue;
		if (image.count == 0)
			image = image_take(&live->mounted, model->options.fields);
		const struct entry *entry =
			image_find_inode(&image, inode_of_file(live->mounted.slots[i].file));
		if (entry == NULL || !S_ISREG(entry->status.stx_mode))
			continue;
		journal_add("(#%zu is still %s)", i, entry->path);
		move_slot(live->plain.root, &live->plain.slots[i], entry->path);
	}
	image_free(&image);
}

void outside_free(struct outside_change *change)
{
	image_free(&change->plain);
	image_free(&change->mounted);
}

void outside_end(struct model *model, struct outside_change *change, const char *when)
{
	for (size_t i = 0; i < SLOTS; i++)
		if (change->named[i] &&
		    entry_of_slot(&model->live.plain, i, 0).status.stx_nlink == 0)
			model->live.plain.slots[i].orphaned = true;
	plain_drop_implied(&model->live.plain, model->live.mounted.root);
	if (model->check_period == 1 || one_in(&model->dice, 2))
		compare_pair(&model->live, model->options.fields, when);
	outside_free(change);
}

void outside_end_refused(struct model *model, struct outside_change *change)
{
	if (change->mounted.count > 0) {
		struct image after = image_take(&model->live.mounted, model->options.fields);
		image_expect(&change->mounted, &after, model->options.fields, "after a refusal");
		image_free(&after);
	}
	compare_pair(&model->live, model->options.fields, "after a refusal");
	outside_free(change);
}
