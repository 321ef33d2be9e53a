/* The interface for virtual files that can be written. */
#pragma once

#include "fs/virtual/virtual.h"

/* One open descriptor of such a file. */
struct opening {
	struct virtual_node *file;
	struct caller caller; /* who opened it, or last wrote */
	int flags;	      /* of open(2), with O_APPEND as it is now */
	void *state;	      /* `state_size` bytes for the writer, zeroed at the open */
};

/* These run under the file system's lock, may block, and run one at a time for a descriptor. */
struct writer {
	size_t state_size;
	bool stores;	 /* it writes to the store, so a read-only mount refuses the open */
	bool positional; /* a write changes the contents at an offset, and is not a command */
	enum error (*write)(struct opening *, struct bytes data, uint64_t offset);
	/* At each close(2) and fsync(2), and before a read. */
	enum error (*flush)(struct opening *);
	/* After the last close. It frees what the state holds. */
	enum error (*release)(struct opening *);
	/*
	 * Optional, for truncate(2), which otherwise succeeds and changes nothing. The descriptor
	 * is NULL unless the call was ftruncate(2), and may be closed while this blocks.
	 */
	enum error (*resize)(struct virtual_node *, struct opening *, uint64_t size);
};

/*
 * Appends a reply, which the descriptor reads next in place of the file's text, whatever its offset
 * is. Earlier replies are dropped once they have been read, or once a mebibyte of them is unread.
 */
void virtual_handle_reply(struct opening *open, struct bytes reply);

/* Makes the next read render the file's text again. */
void virtual_handle_refresh(struct opening *open);

/* The `open` operation of a virtual file's node. */
enum error virtual_handle_open(struct node *node, const struct caller *caller, int flags,
			       struct handle **handle);
