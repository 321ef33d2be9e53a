/* Turns records into pieces, a large value into several. */
#pragma once

#include "fs/commands/kv/wire.h"

/* Zero it, then set `store`. */
struct sender {
	struct store *store;
	struct content *content; /* of the value that is partly sent, or NULL */
	uint64_t sent;
	struct buffer part;
};

/* Appends a record's first piece. While the sender is busy, sender_continue has the next. */
enum error sender_start(struct sender *sender, Kv__Piece__Kind kind, const struct record *record,
			struct buffer *out);
enum error sender_continue(struct sender *sender, struct buffer *out);
void sender_free(struct sender *sender);

static inline bool sender_is_busy(const struct sender *sender)
{
	return sender->content != NULL;
}
