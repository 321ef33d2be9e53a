/*
 * The file system's limits and intervals. KEY_SIZE_MAX and VALUE_SIZE_MAX belong to lower layers.
 */
#pragma once

#define NAME_SIZE_MAX 255
#define LINKS_MAX 65000
#define XATTRS_SIZE_MAX 131072	/* all the names and values of one file */
#define INLINE_SIZE_MAX 1048576 /* of a value in @inline */
#define CTL_LINE_MAX 262144
#define HELD_PAGES_MAX 65536 /* mapped pages that wait in memory while the store is full */
#define READ_AHEAD_KIB 8192
#define OPEN_FILE_SAVE_MS 30000
#define TRANSACTION_IDLE_MS 600000
