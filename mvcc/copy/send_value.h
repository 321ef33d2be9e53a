/* Sending one value as its differences from another that the receiver has. */
#pragma once

#include "mvcc/copy/frames.h"
#include "store/content.h"

/* Zero it first. It can send many values, one after another. */
struct value_sender {
	struct store *store;
	struct content *content; /* NULL unless a value is under way */
	struct content *base_content;
	struct value value; /* only the sizes and the blobs of these two count */
	struct value base;
	uint64_t offset;
	struct buffer blocks;
};

/* Copies or holds both values. An empty `base` sends all of the value. */
enum error value_sender_begin(struct value_sender *sender, struct store *store,
			      const struct value *value, const struct value *base);

/* Writes the frame that the next stretch of the value needs, if any. It reads one block at most. */
enum error value_sender_step(struct value_sender *sender, struct frame_writer *writer);
void value_sender_free(struct value_sender *sender);
