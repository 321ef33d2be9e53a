/* Each call opens the source's value afresh and cuts it short, so the last one has it whole. */
#include "fs/tree/reflink.h"

/*
 * Whether the file's bytes before `offset`, with zeros past its end, are known to be the
 * source's.
 */
static enum error starts_alike(const struct open_file *file, struct content *source, uint64_t blob,
			       uint64_t offset, bool *alike)
{
	const uint64_t size = content_size(file->content);
	*alike = offset == 0 || size == 0 || (blob != 0 && blob == file->shared_blob);
	if (!*alike || offset <= size)
		return OK;
	/* A copy may skip the source's holes. */
	uint64_t data = offset;
	const enum error error = content_seek(source, size, false, &data);
	*alike = error == ERR_PAST_END || data >= offset;
	return error == ERR_PAST_END ? OK : error;
}

enum error file_share(struct open_file *file, struct content *source, uint64_t offset, uint64_t end,
		      struct author author)
{
	struct store *store = mvcc_store(file->inode->tree->fs->mvcc);
	struct value value;
	bool alike;
	if (content_size(file->content) > end)
		return ERR_UNSUPPORTED;
	TRY(content_seal(source, &value));
	TRY(starts_alike(file, source, value.blob, offset, &alike));
	if (!alike)
		return ERR_UNSUPPORTED;

	struct content *shared;
	TRY(file_claim_space(file, end, file->inode->attrs.xattrs.size));
	TRY(content_open(store, &value, &shared));
	/* Even at the same size, this fails if the store takes no more writes. */
	const enum error error = content_resize(shared, end);
	if (error != OK) {
		content_close(shared);
		return error;
	}
	content_close(file->content);
	file->content = shared;
	file_mark_changed(file, UNSAVED_BYTES, author);
	file->shared_blob = value.blob;
	return OK;
}
