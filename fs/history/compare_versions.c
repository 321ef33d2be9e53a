/* Comparing the bytes and the attributes of two versions. */
#include "fs/history/compare_versions.h"

#include <stdlib.h>

#include "fs/tree/attributes.h"
#include "fs/tree/tree.h"
#include "store/base/cancel.h"

#define BLOCK_SIZE_READ ((size_t)131072)

struct file_attrs version_attrs(const struct fs *fs, const struct record *record)
{
	return record_is_directory(record) ? directory_attrs(fs, record)
					   : tree_file_attrs(fs, record);
}

/* Moves `*offset` past the holes that both have there. */
static enum error skip_shared_holes(struct content *const contents[2], uint64_t *offset)
{
	uint64_t first = content_size(contents[0]);
	for (size_t i = 0; i < 2; i++) {
		uint64_t data = first;
		const enum error error = content_seek(contents[i], *offset, false, &data);
		if (error != OK && error != ERR_PAST_END)
			return error;
		if (error == OK && data < first)
			first = data;
	}
	*offset = first;
	return OK;
}

/* `blocks` is scratch space for two blocks. */
static enum error contents_equal(struct content *const contents[2], uint8_t *blocks, bool *equal)
{
	*equal = true;
	for (uint64_t offset = 0; *equal && offset < content_size(contents[0]);
	     offset += BLOCK_SIZE_READ) {
		struct bytes read[2];
		TRY(cancel_check());
		TRY(skip_shared_holes(contents, &offset));
		for (size_t i = 0; i < 2; i++) {
			uint8_t *block = blocks + i * BLOCK_SIZE_READ;
			read[i].data = block;
			TRY(content_read(contents[i], offset, block, BLOCK_SIZE_READ,
					 &read[i].size));
		}
		*equal = bytes_equal(read[0], read[1]);
	}
	return OK;
}

static enum error blobs_equal(struct store *store, const struct value *a, const struct value *b,
			      bool *equal)
{
	struct content *contents[2] = {NULL, NULL};
	uint8_t *blocks = malloc(2 * BLOCK_SIZE_READ);
	enum error error = blocks != NULL ? content_open(store, a, &contents[0]) : ERR_NO_MEMORY;
	if (error == OK)
		error = content_open(store, b, &contents[1]);
	if (error == OK)
		error = contents_equal(contents, blocks, equal);
	for (size_t i = 0; i < 2; i++)
		if (contents[i] != NULL)
			content_close(contents[i]);
	free(blocks);
	return error;
}

static enum error values_equal(struct store *store, const struct value *a, const struct value *b,
			       enum compare_depth depth, bool *equal)
{
	if (a->blob == 0 && b->blob == 0) {
		*equal = bytes_equal(bytes_of(a->data, a->size), bytes_of(b->data, b->size));
		return OK;
	}
	*equal = a->blob == b->blob;
	/* Whether a small value is a blob is up to the packer, and must make no difference. */
	if (*equal || a->size != b->size ||
	    (depth == COMPARE_BY_RECORDS && a->size > VALUE_INLINE_MAX))
		return OK;
	return blobs_equal(store, a, b, equal);
}

/*
 * A record without a time of its own shows that of its revision, which a restore cannot bring back.
 */
static bool has_own_time(const struct record *record)
{
	return record->attrs.mode != 0 && record->attrs.mtime.tv_nsec != UTIME_OMIT;
}

enum error version_compare(const struct fs *fs, struct version_pair pair, enum compare_depth depth,
			   enum change_status *status)
{
	if (pair.before == NULL || pair.after == NULL) {
		*status = pair.after != NULL	? CHANGE_ADDED
			  : pair.before != NULL ? CHANGE_DELETED
						: CHANGE_NONE;
		return OK;
	}
	const struct file_attrs a = version_attrs(fs, pair.before);
	const struct file_attrs b = version_attrs(fs, pair.after);
	bool equal = (a.mode & S_IFMT) == (b.mode & S_IFMT) && a.device == b.device &&
		     bytes_equal(a.target, b.target);
	if (equal)
		TRY(values_equal(mvcc_store(fs->mvcc), &pair.before->value, &pair.after->value,
				 depth, &equal));
	const bool timed = has_own_time(pair.before) && has_own_time(pair.after);
	const bool same_time =
		a.mtime.tv_sec == b.mtime.tv_sec && a.mtime.tv_nsec == b.mtime.tv_nsec;
	const bool alike = a.mode == b.mode && a.uid == b.uid && a.gid == b.gid &&
			   bytes_equal(a.xattrs, b.xattrs) && (!timed || same_time);
	*status = !equal ? CHANGE_MODIFIED : alike ? CHANGE_NONE : CHANGE_ATTRIBUTES;
	return OK;
}
