/*
 * Only this process reads the file, so a row is its `struct record` and then what that
 * points to.
 */
#include "mvcc/etcd/replica/row_spool.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "store/disk/file.h"

#define SPOOL_NAME "the keys being read from etcd"
#define WRITE_SIZE MIB

struct entry {
	int64_t revision;
	uint64_t file_id;
	uint64_t offset;
	uint64_t size;
};

enum error row_spool_open(struct row_spool *spool, int directory)
{
	*spool = (struct row_spool){.file = -1};
	if (directory >= 0)
		spool->file = openat(directory, ".", O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
	if (spool->file < 0 && (directory < 0 || errno == EOPNOTSUPP))
		spool->file = memfd_create("revfs", MFD_CLOEXEC);
	return spool->file >= 0 ? OK : fail_errno("cannot make a file for " SPOOL_NAME);
}

void row_spool_close(struct row_spool *spool)
{
	file_close(spool->file);
	buffer_free(&spool->unwritten);
	buffer_free(&spool->entries);
}

static enum error write_out(struct row_spool *spool)
{
	TRY(file_write(spool->file, SPOOL_NAME, spool->size, buffer_bytes(&spool->unwritten)));
	spool->size += spool->unwritten.size;
	buffer_clear(&spool->unwritten);
	return OK;
}

enum error row_spool_add(struct row_spool *spool, const struct record *record)
{
	struct buffer *out = &spool->unwritten;
	const size_t start = out->size;
	buffer_append(out, bytes_of(record, sizeof *record));
	buffer_append(out, record->key);
	buffer_append(out, bytes_of(record->value.data, record->value.size));
	buffer_append(out, record->attrs.target);
	buffer_append(out, record->attrs.xattrs);
	TRY(buffer_status(out));
	const struct entry entry = {record->at.main, record->attrs.file_id, spool->size + start,
				    out->size - start};
	buffer_append(&spool->entries, bytes_of(&entry, sizeof entry));
	TRY(buffer_status(&spool->entries));
	return out->size >= WRITE_SIZE ? write_out(spool) : OK;
}

static int compare_entries(const void *left, const void *right)
{
	const struct entry *a = left;
	const struct entry *b = right;
	if (a->revision != b->revision)
		return a->revision < b->revision ? -1 : 1;
	if (a->file_id != b->file_id)
		return a->file_id < b->file_id ? -1 : 1;
	return (a->offset > b->offset) - (a->offset < b->offset);
}

enum error row_spool_sort(struct row_spool *spool, size_t *count)
{
	*count = spool->entries.size / sizeof(struct entry);
	if (*count > 0)
		qsort(spool->entries.data, *count, sizeof(struct entry), compare_entries);
	return spool->unwritten.size > 0 ? write_out(spool) : OK;
}

enum error row_spool_get(const struct row_spool *spool, size_t index, struct row *row)
{
	const struct entry *entry = (const struct entry *)(void *)spool->entries.data + index;
	buffer_clear(&row->memory);
	uint8_t *data = buffer_extend(&row->memory, entry->size);
	if (data == NULL)
		return ERR_NO_MEMORY;
	TRY(file_read(spool->file, SPOOL_NAME, entry->offset, data, entry->size));
	struct record *record = &row->record;
	memcpy(record, data, sizeof *record);
	record->key.data = data + sizeof *record;
	record->value.data = record->key.data + record->key.size;
	record->attrs.target.data = record->value.data + record->value.size;
	record->attrs.xattrs.data = record->attrs.target.data + record->attrs.target.size;
	return OK;
}
