/* An original's bytes, holes and attributes, on their way into a store. */
#include "fs/cli/adopt/read_file.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

#include "fs/cli/adopt/disk_attrs.h"
#include "store/base/cancel.h"
#include "store/base/clock.h"
#include "store/disk/file.h"
#include "store/store.h"

/*
 * Many file systems take their times from a clock that moves in steps, so a second change in the
 * same step would leave the same ctime. A ctime in the future is from a clock that was wrong.
 */
static void await_next_ctime(struct timespec ctime)
{
	const int64_t step_ms = ctime.tv_nsec == 0 ? 1000 : 1;
	for (;;) {
		const int64_t age =
			timespec_ms(clock_now(CLOCK_REALTIME_COARSE)) - timespec_ms(ctime);
		if (age >= step_ms || age < -20)
			return;
		const struct timespec pause = timespec_of_ms(1);
		(void)nanosleep(&pause, NULL);
	}
}

static enum error await_store(struct store *store)
{
	while (!store_await_backlog(store, CANCEL_POLL_MS))
		TRY(cancel_check());
	return cancel_check();
}

/* Copies from `*offset` to `end`. If the file has shrunk, it stops short. */
static enum error copy_range(struct store *store, int file, uint64_t *offset, uint64_t end,
			     uint8_t *block, struct content *content)
{
	while (*offset < end) {
		const size_t wanted =
			smaller(end - *offset, READ_BLOCK_SIZE - *offset % READ_BLOCK_SIZE);
		const ssize_t size = pread(file, block, wanted, (off_t)*offset);
		if (size <= 0)
			return size == 0 ? OK : fail_errno("cannot read it");
		if (size > VALUE_INLINE_MAX)
			TRY(await_store(store));
		TRY(content_write(content, *offset, bytes_of(block, (size_t)size)));
		*offset += (uint64_t)size;
	}
	return OK;
}

static enum error copy_bytes(struct store *store, int file, uint64_t size, uint8_t *block,
			     struct content *content)
{
	uint64_t offset = 0;
	while (offset < size) {
		uint64_t end = size;
		if (size > VALUE_INLINE_MAX) {
			const off_t data = lseek(file, (off_t)offset, SEEK_DATA);
			if (data < 0 && errno == ENXIO)
				break;
			const off_t hole = data >= 0 ? lseek(file, data, SEEK_HOLE) : -1;
			if (hole > data) {
				offset = (uint64_t)data;
				end = smaller(size, (uint64_t)hole);
			}
		}
		TRY(copy_range(store, file, &offset, end, block, content));
		if (offset < end)
			return OK;
	}
	return content_resize(content, size);
}

static enum error read_open(struct store *store, const struct original *original, int file,
			    uint8_t *block, struct file_copy *copy)
{
	struct stat status;
	if (fstat(file, &status) != 0)
		return fail_errno("cannot examine it");
	if (!S_ISREG(status.st_mode))
		return ERR_NOT_FOUND;
	/*
	 * A write through a memory map moves the file's times only if its page was clean. This
	 * makes every page clean, so that a later write shows. It changes no byte.
	 */
	(void)sync_file_range(file, 0, 0, SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE);
	TRY(disk_xattrs_read(original, file, &copy->xattrs));
	TRY(content_open(store, &(struct value){0}, &copy->content));
	TRY(copy_bytes(store, file, (uint64_t)status.st_size, block, copy->content));
	return content_seal(copy->content, &copy->value);
}

static enum error read_regular(struct store *store, const struct original *original, uint8_t *block,
			       struct file_copy *copy)
{
	/* It may have become a FIFO. EWOULDBLOCK means that another program has a lease on it. */
	int file = original_open(original->directory, original->name, O_RDONLY | O_NONBLOCK);
	if (file < 0 && errno == EWOULDBLOCK)
		file = original_open(original->directory, original->name, O_RDONLY);
	if (file < 0)
		return original_is_gone(errno) ? ERR_NOT_FOUND : fail_errno("cannot read it");
	const enum error error = read_open(store, original, file, block, copy);
	file_close(file);
	return error;
}

static enum error read_target(const struct original *original, uint8_t *block,
			      struct buffer *target)
{
	const ssize_t size =
		readlinkat(original->directory, original->name, (char *)block, PATH_MAX);
	if (size < 0)
		return original_is_gone(errno) || errno == EINVAL ? ERR_NOT_FOUND
								  : fail_errno("cannot read it");
	return buffer_set(target, bytes_of(block, (size_t)size));
}

enum error file_copy_read(struct store *store, const struct original *original, uint8_t *block,
			  struct file_copy *copy)
{
	const struct stat *status = &original->status;
	file_copy_clear(copy);
	await_next_ctime(status->st_ctim);
	if (S_ISLNK(status->st_mode))
		TRY(read_target(original, block, &copy->target));
	TRY(S_ISREG(status->st_mode) ? read_regular(store, original, block, copy)
				     : disk_xattrs_read(original, -1, &copy->xattrs));
	copy->attrs = (struct file_attrs){.mode = status->st_mode,
					  .uid = status->st_uid,
					  .gid = status->st_gid,
					  .device = status->st_rdev,
					  .atime = status->st_atim,
					  .mtime = status->st_mtim,
					  .ctime = status->st_ctim,
					  .target = buffer_bytes(&copy->target),
					  .xattrs = buffer_bytes(&copy->xattrs)};
	return OK;
}

void file_copy_clear(struct file_copy *copy)
{
	content_close(copy->content);
	copy->content = NULL;
	copy->value = (struct value){0};
	buffer_clear(&copy->target);
}

void file_copy_free(struct file_copy *copy)
{
	file_copy_clear(copy);
	buffer_free(&copy->target);
	buffer_free(&copy->xattrs);
}
