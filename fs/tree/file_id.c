/* Allocating inode numbers, a block at a time. */
#include "fs/tree/file_id.h"

#include <stdlib.h>
#include <sys/random.h>

#include "mvcc/replica.h"
#include "mvcc/unversioned.h"

#define FIRST_ID 2
#define BLOCK_OF_IDS 4096

/* The numbers that are reserved and not yet used. */
struct file_ids {
	uint64_t next;
	uint64_t end;
};

enum error file_ids_create(struct fs *fs)
{
	fs->file_ids = calloc(1, sizeof *fs->file_ids);
	return fs->file_ids != NULL ? OK : ERR_NO_MEMORY;
}

void file_ids_free(struct fs *fs)
{
	free(fs->file_ids);
	fs->file_ids = NULL;
}

/*
 * The end of the block reaches the disk no later than the first record that uses a number from it.
 */
static enum error reserve_locally(struct fs *fs, uint64_t *first)
{
	struct buffer value = {0};
	uint8_t end[sizeof(uint64_t)];
	enum error error =
		unversioned_get(fs->mvcc, UNVERSIONED_FILE_IDS, NEXT_FILE_ID_NAME, &value);
	if (error == OK && value.size != sizeof end)
		error = fail(ERR_CORRUPT, "the note of the next inode number is damaged");
	*first = error == OK ? be64_load(value.data) : FIRST_ID;
	buffer_free(&value);
	if (error != ERR_NOT_FOUND)
		TRY(error);
	be64_store(end, *first + BLOCK_OF_IDS);
	return unversioned_write(fs->mvcc,
				 &(struct unversioned){.kind = UNVERSIONED_FILE_IDS,
						       .name = NEXT_FILE_ID_NAME,
						       .value = bytes_of(end, sizeof end)});
}

/*
 * Machines that share a cluster do not coordinate their numbers. Each draws blocks at random, from
 * a range so wide that a collision is unlikely.
 */
static enum error draw_at_random(uint64_t *first)
{
	if (getrandom(first, sizeof *first, 0) != (ssize_t)sizeof *first)
		return fail_errno("cannot draw an inode number");
	*first = (*first >> 3 | UINT64_C(1) << 61) / BLOCK_OF_IDS * BLOCK_OF_IDS;
	return OK;
}

enum error file_id_allocate(struct fs *fs, uint64_t *id)
{
	struct file_ids *ids = fs->file_ids;
	if (ids->next == ids->end) {
		uint64_t first;
		TRY(mvcc_upstream(fs->mvcc) != NULL ? draw_at_random(&first)
						    : reserve_locally(fs, &first));
		*ids = (struct file_ids){.next = first, .end = first + BLOCK_OF_IDS};
	}
	*id = ids->next++;
	return OK;
}
