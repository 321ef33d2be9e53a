/* How two versions of a key differ. Needs no lock. */
#pragma once

#include "fs/history/diff_iterator.h"
#include "fs/runtime/fs.h"

/* Each is the letter that @diff prints. */
enum change_status {
	CHANGE_NONE = 0,
	CHANGE_ADDED = 'A',
	CHANGE_DELETED = 'D',
	CHANGE_MODIFIED = 'M', /* the bytes, the file's type, a symlink's target or a device */
	CHANGE_ATTRIBUTES = 'm',
};

/* A file's or a directory's attributes, with the defaults for a key that has none. They borrow. */
struct file_attrs version_attrs(const struct fs *fs, const struct record *record);

enum compare_depth {
	COMPARE_BY_BYTES,   /* reads large values as far as their first difference */
	COMPARE_BY_RECORDS, /* two large values count as different unless they are one blob */
};

/* Access and change times, inode numbers, link counts and leases make no difference. */
enum error version_compare(const struct fs *fs, struct version_pair pair, enum compare_depth depth,
			   enum change_status *status);
