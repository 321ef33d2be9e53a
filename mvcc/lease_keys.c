/* Which keys are attached to which lease. */
#include "mvcc/lease_keys.h"

#include "store/base/byte_list.h"

void attachments_free(struct attachments *attachments)
{
	ordered_map_free(&attachments->pairs, NULL);
	buffer_free(&attachments->unsettled);
	buffer_free(&attachments->scratch);
}

/* Leaves the pair in `scratch`. */
static enum error attach(struct attachments *attachments, int64_t lease, struct bytes key)
{
	struct number_key id;
	TRY(buffer_set(&attachments->scratch, number_key(&id, lease)));
	buffer_append(&attachments->scratch, key);
	TRY(buffer_status(&attachments->scratch));
	return ordered_map_add(&attachments->pairs, buffer_bytes(&attachments->scratch)) != NULL
		       ? OK
		       : ERR_NO_MEMORY;
}

enum error attachments_load(struct attachments *attachments, struct index *index)
{
	struct index_cursor cursor = {.index = index, .scope = INDEX_LEASED};
	enum error error = index_seek(&cursor, BYTES(""));
	while (error == OK) {
		error = attach(attachments, cursor.entry.version.lease, buffer_bytes(&cursor.key));
		if (error == OK)
			error = index_next(&cursor);
	}
	index_cursor_free(&cursor);
	return error == ERR_NOT_FOUND ? OK : error;
}

enum error attachments_stage(struct attachments *attachments, struct bytes key, int64_t old_lease,
			     int64_t new_lease)
{
	const int64_t leases[] = {old_lease, new_lease};
	for (size_t i = 0; i < COUNT_OF(leases) && old_lease != new_lease; i++) {
		if (leases[i] == 0)
			continue;
		TRY(attach(attachments, leases[i], key));
		byte_list_add(&attachments->unsettled, buffer_bytes(&attachments->scratch));
	}
	return OK;
}

static enum error pair_holds(struct index *index, struct bytes pair, int64_t revision, bool *holds)
{
	struct index_entry entry;
	const enum error error = index_find(index, bytes_after(pair, sizeof(struct number_key)),
					    end_of_revision(revision), &entry);
	*holds = error == OK && entry.version.lease == (int64_t)be64_load(pair.data);
	return error == ERR_NOT_FOUND ? OK : error;
}

/* A pair that stays because something failed does no harm, since listing checks each one. */
void attachments_settle(struct attachments *attachments, struct index *index)
{
	struct bytes rest =
		attachments->unsettled.failed ? BYTES("") : buffer_bytes(&attachments->unsettled);
	for (struct bytes pair; byte_list_next(&rest, &pair);) {
		bool holds;
		void *item = ordered_map_find(&attachments->pairs, pair);
		if (item != NULL && pair_holds(index, pair, REVISION_MAX, &holds) == OK && !holds)
			ordered_map_remove(&attachments->pairs, item);
	}
	buffer_free(&attachments->unsettled);
}

enum error attachments_list(const struct attachments *attachments, struct index *index,
			    int64_t revision, int64_t lease, struct buffer *found)
{
	struct number_key id;
	struct map_cursor cursor;
	const struct bytes prefix = number_key(&id, lease);
	for (const void *item = ordered_map_seek(&attachments->pairs, prefix, &cursor);
	     item != NULL; item = ordered_map_next(&cursor)) {
		const struct bytes pair = ordered_map_key(&attachments->pairs, item);
		const struct bytes key = bytes_after(pair, prefix.size);
		bool holds;
		if (!bytes_has_prefix(pair, prefix))
			break;
		TRY(pair_holds(index, pair, revision, &holds));
		if (holds)
			buffer_append(found, bytes_of(&key, sizeof key));
	}
	return buffer_status(found);
}

void attachments_each_lease(const struct attachments *attachments,
			    void (*visit)(void *context, int64_t id), void *context)
{
	struct map_cursor cursor;
	const void *item = ordered_map_seek(&attachments->pairs, BYTES(""), &cursor);
	while (item != NULL) {
		struct number_key next;
		const uint64_t id = be64_load(ordered_map_key(&attachments->pairs, item).data);
		visit(context, (int64_t)id);
		item = id < UINT64_MAX
			       ? ordered_map_seek(&attachments->pairs,
						  number_key(&next, (int64_t)(id + 1)), &cursor)
			       : NULL;
	}
}
