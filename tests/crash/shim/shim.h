/*
 * What a campaign shares with the library that it preloads into a program under test. The library
 * records the program's changes to files, or makes one call fail. Its orders lie in a file that
 * both map, named by the environment.
 */
#pragma once

#include <limits.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#define SHIM_VARIABLE "REVFS_SHIM_ORDERS"

enum strike {
	STRIKE_NONE,
	STRIKE_ALLOCATION, /* an allocation returns NULL */
	STRIKE_IO,	   /* a call on the device fails with `number` */
	STRIKE_KILL,	   /* SIGKILL, just before a call on the device */
};

enum flush_kind {
	FLUSH_NONE,
	FLUSH_LOG,
	FLUSH_DATA, /* of any other file */
	FLUSH_META, /* a write through an O_DSYNC descriptor */
	FLUSH_DIRECTORY,
};

struct orders {
	uint64_t device;      /* only files on it count */
	char trace[PATH_MAX]; /* where events are appended; empty for nowhere */
	_Atomic enum flush_kind ignored_flush;
	_Atomic enum strike strike;
	int number;
	bool lasting;		/* every later call fails too */
	_Atomic long countdown; /* the call that takes it to 0 is struck */

	/* The first call that was struck, and its file if it had a descriptor. */
	_Atomic bool struck;
	char call[32];
	char file[PATH_MAX];
};

enum event_kind {
	EVENT_CREATE,	   /* directory `node` gets the new file `other`; payload: its name */
	EVENT_MKDIR,	   /* the same for a directory */
	EVENT_LINK,	   /* the same for a file that exists */
	EVENT_REMOVE,	   /* payload: the name */
	EVENT_RENAME,	   /* `other` moves within `node`; payload: the old name, then the new */
	EVENT_WRITE,	   /* payload: the bytes for `offset` */
	EVENT_RESIZE,	   /* to `size` */
	EVENT_FALLOCATE,   /* `other` is the mode */
	EVENT_FLUSH_BEGIN, /* `other` is the thread */
	EVENT_FLUSH_END,   /* what `node` had when that thread began is on disk */
	EVENT_WRITE_END,   /* that thread's last write alone is on disk */
	EVENT_PROMISE,	   /* from the campaign; payload: a struct promises */
};

/* Nodes are inode numbers, and each name ends in a NUL. The payload follows. */
struct event {
	uint64_t kind;
	uint64_t node;
	uint64_t other;
	uint64_t offset;
	uint64_t size;
	uint64_t payload_size;
};
