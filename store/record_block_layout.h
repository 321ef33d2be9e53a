/* The constants of a block's layout, which its reader and its writer share. */
#pragma once

#include "store/record_block.h"

#define BLOCK_MARK 'u' /* sorts after a tombstone's */
#define BLOCK_CHECKSUMS 8
#define NANOSECONDS INT64_C(1000000000)

/* The byte that starts a record in the section of keys. The other bits must be zero. */
enum block_head {
	HEAD_TOMBSTONE = 1,
	HEAD_NEXT_REVISION = 2, /* else the next place in the same revision */
	HEAD_FAR_PLACE = 4,	/* the step in revisions, and the position, follow */
	HEAD_FAR_BASE = 8,	/* how many records lie between this one and its base follows */
	HEAD_SAME_KEY = 16,	/* as the base; else the shared size and a suffix follow */
	HEAD_DAMAGED = 32,	/* it has nothing in the section of fields */
	HEAD_DROPPED = 64,	/* the tombstone is a marker */
	HEAD_ALL = 127,
};

/* The mask that starts a record in the section of fields. The other bits must be zero. */
enum block_mask {
	MASK_HAS_BLOB = 1,
	MASK_AGE = 2,
	MASK_VERSION = 4,
	MASK_VALUE = 8,
	MASK_FIELDS_SHIFT = 4,
	MASK_TARGET = 1 << (MASK_FIELDS_SHIFT + BLOCK_FIELDS),
	MASK_XATTRS = MASK_TARGET << 1,
	MASK_ALL = (MASK_XATTRS << 1) - 1,
};

static inline uint64_t block_string_bit(enum block_string string)
{
	return string == BLOCK_VALUE	? MASK_VALUE
	       : string == BLOCK_TARGET ? MASK_TARGET
					: MASK_XATTRS;
}

static inline uint32_t block_checksum(struct bytes row_key, struct bytes bytes)
{
	return htole32((uint32_t)hash_bytes(bytes, hash_bytes(row_key, 0)));
}
