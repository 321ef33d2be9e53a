#include "tests/model/content.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/model/journal.h"

#define BLOCK_SIZE 131072

static off_t smaller(off_t a, off_t b)
{
	return a < b ? a : b;
}

static off_t size_of(int file)
{
	struct stat status;
	REQUIRE(fstat(file, &status) == 0, "an open file");
	return status.st_size;
}

/* Where the next data or hole starts, or `end` if there is none before that. */
static off_t seek(int file, off_t offset, int whence, off_t end)
{
	const off_t found = lseek(file, offset, whence);
	REQUIRE(found >= 0 || errno == ENXIO, "an open file");
	return found >= 0 ? smaller(found, end) : end;
}

/* Reads one block, or up to `end`, and returns how much that is. */
static off_t read_block(int file, uint8_t block[BLOCK_SIZE], off_t offset, off_t end)
{
	const off_t size = smaller(end - offset, BLOCK_SIZE);
	const ssize_t got = pread(file, block, (size_t)size, offset);
	REQUIRE(got >= 0, "an open file");
	if (got != size)
		fail("a read at %jd ends after %zd bytes, in a file of at least %jd",
		     (intmax_t)offset, got, (intmax_t)end);
	return size;
}

off_t content_difference(int plain, int mounted)
{
	uint8_t want[BLOCK_SIZE];
	uint8_t got[BLOCK_SIZE];
	const off_t sizes[] = {size_of(plain), size_of(mounted)};
	const off_t end = smaller(sizes[0], sizes[1]);
	for (off_t at = 0; at < end; at += BLOCK_SIZE) {
		at = smaller(seek(plain, at, SEEK_DATA, end), seek(mounted, at, SEEK_DATA, end));
		const off_t size = read_block(plain, want, at, end);
		read_block(mounted, got, at, end);
		if (memcmp(want, got, (size_t)size) == 0)
			continue;
		for (off_t i = 0; i < size; i++)
			if (want[i] != got[i])
				return at + i;
	}
	return sizes[0] == sizes[1] ? -1 : end;
}

off_t content_hidden_by_hole(int plain, int mounted)
{
	uint8_t block[BLOCK_SIZE];
	const off_t end = size_of(mounted);
	for (off_t at = seek(mounted, 0, SEEK_HOLE, end); at < end;
	     at = seek(mounted, at, SEEK_HOLE, end)) {
		const off_t hole_end = seek(mounted, at, SEEK_DATA, end);
		while ((at = seek(plain, at, SEEK_DATA, hole_end)) < hole_end) {
			const off_t size = read_block(plain, block, at, hole_end);
			for (off_t i = 0; i < size; i++)
				if (block[i] != 0)
					return at + i;
			at += size;
		}
	}
	return -1;
}

void content_copy(int from, int to)
{
	uint8_t block[BLOCK_SIZE];
	const off_t end = size_of(from);
	REQUIRE(ftruncate(to, 0) == 0 && ftruncate(to, end) == 0, "a copy");
	for (off_t at = 0; (at = seek(from, at, SEEK_DATA, end)) < end;) {
		const off_t size = read_block(from, block, at, end);
		REQUIRE(pwrite(to, block, (size_t)size, at) == size, "a copy");
		at += size;
	}
}

int content_reopen(int file, int flags)
{
	char path[32];
	FORMAT(path, "/proc/self/fd/%d", file);
	const int reopened = open(path, flags);
	REQUIRE(reopened >= 0, path);
	return reopened;
}
