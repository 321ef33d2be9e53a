#include "tests/model/call.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/model/content.h"
#include "tests/model/dice.h"
#include "tests/model/journal.h"

#define MAP_SIZE 393216 /* a multiple of every page size */

static long outcome(long result)
{
	return result < 0 ? -errno : result;
}

static long first_error(long first, long second)
{
	return first < 0 ? first : second;
}

void side_open(struct side *side, const char *path)
{
	side->root = open(path, O_PATH | O_DIRECTORY);
	REQUIRE(side->root >= 0, path);
	for (size_t i = 0; i < SLOTS; i++)
		side->slots[i] = (struct slot){.file = -1};
}

long slot_map(struct slot *slot)
{
	void *map = mmap(NULL, slot->map_size, PROT_READ | PROT_WRITE, MAP_SHARED, slot->file,
			 slot->map_offset);
	slot->map = map != MAP_FAILED ? map : NULL;
	return map != MAP_FAILED ? 0 : -errno;
}

static long unmap(struct slot *slot)
{
	const long result = slot->map != NULL ? outcome(munmap(slot->map, slot->map_size)) : 0;
	slot->map = NULL;
	slot->dirty = false;
	return result;
}

long slot_close(struct slot *slot)
{
	const long unmapped = unmap(slot);
	const long closed = slot->file >= 0 ? outcome(close(slot->file)) : 0;
	*slot = (struct slot){.file = -1};
	return first_error(unmapped, closed);
}

static long close_but_keep_map(struct slot *slot)
{
	const int file = slot->file;
	slot->file = content_reopen(file, O_PATH);
	slot->flags = O_PATH;
	return outcome(close(file));
}

long side_close_files(struct side *side)
{
	long result = 0;
	for (size_t i = 0; i < SLOTS; i++)
		result = first_error(result, slot_close(&side->slots[i]));
	return result;
}

long side_close(struct side *side)
{
	const long result = side_close_files(side);
	return first_error(result, outcome(close(side->root)));
}

bool side_has_dirty_map(const struct side *side)
{
	for (size_t i = 0; i < SLOTS; i++)
		if (side->slots[i].dirty)
			return true;
	return false;
}

static long checksum(const uint8_t *data, size_t size)
{
	uint32_t sum = 0;
	for (size_t i = 0; i < size; i++)
		sum = sum * 31 + data[i] + 1;
	return sum;
}

static long read_file(const struct slot *slot, const struct call *call)
{
	uint8_t data[NOISE_SIZE];
	const ssize_t size = pread(slot->file, data, call->size, call->offset);
	return size < 0 ? -errno : checksum(data, (size_t)size);
}

/* Stores or loads, within the part of the map that the file still covers. */
static long use_map(struct slot *slot, const struct call *call)
{
	struct stat status;
	if (fstat(slot->file, &status) != 0)
		return -errno;
	if (slot->map == NULL && status.st_size > 0) {
		slot->map_offset = call->offset % status.st_size / MAP_SIZE * MAP_SIZE;
		slot->map_size = MAP_SIZE;
		const long result = slot_map(slot);
		if (result < 0)
			return result;
	}
	if (slot->map == NULL || status.st_size <= slot->map_offset)
		return 0;
	const off_t left = status.st_size - slot->map_offset;
	const size_t covered = left < MAP_SIZE ? (size_t)left : MAP_SIZE;
	const size_t start = (size_t)call->offset % covered;
	const size_t size = call->size < covered - start ? call->size : covered - start;
	if (call->kind == CALL_LOAD)
		return checksum(slot->map + start, size);
	memcpy(slot->map + start, call->data, size);
	slot->dirty = true;
	return (long)size;
}

static long sync_map(struct slot *slot)
{
	slot->dirty = false;
	return slot->map != NULL ? outcome(msync(slot->map, slot->map_size, MS_SYNC)) : 0;
}

static long open_file(int root, struct slot *slot, const struct call *call)
{
	slot->file = openat(root, call->path, call->flags | O_NOFOLLOW, 0644);
	slot->flags = call->flags & (O_ACCMODE | O_APPEND);
	return slot->file < 0 ? -errno : 0;
}

static long look_up(int root, const char *path)
{
	struct stat status;
	if (fstatat(root, path, &status, AT_SYMLINK_NOFOLLOW) != 0)
		return -errno;
	return status.st_mode & S_IFMT;
}

static long truncate_path(int root, const struct call *call)
{
	char path[PATH_SIZE + 32];
	FORMAT(path, "/proc/self/fd/%d/%s", root, call->path);
	return outcome(truncate(path, call->offset));
}

static long touch(int root, const struct call *call)
{
	const struct timespec time = {(time_t)call->size, call->flags ? UTIME_NOW : 123456789};
	return outcome(
		utimensat(root, call->path, (struct timespec[]){time, time}, AT_SYMLINK_NOFOLLOW));
}

long call_make(struct side *side, const struct call *call)
{
	const int root = side->root;
	struct slot *slot = &side->slots[call->slot];
	switch (call->kind) {
	case CALL_CLOSE:
		return call->flags && slot->map != NULL ? close_but_keep_map(slot)
							: slot_close(slot);
	case CALL_WRITE:
		return outcome(pwrite(slot->file, call->data, call->size, call->offset));
	case CALL_READ:
		return read_file(slot, call);
	case CALL_RESIZE:
		return outcome(ftruncate(slot->file, call->offset));
	case CALL_PUNCH:
		return outcome(fallocate(slot->file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
					 call->offset, (off_t)call->size));
	case CALL_FSYNC:
		return outcome(call->flags ? fdatasync(slot->file) : fsync(slot->file));
	case CALL_STORE:
	case CALL_LOAD:
		return use_map(slot, call);
	case CALL_MSYNC:
		return sync_map(slot);
	case CALL_UNMAP:
		return slot->flags == O_PATH ? slot_close(slot) : unmap(slot);
	case CALL_OPEN:
		return open_file(root, slot, call);
	case CALL_LOOKUP:
		return look_up(root, call->path);
	case CALL_TRUNCATE:
		return truncate_path(root, call);
	case CALL_CHMOD:
		return outcome(fchmodat(root, call->path, (mode_t)call->flags, 0));
	case CALL_TOUCH:
		return touch(root, call);
	case CALL_MKDIR:
		return outcome(mkdirat(root, call->path, 0755));
	case CALL_RMDIR:
		return outcome(unlinkat(root, call->path, AT_REMOVEDIR));
	case CALL_UNLINK:
		return outcome(unlinkat(root, call->path, 0));
	case CALL_SYMLINK:
		return outcome(symlinkat(call->flags ? "nowhere" : "far/away", root, call->path));
	case CALL_RENAME:
		return outcome(
			renameat2(root, call->path, root, call->other, (unsigned)call->flags));
	case CALL_LINK:
		return outcome(linkat(root, call->path, root, call->other, 0));
	}
	abort();
}

static void describe_open(const struct call *call)
{
	journal_append(
		" as #%zu%s%s%s%s%s", call->slot,
		(call->flags & O_ACCMODE) == O_RDONLY ? " O_RDONLY" : "",
		call->flags & O_CREAT ? " O_CREAT" : "", call->flags & O_EXCL ? " O_EXCL" : "",
		call->flags & O_TRUNC ? " O_TRUNC" : "", call->flags & O_APPEND ? " O_APPEND" : "");
}

void call_describe(const struct call *call, const char *place)
{
	static const char *const names[] = {
		[CALL_CLOSE] = "close",	      [CALL_WRITE] = "write",	[CALL_READ] = "read",
		[CALL_RESIZE] = "ftruncate",  [CALL_PUNCH] = "punch",	[CALL_FSYNC] = "fsync",
		[CALL_STORE] = "map-store",   [CALL_LOAD] = "map-load", [CALL_MSYNC] = "msync",
		[CALL_UNMAP] = "munmap",      [CALL_OPEN] = "open",	[CALL_LOOKUP] = "lstat",
		[CALL_TRUNCATE] = "truncate", [CALL_CHMOD] = "chmod",	[CALL_TOUCH] = "touch",
		[CALL_MKDIR] = "mkdir",	      [CALL_RMDIR] = "rmdir",	[CALL_UNLINK] = "unlink",
		[CALL_SYMLINK] = "symlink",   [CALL_RENAME] = "rename", [CALL_LINK] = "link",
	};
	const enum call_kind kind = call->kind;
	if (kind < CALL_OPEN)
		journal_add("%s%s #%zu", place, names[kind], call->slot);
	else
		journal_add("%s%s %s", place, names[kind], call->path);
	if (kind >= CALL_RENAME)
		journal_append(" %s", call->other);
	if (kind == CALL_WRITE || kind == CALL_READ || kind == CALL_PUNCH || kind == CALL_STORE ||
	    kind == CALL_LOAD)
		journal_append(", %zu bytes at %jd", call->size, (intmax_t)call->offset);
	else if (kind == CALL_RESIZE || kind == CALL_TRUNCATE)
		journal_append(" to %jd", (intmax_t)call->offset);
	else if (kind == CALL_OPEN)
		describe_open(call);
	else if (kind == CALL_CHMOD)
		journal_append(" %o", (unsigned)call->flags);
	else if (kind == CALL_RENAME && call->flags != 0)
		journal_append(call->flags == RENAME_EXCHANGE ? " EXCHANGE" : " NOREPLACE");
	else if (kind == CALL_CLOSE && call->flags != 0)
		journal_append(", keeping any map");
}
