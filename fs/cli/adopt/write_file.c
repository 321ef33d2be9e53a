/* A stored file's bytes and holes, on their way to a disk. */
#include "fs/cli/adopt/write_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/cli/adopt/disk_attrs.h"
#include "fs/tree/open_file.h"
#include "store/disk/file.h"

#define DISK_BLOCK_SIZE 4096

static bool is_zero(const uint8_t *data, size_t size)
{
	return data[0] == 0 && memcmp(data, data + 1, size - 1) == 0;
}

/* The store knows holes only to 64 KiB, so the edges of one are found by their zeros. */
static enum error write_sparsely(int file, uint64_t offset, struct bytes data)
{
	size_t start = 0;
	for (size_t at = 0; at < data.size; at += DISK_BLOCK_SIZE) {
		const size_t size = smaller(DISK_BLOCK_SIZE, data.size - at);
		if (!is_zero(data.data + at, size))
			continue;
		if (at > start)
			TRY(file_write(file, "it", offset + start,
				       bytes_of(data.data + start, at - start)));
		start = at + size;
	}
	return start < data.size ? file_write(file, "it", offset + start, bytes_after(data, start))
				 : OK;
}

/* Moves `*offset` over a hole of the content, to its size if no data follows. */
static enum error skip_hole(struct content *content, uint64_t *offset)
{
	const enum error error = content_seek(content, *offset, false, offset);
	if (error == ERR_PAST_END)
		*offset = content_size(content);
	return error == ERR_PAST_END ? OK : error;
}

static enum error write_bytes(struct content *content, int file, uint8_t *block)
{
	const uint64_t size = content_size(content);
	const bool has_holes = content_allocated(content) < size;
	for (uint64_t offset = 0;;) {
		size_t got;
		TRY(skip_hole(content, &offset));
		TRY(content_read(content, offset, block, WRITE_BLOCK_SIZE, &got));
		if (got == 0)
			break;
		TRY(has_holes ? write_sparsely(file, offset, bytes_of(block, got))
			      : file_write(file, "it", offset, bytes_of(block, got)));
		offset += got;
	}
	return !has_holes || ftruncate(file, (off_t)size) == 0 ? OK : fail_errno("cannot write it");
}

static enum error fill(struct inode *inode, int file, uint8_t *block)
{
	struct open_file *stored;
	TRY(file_hold(inode, false, &stored));
	const enum error error = write_bytes(stored->content, file, block);
	file_release(stored);
	return error;
}

enum error stored_file_verify(struct inode *inode, struct file_blocks *blocks)
{
	struct open_file *stored;
	TRY(file_hold(inode, false, &stored));
	enum error error = OK;
	size_t got = 1;
	for (uint64_t offset = 0; error == OK && got > 0; offset += got) {
		error = skip_hole(stored->content, &offset);
		if (error == OK)
			error = content_read(stored->content, offset, blocks->stored,
					     WRITE_BLOCK_SIZE, &got);
	}
	file_release(stored);
	return error;
}

/* Returns a descriptor, or -1 and errno. */
static int create(const struct file_attrs *attrs, int directory, const char *name)
{
	if (S_ISREG(attrs->mode))
		return openat(directory, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	int result;
	if (S_ISLNK(attrs->mode)) {
		char *target = strndup((const char *)attrs->target.data, attrs->target.size);
		result = target != NULL ? symlinkat(target, directory, name) : -1;
		free(target);
	} else {
		result = mknodat(directory, name, (attrs->mode & S_IFMT) | 0600, attrs->device);
	}
	return result == 0 ? original_open(directory, name, O_PATH) : -1;
}

/* Whoever can write to the directory could have put a link to another file in its place. */
static enum error check_is_new(int file, const struct file_attrs *attrs)
{
	struct stat status;
	if (fstat(file, &status) != 0)
		return fail_errno("cannot examine it");
	return status.st_nlink == 1 && (status.st_mode & S_IFMT) == (attrs->mode & S_IFMT)
		       ? OK
		       : fail(ERR_BUSY, "another program has replaced it");
}

enum error plain_file_write(struct inode *inode, int directory, const char *name,
			    struct file_blocks *blocks, struct buffer *refusal)
{
	const int file = create(&inode->attrs, directory, name);
	if (file < 0)
		return fail_errno("cannot make it");
	enum error error = S_ISREG(inode->attrs.mode) ? fill(inode, file, blocks->stored)
						      : check_is_new(file, &inode->attrs);
	if (error == OK)
		error = disk_attrs_set(file, &inode->attrs, refusal);
	if (close(file) != 0 && error == OK)
		error = fail_errno("cannot write it");
	return error;
}

static bool has_bytes(int file, struct content *content, struct file_blocks *blocks)
{
	const uint64_t size = content_size(content);
	for (uint64_t offset = 0; offset < size;) {
		uint64_t data = offset;
		size_t got;
		if (skip_hole(content, &data) != OK)
			return false;
		if (data > offset) {
			const off_t plain = lseek(file, (off_t)offset, SEEK_DATA);
			if (plain >= 0 || errno == ENXIO)
				offset = smaller(data, plain >= 0 ? (uint64_t)plain : size);
		}
		if (content_read(content, offset, blocks->stored, WRITE_BLOCK_SIZE, &got) != OK ||
		    file_read(file, "it", offset, blocks->plain, got) != OK ||
		    memcmp(blocks->stored, blocks->plain, got) != 0)
			return false;
		offset += got;
	}
	return true;
}

static bool is_same_regular(const struct original *original, struct inode *inode,
			    struct file_blocks *blocks)
{
	struct open_file *stored;
	if ((uint64_t)original->status.st_size != inode->size ||
	    file_hold(inode, false, &stored) != OK)
		return false;
	const int file = original_open(original->directory, original->name, O_RDONLY | O_NONBLOCK);
	const bool same = file >= 0 && has_bytes(file, stored->content, blocks);
	file_close(file);
	file_release(stored);
	return same;
}

bool plain_file_has_contents(const struct original *original, struct inode *inode,
			     struct file_blocks *blocks)
{
	const struct file_attrs *attrs = &inode->attrs;
	if ((original->status.st_mode & S_IFMT) != (attrs->mode & S_IFMT))
		return false;
	if (S_ISREG(attrs->mode))
		return is_same_regular(original, inode, blocks);
	if (!S_ISLNK(attrs->mode))
		return original->status.st_rdev == attrs->device;
	const ssize_t size = readlinkat(original->directory, original->name, (char *)blocks->plain,
					WRITE_BLOCK_SIZE);
	return size >= 0 && bytes_equal(bytes_of(blocks->plain, (size_t)size), attrs->target);
}
