/* Packing the messages of the kv verbs, and formatting and parsing lease IDs. */
#include "fs/commands/kv/wire.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>

#include "fs/text/escape.h"
#include "fs/text/scan.h"
#include "fs/text/words.h"

void wire_append(const ProtobufCMessage *message, struct buffer *out)
{
	const size_t size = protobuf_c_message_get_packed_size(message);
	uint8_t *space = size > 0 ? buffer_extend(out, size) : NULL;
	if (space != NULL)
		(void)protobuf_c_message_pack(message, space);
}

enum error wire_read(const ProtobufCMessageDescriptor *type, struct bytes bytes, void **message)
{
	*message = protobuf_c_message_unpack(type, NULL, bytes.size, bytes.data);
	if (*message == NULL)
		return fail(ERR_INVALID, "cannot read a %s: memory ran out, or it is malformed",
			    type->short_name);
	return OK;
}

void piece_append(Kv__Piece piece, struct buffer *out)
{
	piece.base = (ProtobufCMessage)PROTOBUF_C_MESSAGE_INIT(&kv__piece__descriptor);
	const size_t start = out->size;
	(void)buffer_extend(out, PIECE_SIZE_BYTES);
	wire_append(&piece.base, out);
	if (!out->failed)
		be64_store(out->data + start, out->size - start - PIECE_SIZE_BYTES);
}

enum error wire_check_key(struct bytes key)
{
	if (key.size == 0)
		return fail(ERR_INVALID, "a key cannot be empty");
	if (key.size > KEY_SIZE_MAX)
		return fail(ERR_NAME_TOO_LONG, "a key of %zu bytes is too long; the limit is %d",
			    key.size, KEY_SIZE_MAX);
	return OK;
}

struct lease_name lease_name_of(int64_t id)
{
	struct lease_name name;
	if (id < 0)
		(void)snprintf(name.text, sizeof name.text, "-%015" PRIx64, -(uint64_t)id);
	else
		(void)snprintf(name.text, sizeof name.text, "%016" PRIx64, (uint64_t)id);
	return name;
}

enum error lease_name_parse(struct bytes text, int64_t *id)
{
	struct bytes digits = text_trim(text);
	const bool negative = scan_one_of(&digits, "+-") == '-';
	uint64_t number = 0;
	bool valid = digits.size > 0;
	for (size_t i = 0; valid && i < digits.size; i++) {
		const size_t digit =
			bytes_find(BYTES("0123456789abcdef"), (uint8_t)tolower(digits.data[i]));
		valid = digit < 16 && number <= UINT64_MAX / 16;
		number = number * 16 + digit;
	}
	if (!valid || number > (uint64_t)INT64_MAX + negative)
		return fail(ERR_INVALID, "'%s' is no lease ID; give it in hexadecimal, as granted",
			    SHOWN(text));
	*id = (int64_t)(negative ? -number : number);
	return OK;
}
