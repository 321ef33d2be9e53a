/* Sending a key and its value in bounded memory. */
#include "fs/commands/kv/pair_writer.h"

#define PART_SIZE ((size_t)3 * 32768)

static void release_value(struct pair_writer *pair_writer)
{
	if (pair_writer->content != NULL)
		content_close(pair_writer->content);
	pair_writer->content = NULL;
}

/* Appends `piece` with the next part of the open value. */
static enum error send_part(struct pair_writer *pair_writer, Kv__Piece piece, struct buffer *out)
{
	buffer_clear(&pair_writer->part);
	piece.value.data = buffer_extend(&pair_writer->part, PART_SIZE);
	TRY(buffer_status(&pair_writer->part));
	TRY(content_read(pair_writer->content, pair_writer->sent, piece.value.data, PART_SIZE,
			 &piece.value.len));
	pair_writer->sent += piece.value.len;
	piece.continued = pair_writer->sent < content_size(pair_writer->content);
	piece_append(piece, out);
	if (!piece.continued)
		release_value(pair_writer);
	return OK;
}

enum error pair_writer_start(struct pair_writer *pair_writer, Kv__Piece__Kind kind,
			     const struct record *record, struct buffer *out)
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
	TRY(content_open(pair_writer->store, &record->value, &pair_writer->content));
	pair_writer->sent = 0;
	return send_part(pair_writer, piece, out);
}

enum error pair_writer_continue(struct pair_writer *pair_writer, struct buffer *out)
{
	return send_part(pair_writer, (Kv__Piece){.kind = KV__PIECE__KIND__VALUE}, out);
}

void pair_writer_free(struct pair_writer *pair_writer)
{
	release_value(pair_writer);
	buffer_free(&pair_writer->part);
}
