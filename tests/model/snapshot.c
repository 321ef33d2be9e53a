/*
 * Remembering revisions, and checking that each stays the tree that it was until it is compacted.
 */
#include <fcntl.h>
#include <inttypes.h>

#include "tests/model/model.h"
#include "tests/model/plain.h"

#define COPY_PATH "copy-%" PRId64

void snapshot_open_copy(const struct snapshot *snapshot, struct side *copy)
{
	char path[32];
	FORMAT(path, COPY_PATH, snapshot->revision);
	side_open(copy, path);
}

static void compare_snapshot(const struct model *model, const struct snapshot *snapshot)
{
	char path[32];
	char when[32];
	struct pair pair;
	FORMAT(path, "mnt/@rev/%" PRId64, snapshot->revision);
	FORMAT(when, "in @rev/%" PRId64, snapshot->revision);
	journal_add("compare %s", path);
	snapshot_open_copy(snapshot, &pair.plain);
	side_open(&pair.mounted, path);
	compare_pair(&pair, model->options.fields, when);

	/* Inode numbers are a snapshot's own, and so are the times of its directories. */
	unsigned fields = model->options.fields & ~BIT(FIELD_INO);
	/* A cluster keeps only the times that a program set. */
	if (model->options.etcd != NULL)
		fields &= ~TIME_FIELDS;
	struct image image = image_take(&pair.mounted, model->options.fields);
	image_expect_names(&snapshot->image, &image, when);
	for (size_t i = 0; i < image.count; i++)
		if (!S_ISDIR(image.entries[i].status.stx_mode))
			entry_expect(&snapshot->image.entries[i], &image.entries[i], fields, when);
	image_free(&image);
	REQUIRE(side_close(&pair.plain) == 0 && side_close(&pair.mounted) == 0, path);
}

static void forget_oldest(struct model *model)
{
	char path[32];
	compare_snapshot(model, &model->snapshots[0]);
	FORMAT(path, COPY_PATH, model->snapshots[0].revision);
	plain_remove(AT_FDCWD, path);
	image_free(&model->snapshots[0].image);
	memmove(model->snapshots, model->snapshots + 1,
		--model->snapshot_count * sizeof *model->snapshots);
}

void step_snapshot(struct model *model)
{
	char path[32];
	save_open_files(model);
	const int64_t revision = current_revision();
	const size_t count = model->snapshot_count;
	if (count > 0 && model->snapshots[count - 1].revision == revision)
		return;
	if (count == SNAPSHOTS_MAX)
		forget_oldest(model);
	journal_add("remember revision %" PRId64, revision);
	FORMAT(path, COPY_PATH, revision);
	plain_clone(&model->live.plain, path);
	model->snapshots[model->snapshot_count++] = (struct snapshot){
		.revision = revision,
		.image = image_take(&model->live.mounted, model->options.fields),
		.lease = lease_has_keys(model) ? model->lease : 0,
	};
}

void step_compare_snapshot(struct model *model)
{
	if (model->snapshot_count > 0)
		compare_snapshot(model,
				 &model->snapshots[roll(&model->dice, model->snapshot_count)]);
}

void compare_snapshots(struct model *model)
{
	for (size_t i = 0; i < model->snapshot_count; i++)
		compare_snapshot(model, &model->snapshots[i]);
}

void step_compact(struct model *model)
{
	const size_t index = roll(&model->dice, model->snapshot_count + 1);
	const int64_t revision = index < model->snapshot_count ? model->snapshots[index].revision
							       : current_revision();
	if (revision <= model->compacted)
		return;
	while (model->snapshot_count > 0 && model->snapshots[0].revision < revision)
		forget_oldest(model);
	if (control("compact %" PRId64, revision) != 0)
		fail("the compaction failed");
	model->compacted = revision;
}

/* It packs all that was saved, so later steps meet blocks and deltas. */
void step_defrag(struct model *model)
{
	(void)model;
	if (control("defrag") != 0)
		fail("the defrag failed");
}
