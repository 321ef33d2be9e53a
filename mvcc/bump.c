/* The revision is stored as 8 bytes, big-endian. */
#include "mvcc/bump.h"

#include "mvcc/unversioned.h"

#define BUMP_NAME BYTES("bump")

enum error bump_save(struct mvcc *mvcc, int64_t revision)
{
	uint8_t number[sizeof revision];
	be64_store(number, (uint64_t)revision);
	return unversioned_write(mvcc,
				 &(struct unversioned){UNVERSIONED_BUMP, BUMP_NAME,
						       bytes_of(number, sizeof number), false});
}

enum error bump_load(struct mvcc *mvcc, int64_t *revision)
{
	struct buffer stored = {0};
	const enum error error = unversioned_get(mvcc, UNVERSIONED_BUMP, BUMP_NAME, &stored);
	*revision = error == OK && stored.size == sizeof *revision ? (int64_t)be64_load(stored.data)
								   : 0;
	buffer_free(&stored);
	return error == ERR_NOT_FOUND ? OK : error;
}
