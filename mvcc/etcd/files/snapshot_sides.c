/* Remembers each file's newest side key while a snapshot's rows go by. */
#include "mvcc/etcd/files/snapshot_sides.h"

#include "mvcc/etcd/schema/side_key.h"

void sides_init(struct sides *sides, int64_t time_ms)
{
	*sides = (struct sides){.time_ms = time_ms, .newest = ORDERED_MAP_OF(struct row)};
}

static void free_row(void *row)
{
	row_free(row);
}

static void free_retired(struct sides *sides)
{
	for (size_t at = 0; at < sides->retired.size; at += sizeof(struct row))
		free_row(sides->retired.data + at);
	buffer_clear(&sides->retired);
}

void sides_free(struct sides *sides)
{
	free_retired(sides);
	buffer_free(&sides->retired);
	ordered_map_free(&sides->newest, free_row);
}

static enum error remember(struct sides *sides, const struct record *record)
{
	struct bytes subject;
	if (!side_key_subject(record->key, &subject))
		return OK;
	struct row *row = ordered_map_add(&sides->newest, subject);
	if (row == NULL)
		return ERR_NO_MEMORY;
	buffer_append(&sides->retired, bytes_of(row, sizeof *row));
	TRY(buffer_status(&sides->retired));
	*row = (struct row){0};
	return row_set(row, record);
}

enum error sides_attach(struct sides *sides, struct record *records, size_t count)
{
	free_retired(sides);
	/* Within a revision the side keys come after the files, so they are read ahead. */
	for (size_t i = 0, ahead = 0; i < count; i++) {
		for (; ahead < count && records[ahead].at.main == records[i].at.main; ahead++)
			TRY(remember(sides, &records[ahead]));
		const struct row *side = ordered_map_find(&sides->newest, records[i].key);
		if (side != NULL && !records[i].tombstone)
			side_key_apply(&records[i], &side->record, sides->time_ms);
	}
	return OK;
}
