/* Running out of space, under a quota or on a small disk, and getting it back. */
#include <inttypes.h>
#include <sys/mount.h>
#include <sys/statvfs.h>

#include "tests/model/model.h"

/*
 * A store that is made on a small disk gets the smallest reserve, which is the easiest to use up.
 */
#define SMALL_DISK ((uint64_t)24 << 20)
#define LARGE_DISK ((uint64_t)2 << 30)

static uint64_t choose_free_space(struct model *model)
{
	static const uint32_t sizes[] = {1, 20000, 300000, 1500000};
	return roll(&model->dice, ROLL_AMONG(&model->dice, sizes));
}

static void size_disk(uint64_t size, unsigned long flags)
{
	char options[32];
	FORMAT(options, "size=%" PRIu64, size);
	journal_add("the disk has %s", options);
	if (mount("none", "disk", "tmpfs", flags, options) != 0)
		fail("cannot mount a tmpfs: %s; run as root, or with --without disk",
		     strerror(errno));
}

void disk_create(struct model *model)
{
	REQUIRE(mkdir("disk", 0755) == 0, "disk");
	if (model_has(model, FEATURE_DISK))
		size_disk(SMALL_DISK, 0);
	mount_store(model);
	if (model_has(model, FEATURE_DISK))
		size_disk(LARGE_DISK, MS_REMOUNT);
}

void step_disk(struct model *model)
{
	if (model->disk_is_full) {
		size_disk(LARGE_DISK, MS_REMOUNT);
		model->disk_is_full = false;
		return;
	}
	/* The reserve is for what was accepted while the disk was this small. */
	save_open_files(model);
	if (control("sync") != 0)
		fail("the sync failed");
	/* The tables may still grow, and a tmpfs cannot shrink below what it holds. */
	for (uint64_t room = choose_free_space(model); !model->disk_is_full; room += 4096) {
		struct statvfs disk;
		char options[32];
		REQUIRE(statvfs("disk", &disk) == 0, "disk");
		FORMAT(options, "size=%" PRIu64,
		       (disk.f_blocks - disk.f_bfree) * disk.f_frsize + room);
		model->disk_is_full = mount("none", "disk", "tmpfs", MS_REMOUNT, options) == 0;
		REQUIRE(model->disk_is_full || errno == EINVAL, "disk");
		journal_add("the disk has %" PRIu64 " bytes left", room);
	}
}

void step_quota(struct model *model)
{
	close_open_files(model);
	if (control("sync") != 0)
		fail("the sync failed");
	const uint64_t quota = status_number("db_size_in_use") + choose_free_space(model) + 1;
	remount_with_quota(model, model->quota != 0 ? 0 : quota);
}

bool is_refusal(const struct model *model, long result)
{
	return model_is_full(model) && (result == -EDQUOT || result == -ENOSPC);
}

bool command_was_refused(const struct model *model, const struct shell *shell)
{
	static const char *const causes[] = {"quota", "disk is full", "No space"};
	for (size_t i = 0; model_is_full(model) && i < COUNT_OF(causes); i++)
		if (strstr(shell->output, causes[i]) != NULL)
			return true;
	return false;
}
