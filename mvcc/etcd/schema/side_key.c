/*
 * A side key's value is one line of name=number words, so that etcdctl shows something readable,
 * and then the bytes of the link target and the extended attributes. A word that is missing has its
 * default, and one that is unknown is skipped.
 */
#include "mvcc/etcd/schema/side_key.h"

#include <limits.h>
#include <sys/stat.h>

#include "mvcc/change.h"
#include "mvcc/etcd/schema/words.h"
#include "store/base/clock.h"

enum field {
	FIELD_MODE,
	FIELD_UID,
	FIELD_GID,
	FIELD_LINKS,
	FIELD_INODE,
	FIELD_DEVICE,
	FIELD_ATIME,
	FIELD_ATIME_NS,
	FIELD_MTIME,
	FIELD_MTIME_NS,
	FIELD_CTIME,
	FIELD_CTIME_NS,
	FIELD_TARGET,
	FIELD_XATTRS,
	FIELD_COUNT,
};

#define NANOSECONDS_MAX 999999999

static const struct number_word fields[FIELD_COUNT] = {
	[FIELD_MODE] = {"mode", 0, S_IFMT | ALLPERMS, true},
	[FIELD_UID] = {"uid", MOUNT_OWNER, UINT32_MAX},
	[FIELD_GID] = {"gid", MOUNT_OWNER, UINT32_MAX},
	[FIELD_LINKS] = {"links", 0, UINT32_MAX},
	[FIELD_INODE] = {"inode", 0, UINT64_MAX},
	[FIELD_DEVICE] = {"device", 0, UINT64_MAX},
	[FIELD_ATIME] = {"atime", 0, UINT64_MAX},
	[FIELD_ATIME_NS] = {"atime_ns", UTIME_OMIT, NANOSECONDS_MAX},
	[FIELD_MTIME] = {"mtime", 0, UINT64_MAX},
	[FIELD_MTIME_NS] = {"mtime_ns", UTIME_OMIT, NANOSECONDS_MAX},
	[FIELD_CTIME] = {"ctime", 0, UINT64_MAX},
	[FIELD_CTIME_NS] = {"ctime_ns", UTIME_OMIT, NANOSECONDS_MAX},
	[FIELD_TARGET] = {"target", 0, PATH_MAX - 1},
	[FIELD_XATTRS] = {"xattrs", 0, UINT32_MAX},
};

bool side_key_subject(struct bytes key, struct bytes *subject)
{
	if (!bytes_has_prefix(key, BYTES(SIDE_PREFIX)))
		return false;
	*subject = bytes_after(key, BYTES(SIDE_PREFIX).size);
	return true;
}

enum error side_key_range(struct key_range range, struct buffer *memory, struct key_range *sides)
{
	buffer_clear(memory);
	buffer_append(memory, BYTES(SIDE_PREFIX));
	buffer_append(memory, range.key);
	const size_t key_size = memory->size;
	const bool unbounded = bytes_equal(range.end, BYTES("\0"));
	if (range.end.size > 0)
		buffer_append(memory, BYTES(SIDE_PREFIX));
	if (!unbounded)
		buffer_append(memory, range.end);
	TRY(buffer_status(memory));
	if (unbounded)
		memory->data[memory->size - 1]++;
	sides->key = bytes_of(memory->data, key_size);
	sides->end = bytes_after(buffer_bytes(memory), key_size);
	return OK;
}

enum side_need side_key_need(struct bytes key, const struct file_attrs *attrs)
{
	const uint32_t plain = bytes_ends_with(key, '/') ? S_IFDIR | 0755 : S_IFREG | 0644;
	if (attrs->mode == 0)
		return SIDE_NONE;
	if (attrs->mode != plain || attrs->uid != MOUNT_OWNER || attrs->gid != MOUNT_OWNER ||
	    attrs->links > 1 || attrs->xattrs.size > 0)
		return SIDE_NEEDED;
	if (attrs->file_id != 0)
		return SIDE_IDENTITY;
	return attrs->atime.tv_nsec != UTIME_OMIT || attrs->mtime.tv_nsec != UTIME_OMIT
		       ? SIDE_NEEDED
		       : SIDE_NONE;
}

void side_key_encode(const struct file_attrs *attrs, struct buffer *out)
{
	const uint64_t numbers[FIELD_COUNT] = {
		[FIELD_MODE] = attrs->mode,
		[FIELD_UID] = attrs->uid,
		[FIELD_GID] = attrs->gid,
		[FIELD_LINKS] = attrs->links > 1 ? attrs->links : 0,
		[FIELD_INODE] = attrs->file_id,
		[FIELD_DEVICE] = attrs->device,
		[FIELD_ATIME] = (uint64_t)attrs->atime.tv_sec,
		[FIELD_ATIME_NS] = (uint64_t)attrs->atime.tv_nsec,
		[FIELD_MTIME] = (uint64_t)attrs->mtime.tv_sec,
		[FIELD_MTIME_NS] = (uint64_t)attrs->mtime.tv_nsec,
		[FIELD_CTIME] = (uint64_t)attrs->ctime.tv_sec,
		[FIELD_CTIME_NS] = (uint64_t)attrs->ctime.tv_nsec,
		[FIELD_TARGET] = attrs->target.size,
		[FIELD_XATTRS] = attrs->xattrs.size,
	};
	number_words_append(fields, numbers, FIELD_COUNT, out);
	if (attrs->target.size + attrs->xattrs.size > 0)
		buffer_append_byte(out, '\n');
	buffer_append(out, attrs->target);
	buffer_append(out, attrs->xattrs);
}

static struct timespec time_of(const uint64_t pair[2], int64_t now_ms)
{
	if (pair[1] == UTIME_OMIT)
		return timespec_of_ms(now_ms);
	return (struct timespec){.tv_sec = (time_t)pair[0], .tv_nsec = (long)pair[1]};
}

static bool is_file_type(uint64_t mode)
{
	return S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode) || S_ISFIFO(mode) ||
	       S_ISSOCK(mode) || S_ISCHR(mode) || S_ISBLK(mode);
}

/* Any client of the cluster may have written it, so nothing in it is taken on trust. */
static bool decode(struct bytes value, int64_t now_ms, struct file_attrs *attrs)
{
	uint64_t numbers[FIELD_COUNT];
	const struct bytes line = bytes_of(value.data, bytes_find(value, '\n'));
	const struct bytes tail = bytes_after(value, line.size + (line.size < value.size));
	if (!number_words_parse(line, fields, numbers, FIELD_COUNT) ||
	    !is_file_type(numbers[FIELD_MODE]) ||
	    numbers[FIELD_TARGET] + numbers[FIELD_XATTRS] > tail.size ||
	    S_ISLNK(numbers[FIELD_MODE]) != (numbers[FIELD_TARGET] > 0))
		return false;
	*attrs = (struct file_attrs){
		.mode = (uint32_t)numbers[FIELD_MODE],
		.uid = (uint32_t)numbers[FIELD_UID],
		.gid = (uint32_t)numbers[FIELD_GID],
		.links = (uint32_t)numbers[FIELD_LINKS],
		.file_id = numbers[FIELD_INODE],
		.device = numbers[FIELD_DEVICE],
		.atime = time_of(&numbers[FIELD_ATIME], now_ms),
		.mtime = time_of(&numbers[FIELD_MTIME], now_ms),
		.ctime = time_of(&numbers[FIELD_CTIME], now_ms),
		.target = bytes_of(tail.data, numbers[FIELD_TARGET]),
		.xattrs = bytes_of(bytes_after(tail, numbers[FIELD_TARGET]).data,
				   numbers[FIELD_XATTRS]),
	};
	return true;
}

void side_key_apply(struct record *file, const struct record *side, int64_t now_ms)
{
	struct file_attrs attrs = {0};
	if (side->tombstone || side->at.main < file->create_revision ||
	    !decode(bytes_of(side->value.data, side->value.size), now_ms, &attrs) ||
	    (S_ISDIR(attrs.mode) && !bytes_ends_with(file->key, '/')))
		file->attrs = (struct file_attrs){0};
	else
		file->attrs = side->at.main == file->at.main
				      ? attrs
				      : attrs_after_raw_put(file->key, attrs, side->at.main,
							    timespec_of_ms(now_ms));
}
