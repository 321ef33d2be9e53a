/* The added rows come last in their revision, so the files' own keep their numbers. */
#include "mvcc/etcd/files/export_hidden.h"

#include <sys/stat.h>

#include "mvcc/etcd/schema/side_key.h"

struct hidden_key {
	int64_t create_revision;
	int64_t version;
	bool is_stored; /* its newest row is the store's, and was not added here */
};

void hidden_rows_init(struct hidden_rows *rows, struct export_source source,
		      enum error (*write)(void *context, const struct record *record),
		      void *context)
{
	*rows = (struct hidden_rows){.source = source,
				     .write = write,
				     .context = context,
				     .live = ORDERED_MAP_OF(struct hidden_key)};
}

static void drop_files(struct hidden_rows *rows)
{
	struct row *files = (void *)rows->files.data;
	for (size_t i = 0; i < rows->files.size / sizeof *files; i++)
		row_free(&files[i]);
	buffer_clear(&rows->files);
}

void hidden_rows_free(struct hidden_rows *rows)
{
	drop_files(rows);
	ordered_map_free(&rows->live, NULL);
	buffer_free(&rows->files);
	buffer_free(&rows->key);
	buffer_free(&rows->value);
}

static enum error track(struct hidden_rows *rows, const struct record *record, bool is_stored)
{
	struct hidden_key *key = ordered_map_add(&rows->live, record->key);
	if (key == NULL)
		return ERR_NO_MEMORY;
	*key = (struct hidden_key){record->create_revision, record->version, is_stored};
	if (record->tombstone)
		ordered_map_remove(&rows->live, key);
	return OK;
}

/* Numbers the record, and writes it. */
static enum error add(struct hidden_rows *rows, struct record record)
{
	const struct hidden_key *before = ordered_map_find(&rows->live, record.key);
	record.at = rows->next;
	record.create_revision = before != NULL ? before->create_revision : record.at.main;
	record.version = before != NULL ? before->version + 1 : 1;
	rows->next.sub++;
	rows->added_keys += (before == NULL) - record.tombstone;
	TRY(track(rows, &record, false));
	return rows->write(rows->context, &record);
}

/* A mode of 0 if the file needs no side key. */
static struct file_attrs attrs_to_carry(const struct hidden_rows *rows, const struct record *record)
{
	struct file_attrs attrs = record->attrs;
	if (!rows->source.is_replica) {
		attrs.uid = attrs.uid == rows->source.uid ? MOUNT_OWNER : attrs.uid;
		attrs.gid = attrs.gid == rows->source.gid ? MOUNT_OWNER : attrs.gid;
		attrs.file_id = attrs.links > 1 ? attrs.file_id : 0;
		attrs.atime = attrs.mtime = attrs.ctime = (struct timespec){.tv_nsec = UTIME_OMIT};
	}
	if (record->tombstone || side_key_need(record->key, &attrs) == SIDE_NONE)
		attrs.mode = 0;
	return attrs;
}

/* Leaves the side key's name in `rows->key`. `*side` is NULL unless it is live. */
static enum error find_side(struct hidden_rows *rows, struct bytes key,
			    const struct hidden_key **side)
{
	struct key_range range;
	TRY(side_key_range((struct key_range){.key = key}, &rows->key, &range));
	*side = ordered_map_find(&rows->live, range.key);
	return OK;
}

enum error hidden_rows_note(struct hidden_rows *rows, const struct record *record)
{
	rows->next = (struct revision){record->at.main, record->at.sub + 1};
	if (key_is_hidden(record->key))
		return track(rows, record, true);
	const struct hidden_key *side;
	const struct record file = {.key = record->key,
				    .lease = record->lease,
				    .time_ms = record->time_ms,
				    .attrs = attrs_to_carry(rows, record)};
	TRY(find_side(rows, record->key, &side));
	if (side == NULL && file.attrs.mode == 0)
		return OK;
	struct row *row = buffer_extend(&rows->files, sizeof *row);
	if (row == NULL)
		return ERR_NO_MEMORY;
	*row = (struct row){0};
	return row_set(row, &file);
}

static enum error add_side(struct hidden_rows *rows, const struct record *file)
{
	const struct hidden_key *side;
	TRY(find_side(rows, file->key, &side));
	/* An imported record has no time, and its side key came with it. */
	if (side != NULL ? side->is_stored && file->time_ms == 0 : file->attrs.mode == 0)
		return OK;
	buffer_clear(&rows->value);
	side_key_encode(&file->attrs, &rows->value);
	TRY(buffer_status(&rows->value));
	return add(rows, (struct record){.key = buffer_bytes(&rows->key),
					 .value = value_of_bytes(buffer_bytes(&rows->value)),
					 .lease = file->lease,
					 .tombstone = file->attrs.mode == 0});
}

enum error hidden_rows_end_revision(struct hidden_rows *rows)
{
	const struct row *files = (const void *)rows->files.data;
	for (size_t i = 0; i < rows->files.size / sizeof *files; i++)
		TRY(add_side(rows, &files[i].record));
	drop_files(rows);
	return OK;
}

enum error hidden_rows_fill(struct hidden_rows *rows, int64_t revision)
{
	rows->next = (struct revision){revision, 0};
	return add(rows, (struct record){.key = BYTES(FENCE_KEY)});
}
