/* The node of a virtual file, as the handles that are open on it see it. */
#pragma once

#include "fs/virtual/virtual.h"

struct virtual_file {
	struct virtual_node base;
	struct timespec time;
	struct opening *writer; /* the descriptor that is open for writing; or NULL */
	uint64_t origin;	/* the file offset at which the contents start */
	bool origin_unsure;	/* nothing was read since the last write */
	struct buffer request;	/* the line that was written, for a kind that `takes_request` */
	struct buffer text;
	enum {
		TEXT_NONE,
		TEXT_RENDERED,
		TEXT_REPLIES
	} holds;
	bool text_read;	 /* some of `text` has been read */
	bool text_ended; /* it has been read to its end */
	uint64_t size;	 /* of a stream, if `measured` */
	bool measured;
	bool kernel_knows_size;
};

static inline struct virtual_file *file_of(struct node *node)
{
	return CONTAINER_OF(node, struct virtual_file, base.node);
}

/* virtual_open, for a kind that is a file. */
enum error virtual_file_create(struct fs *fs, const struct virtual_kind *kind,
			       struct bytes argument, struct node **node);

bool virtual_file_is_writable(const struct virtual_file *file);

/* Fills `text`, unless that holds something already. Blocks. */
enum error virtual_file_render(struct virtual_file *file);

/* Opens the stream from its start. Blocks. */
enum error virtual_file_stream(struct virtual_file *file, struct bytes request,
			       struct stream **stream);

/*
 * Makes the contents start at the offset `origin`, which is where a write has left the descriptor.
 */
void virtual_file_move(struct virtual_file *file, uint64_t origin);

/* Drops the text and the size, and moves the file to the current revision. */
void virtual_file_forget(struct virtual_file *file);
