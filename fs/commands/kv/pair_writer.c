/* Sending a key and its value in bounded memory. */
#include "fs/commands/kv/pair_writer.h"

#define PART_SIZE ((size_t)3 * 32768)

static void release_value(struct sender *sender)
{
	if (sender->content != NULL)
		content_close(sender->content);
	sender->content = NULL;
}

/* Appends `piece` with the next part of the open value. */
static enum error send_part(struct sender *sender, Kv__Piece piece, struct buffer *out)
{
	buffer_clear(&sender->part);
	piece.value.data = buffer_extend(&sender->part, PART_SIZE);
	TRY(buffer_status(&sender->part));
	TRY(content_read(sender->content, sender->sent, piece.value.data, PART_SIZE,
			 &piece.value.len));
	sender->sent += piece.value.len;
	piece.continued = sender->sent < content_size(sender->content);
	piece_append(piece, out);
	if (!piece.continued)
		release_value(sender);
	return OK;
}

enum error sender_start(struct sender *sender, Kv__Piece__Kind kind, const struct record *record,
			struct buffer *out)
{
	Kv__Piece piece = {
		.kind = kind,
		.key = binary_of_bytes(record->key),
		.deleted = record->tombstone,
		.create_revision = record->create_revision,
		.mod_revision = record->at.main,
		.version = record->version,
		.lease = record->lease,
	};
	if (record->value.blob == 0) {
		piece.value = binary_of_bytes(bytes_of(record->value.data, record->value.size));
		piece_append(piece, out);
		return OK;
	}
	TRY(content_open(sender->store, &record->value, &sender->content));
	sender->sent = 0;
	return send_part(sender, piece, out);
}

enum error sender_continue(struct sender *sender, struct buffer *out)
{
	return send_part(sender, (Kv__Piece){.kind = KV__PIECE__KIND__VALUE}, out);
}

void sender_free(struct sender *sender)
{
	release_value(sender);
	buffer_free(&sender->part);
}
