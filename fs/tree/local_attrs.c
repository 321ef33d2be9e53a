/* The attributes that a replica keeps for its own mount. */
#include "fs/tree/local_attrs.h"

/* The value is these numbers, of eight big-endian bytes each. A time is seconds and nanoseconds. */
enum field {
	FIELD_REVISION,
	FIELD_STORED_ID,
	FIELD_SHOWN_ID,
	FIELD_ATIME,
	FIELD_MTIME = FIELD_ATIME + 2,
	FIELD_CTIME = FIELD_MTIME + 2,
	FIELD_COUNT = FIELD_CTIME + 2,
};

typedef uint8_t field[8];

static bool applies_to(const struct tree *tree)
{
	return tree->live && tree->upstream != NULL;
}

/* A key can be too long to serve as the name of an unversioned value. */
static struct bytes name_of(field name, struct bytes key)
{
	be64_store(name, hash_bytes(key, 0));
	return bytes_of(name, sizeof(field));
}

static void store_time(field *fields, struct timespec time)
{
	be64_store(fields[0], (uint64_t)time.tv_sec);
	be64_store(fields[1], (uint64_t)time.tv_nsec);
}

static struct timespec load_time(field *fields)
{
	return (struct timespec){(time_t)be64_load(fields[0]), (long)be64_load(fields[1])};
}

static bool read_fields(const struct tree *tree, struct bytes key, field fields[FIELD_COUNT])
{
	field name;
	struct buffer value = {0};
	const bool found = unversioned_get(tree->fs->mvcc, UNVERSIONED_LOCAL_ATTRS,
					   name_of(name, key), &value) == OK &&
			   value.size == FIELD_COUNT * sizeof(field);
	if (found)
		memcpy(fields, value.data, value.size);
	buffer_free(&value);
	return found;
}

void local_attrs_save(const struct inode *inode, struct bytes key)
{
	field name;
	field fields[FIELD_COUNT];
	be64_store(fields[FIELD_REVISION], (uint64_t)inode->revision);
	be64_store(fields[FIELD_STORED_ID], inode->stored_id);
	be64_store(fields[FIELD_SHOWN_ID], inode->attrs.file_id);
	store_time(&fields[FIELD_ATIME], inode->attrs.atime);
	store_time(&fields[FIELD_MTIME], inode->attrs.mtime);
	store_time(&fields[FIELD_CTIME], inode->attrs.ctime);
	(void)unversioned_write(inode->tree->fs->mvcc,
				&(struct unversioned){.kind = UNVERSIONED_LOCAL_ATTRS,
						      .name = name_of(name, key),
						      .value = bytes_of(fields, sizeof fields)});
}

void local_attrs_load(const struct tree *tree, const struct record *record,
		      struct file_attrs *attrs)
{
	field fields[FIELD_COUNT];
	if (!applies_to(tree) || record->at.main == 0 || !read_fields(tree, record->key, fields))
		return;
	const int64_t revision = (int64_t)be64_load(fields[FIELD_REVISION]);
	/* A rename may have gone without its number, to fit the cluster's limits. */
	if (attrs->file_id == be64_load(fields[FIELD_STORED_ID]) || revision == record->at.main)
		attrs->file_id = be64_load(fields[FIELD_SHOWN_ID]);
	if (revision == record->at.main) {
		attrs->atime = load_time(&fields[FIELD_ATIME]);
		attrs->mtime = load_time(&fields[FIELD_MTIME]);
		attrs->ctime = load_time(&fields[FIELD_CTIME]);
	}
}

void local_attrs_forget(const struct tree *tree, struct bytes key)
{
	field name;
	field fields[FIELD_COUNT];
	if (applies_to(tree) && read_fields(tree, key, fields))
		(void)unversioned_write(tree->fs->mvcc,
					&(struct unversioned){.kind = UNVERSIONED_LOCAL_ATTRS,
							      .name = name_of(name, key),
							      .erase = true});
}
