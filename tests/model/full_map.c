/*
 * A store through a map cannot be refused, so a full store has to fail the msync, fsync or close
 * that follows. If that succeeds, the bytes count as written. If it fails, each may be kept or
 * lost, but the mount must not both go on showing one and lose it in a sync and an unmount that
 * succeed.
 */
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "tests/model/model.h"

/* The part of a file that a map covers, at several moments. */
struct window {
	char path[PATH_SIZE]; /* empty if the file has no name */
	off_t offset;
	size_t size;
	uint8_t *before, *stored, *shown, *saved;
};

static void read_window(int root, const struct window *window, uint8_t *bytes)
{
	if (window->path[0] == '\0')
		return;
	const int file = openat(root, window->path, O_RDONLY);
	REQUIRE(file >= 0 && pread(file, bytes, window->size, window->offset) >= 0 &&
			close(file) == 0,
		window->path);
}

static struct window window_open(const struct side *plain, size_t index)
{
	const struct slot *slot = &plain->slots[index];
	const struct entry file = entry_of_slot(plain, index, 0);
	const size_t left = file.status.stx_size - (size_t)slot->map_offset;
	struct window window = {.offset = slot->map_offset,
				.size = left < slot->map_size ? left : slot->map_size};
	struct image image = image_take(plain, 0);
	const struct entry *entry = image_find_inode(&image, file.status.stx_ino);
	FORMAT(window.path, "%s", entry != NULL ? entry->path : "");
	image_free(&image);
	window.before = calloc(4, window.size);
	REQUIRE(window.before != NULL, window.path);
	window.stored = window.before + window.size;
	window.shown = window.stored + window.size;
	window.saved = window.shown + window.size;
	read_window(plain->root, &window, window.before);
	return window;
}

/* Returns whether the mount said that all was saved. */
static bool sync_and_unmount(struct model *model, struct window *window)
{
	struct shell *shell = &model->shell;
	journal_add("close all");
	/* Every descriptor of the file may report the same failure. */
	(void)side_close_files(&model->live.mounted);
	REQUIRE(side_close_files(&model->live.plain) == 0, "plain");
	bool synced = shell_run(shell, "revfs -C mnt sync") == 0;
	if (!synced && model->disk_is_full && one_in(&model->dice, 2)) {
		step_disk(model);
		synced = shell_run(shell, "revfs -C mnt sync") == 0;
	}
	read_window(model->live.mounted.root, window, window->shown);
	REQUIRE(side_close(&model->live.mounted) == 0, "mnt");
	const uint64_t daemon = status_number("pid");
	if (shell_run(shell, "revfs unmount mnt") == 0)
		return true;
	if (shell_run(shell, "fusermount3 -uq mnt; tail --pid=%ju -s 0.02 -f /dev/null",
		      (uintmax_t)daemon) != 0)
		fail("the mount cannot be ended");
	return synced;
}

static void adopt_outcome(struct model *model, struct window *window)
{
	read_window(model->live.plain.root, window, window->stored);
	const bool said_saved = sync_and_unmount(model, window);
	check_store(model);
	mount_store(model);
	if (window->path[0] == '\0')
		return;
	read_window(model->live.mounted.root, window, window->saved);
	for (size_t i = 0; i < window->size; i++) {
		const intmax_t at = window->offset + (off_t)i;
		if (window->saved[i] != window->before[i] && window->saved[i] != window->stored[i])
			fail("the byte of %s at %jd is neither the old nor the new", window->path,
			     at);
		if (said_saved && window->saved[i] != window->shown[i])
			fail("the byte of %s at %jd was shown after a sync, and never saved",
			     window->path, at);
	}
	const int file = openat(model->live.plain.root, window->path, O_WRONLY);
	REQUIRE(file >= 0 &&
			pwrite(file, window->saved, window->size, window->offset) ==
				(ssize_t)window->size &&
			close(file) == 0,
		window->path);
}

void store_when_full(struct model *model, struct call *store)
{
	static const enum call_kind endings[] = {CALL_MSYNC, CALL_FSYNC, CALL_CLOSE};
	struct pair *live = &model->live;
	const struct slot *slot = &live->plain.slots[store->slot];
	/* A load makes the map, and gives 0 if the file no longer reaches it. */
	struct call call = *store;
	call.kind = CALL_LOAD;
	if (step_call(model, live, &call) <= 0)
		return;
	struct window window = window_open(&live->plain, store->slot);
	step_call(model, live, store);

	call = (struct call){.kind = ROLL_AMONG(&model->dice, endings), .slot = store->slot};
	if (slot->flags == O_PATH)
		call.kind = CALL_MSYNC;
	call_describe(&call, "");
	const long result = call_make(&live->mounted, &call);
	const bool stale = is_stale(&live->plain, &call, result);
	REQUIRE(call_make(&live->plain, &call) == 0, "plain");
	if (result != 0 && !stale) {
		journal_append(" -> %s", strerrorname_np((int)-result));
		/* The kernel passes on ENOSPC from a writeback, and turns the rest into EIO. */
		if (!is_refusal(model, result) && result != -EIO)
			fail("that is no error for want of room");
		adopt_outcome(model, &window);
		step_compare(model);
	}
	free(window.before);
}
