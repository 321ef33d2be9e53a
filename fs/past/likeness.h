/* In what two versions of a key differ. Needs no lock. */
#pragma once

#include "fs/fs.h"
#include "fs/past/difference.h"

/* Each is the letter that @diff prints. */
enum verdict {
	VERDICT_SAME = 0,
	VERDICT_ADDED = 'A',
	VERDICT_DELETED = 'D',
	VERDICT_MODIFIED = 'M', /* the bytes, the file's type, a symlink's target or a device */
	VERDICT_ATTRIBUTES = 'm',
};

/* A file's or a directory's attributes, with the defaults for a key that has none. They borrow. */
struct file_attrs version_attrs(const struct fs *fs, const struct record *record);

enum scrutiny {
	SCRUTINY_BYTES,	  /* reads large values as far as their first difference */
	SCRUTINY_RECORDS, /* takes two large values for different unless they are one blob */
};

/* Access and change times, inode numbers, link counts and leases make no difference. */
enum error version_compare(const struct fs *fs, struct version_pair pair, enum scrutiny scrutiny,
			   enum verdict *verdict);
