/*
 * The value of RECEIPT_KEY, which is put in the same transaction as a change. It tells the mount
 * that sent the change which revision is its own, and every other mount who made it.
 */
#pragma once

#include "mvcc/action.h"

struct receipt {
	uint64_t action; /* the same for all the revisions of one action; 0 if it has no others */
	struct action_label label;
};

/* Appends the value, under a new random number. */
enum error receipt_encode(const struct receipt *receipt, struct buffer *out);

/* The label borrows from `memory`, which this replaces. ERR_NOT_FOUND if it names no author. */
enum error receipt_decode(struct bytes value, struct buffer *memory, struct receipt *receipt);
