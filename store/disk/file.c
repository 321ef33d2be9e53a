/* Whole reads, writes and flushes of the store's files. */
#include "store/disk/file.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "store/disk/directory.h"

#define STAT_BLOCK 512

/* Root must not lock the owner out of a store. Anyone else may be refused, and keeps the file. */
static void give_to_owner(int directory, int file)
{
	struct stat format;
	if (fstatat(directory, FILE_FORMAT, &format, AT_SYMLINK_NOFOLLOW) == 0 &&
	    format.st_uid != geteuid())
		(void)!fchown(file, format.st_uid, format.st_gid);
}

enum error file_open(int directory, const char *name, int flags, int *file)
{
	/* O_NONBLOCK keeps a FIFO in a file's place from hanging the open. */
	flags |= O_CLOEXEC | O_NONBLOCK;
	/* Only a file that is surely new may be given away. */
	const bool creates = (flags & O_CREAT) != 0;
	*file = openat(directory, name, creates ? flags | O_EXCL : flags, 0600);
	if (creates && *file >= 0)
		give_to_owner(directory, *file);
	else if (creates && errno == EEXIST && (flags & O_EXCL) == 0)
		*file = openat(directory, name, flags, 0600);
	if (*file >= 0)
		return OK;
	if (errno == ENOENT && !creates)
		return fail(ERR_CORRUPT, "the file %s is missing", name);
	return fail_errno("cannot open %s", name);
}

void file_close(int file)
{
	if (file >= 0)
		(void)close(file);
}

enum error file_read(int file, const char *name, uint64_t offset, void *out, size_t size)
{
	for (size_t done = 0; done < size;) {
		const ssize_t got =
			pread(file, (uint8_t *)out + done, size - done, (off_t)(offset + done));
		if (got > 0)
			done += (size_t)got;
		else if (got == 0)
			return fail(ERR_CORRUPT, "the file %s is cut short", name);
		else if (errno != EINTR)
			return fail_errno("cannot read %s", name);
	}
	return OK;
}

enum error file_write(int file, const char *name, uint64_t offset, struct bytes data)
{
	struct iovec part = {(void *)data.data, data.size};
	return file_write_parts(file, name, offset, &part, data.size > 0);
}

enum error file_write_parts(int file, const char *name, uint64_t offset, struct iovec *parts,
			    size_t count)
{
	while (count > 0) {
		const ssize_t wrote =
			count == 1 ? pwrite(file, parts->iov_base, parts->iov_len, (off_t)offset)
				   : pwritev(file, parts, (int)count, (off_t)offset);
		if (wrote < 0 && errno == EINTR)
			continue;
		if (wrote < 0)
			return fail_errno("cannot write %s", name);
		if (wrote == 0)
			return fail(ERR_IO, "cannot write %s: the disk takes nothing", name);
		size_t left = (size_t)wrote;
		offset += left;
		for (; count > 0 && left >= parts->iov_len; parts++, count--)
			left -= parts->iov_len;
		if (count > 0)
			*parts = (struct iovec){(uint8_t *)parts->iov_base + left,
						parts->iov_len - left};
	}
	return OK;
}

enum error file_flush(int file, const char *name)
{
	return fdatasync(file) == 0 ? OK : fail_errno("cannot flush %s", name);
}

enum error file_size(int file, const char *name, uint64_t *size)
{
	struct stat status;
	if (fstat(file, &status) != 0)
		return fail_errno("cannot examine %s", name);
	*size = (uint64_t)status.st_size;
	return S_ISREG(status.st_mode) ? OK : fail(ERR_CORRUPT, "%s is not a file", name);
}

bool file_peek_size(int file, uint64_t *size)
{
	struct statx status;
	if (statx(file, "", AT_EMPTY_PATH, STATX_SIZE, &status) != 0)
		return false;
	*size = status.stx_size;
	return true;
}

uint64_t file_allocated(int file)
{
	struct stat status;
	return fstat(file, &status) == 0 ? (uint64_t)status.st_blocks * STAT_BLOCK : 0;
}

uint64_t file_disk_available(int file)
{
	struct statvfs disk;
	if (fstatvfs(file, &disk) != 0)
		return 0;
	/* A file system without a size, such as ramfs, reports no blocks at all. */
	return disk.f_blocks == 0 ? UINT64_C(1) << 50 : (uint64_t)disk.f_bavail * disk.f_frsize;
}

void file_punch(int file, uint64_t offset, uint64_t size)
{
	(void)fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)offset,
			(off_t)size);
}

enum error file_erase(int file, const char *name, uint64_t offset, uint64_t size)
{
	static const uint8_t zeros[64 * KIB];
	const uint64_t end = offset + size;
	const off_t data = lseek(file, (off_t)offset, SEEK_DATA);
	if ((data < 0 ? errno == ENXIO : (uint64_t)data >= end) ||
	    fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)offset,
		      (off_t)size) == 0)
		return OK;
	for (; offset < end; offset += sizeof zeros)
		TRY(file_write(file, name, offset,
			       bytes_of(zeros, smaller(sizeof zeros, end - offset))));
	return OK;
}
