/* Which keys are attached to which lease. */
#include "mvcc/attachments.h"

#include "mvcc/key_range.h"

struct attachment {
	struct number_key lease;
	const struct key_index *index;
};

static struct bytes attachment_key(struct attachment *key, int64_t lease,
				   const struct key_index *index)
{
	(void)number_key(&key->lease, lease);
	key->index = index;
	return bytes_of(key, sizeof *key);
}

void attachments_free(struct attachments *attachments)
{
	ordered_map_free(&attachments->pairs, NULL);
}

enum error attachments_add(struct attachments *attachments, int64_t lease,
			   const struct key_index *index)
{
	struct attachment key;
	const void *pair = ordered_map_add(&attachments->pairs, attachment_key(&key, lease, index));
	return pair != NULL ? OK : ERR_NO_MEMORY;
}

void attachments_remove(struct attachments *attachments, int64_t lease,
			const struct key_index *index)
{
	struct attachment key;
	void *pair = ordered_map_find(&attachments->pairs, attachment_key(&key, lease, index));
	if (pair != NULL)
		ordered_map_remove(&attachments->pairs, pair);
}

enum error attachments_list(const struct attachments *attachments, const struct ordered_map *keys,
			    int64_t revision, int64_t lease, struct buffer *found)
{
	struct number_key id;
	struct map_cursor cursor;
	const struct bytes prefix = number_key(&id, lease);
	for (const void *pair = ordered_map_seek(&attachments->pairs, prefix, &cursor);
	     pair != NULL; pair = ordered_map_next(&cursor)) {
		const struct bytes stored = ordered_map_key(&attachments->pairs, pair);
		if (!bytes_has_prefix(stored, prefix))
			break;
		struct attachment attachment;
		struct key_version version;
		memcpy(&attachment, stored.data, sizeof attachment);
		const struct bytes key = ordered_map_key(keys, attachment.index);
		if (key_index_find(attachment.index, revision, &version) && version.lease == lease)
			buffer_append(found, bytes_of(&key, sizeof key));
	}
	TRY(buffer_status(found));
	keys_sort((void *)found->data, found->size / sizeof(struct bytes));
	return OK;
}
