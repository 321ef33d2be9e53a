/* An open virtual file, as the kinds that can be written see it. */
#pragma once

#include "fs/virtual/virtual.h"

struct opening {
	struct virtual_node *file;
	struct caller caller; /* who opened it, or last wrote */
	int flags;	      /* of open(2), with O_APPEND as it is now */
	void *state;	      /* `state_size` bytes for the writer, zeroed at the open */
};

/* These run under the file system's lock, may block, and run one at a time for a descriptor. */
struct writer {
	size_t state_size;
	bool stores;	 /* so a read-only mount refuses the open */
	bool positional; /* a write goes to an offset of the text, and is no request */
	enum error (*write)(struct opening *, struct bytes data, uint64_t offset);
	/* At each close(2) and fsync(2), and before a read. */
	enum error (*flush)(struct opening *);
	/* After the last close. It frees what the state holds. */
	enum error (*release)(struct opening *);
	/*
	 * Optional, for truncate(2), which otherwise succeeds and changes nothing. The descriptor
	 * is NULL unless it is ftruncate(2), and may close while this blocks.
	 */
	enum error (*resize)(struct virtual_node *, struct opening *, uint64_t size);
};

/*
 * Adds to what the descriptor reads next in place of the file's text, wherever its offset stands.
 * What it has read, and what is not read within a mebibyte, is dropped.
 */
void open_file_reply(struct opening *open, struct bytes reply);

/* Has the file's text rendered anew for the next read. */
void open_file_refresh(struct opening *open);

/* The `open` operation of a virtual file's node. */
enum error open_file_create(struct node *node, const struct caller *caller, int flags,
			    struct handle **handle);
