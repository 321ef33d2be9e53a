/* Writes key-value pairs as the pieces of reply.proto. A large value takes several pieces. */
#pragma once

#include "fs/commands/kv/wire.h"

/* Zero it, then set `store`. */
struct pair_writer {
	struct store *store;
	struct content *content; /* of the value that is partly sent, or NULL */
	uint64_t sent;
	struct buffer part;
};

/*
 * Appends a record's first piece. While pair_writer_is_busy, pair_writer_continue appends the next.
 */
enum error pair_writer_start(struct pair_writer *pair_writer, Kv__Piece__Kind kind,
			     const struct record *record, struct buffer *out);
enum error pair_writer_continue(struct pair_writer *pair_writer, struct buffer *out);
void pair_writer_free(struct pair_writer *pair_writer);

static inline bool pair_writer_is_busy(const struct pair_writer *pair_writer)
{
	return pair_writer->content != NULL;
}
