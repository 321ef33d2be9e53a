/* protobuf-c recurses without a limit, so the nesting of transactions is measured first. */
#include "mvcc/etcd/files/raft_request.h"

#include <inttypes.h>

#include "mvcc/etcd/schema/messages.h"
#include "store/base/varint.h"

/* Each level costs one of the 128 operations that etcd allows by default. */
#define NESTING_MAX 256

/* The fields that lead from a Request to a TxnRequest, to its operations, and to a TxnRequest. */
enum field {
	FIELD_V2 = 2,
	FIELD_TXN = 6,
	FIELD_SUCCESS = 2,
	FIELD_FAILURE = 3,
	FIELD_NESTED_TXN = 4,
};

/* Takes a field off `rest`. `*contents` is empty unless the field has a length. */
static bool take_field(struct bytes *rest, uint64_t *number, struct bytes *contents)
{
	uint64_t tag;
	uint64_t size;
	if (!varint_take(rest, &tag))
		return false;
	*number = tag >> 3;
	*contents = BYTES("");
	const uint64_t type = tag & 7;
	if (type == PROTOBUF_C_WIRE_TYPE_VARINT)
		return varint_take(rest, &size);
	size = type == PROTOBUF_C_WIRE_TYPE_64BIT ? 8 : 4;
	if ((type == PROTOBUF_C_WIRE_TYPE_LENGTH_PREFIXED && !varint_take(rest, &size)) ||
	    size > rest->size)
		return false;
	if (type == PROTOBUF_C_WIRE_TYPE_LENGTH_PREFIXED)
		*contents = bytes_of(rest->data, size);
	*rest = bytes_after(*rest, size);
	return true;
}

/* Depth 0 is the Request, an odd one a transaction, and any other an operation. */
static bool is_shallow(struct bytes message, int depth)
{
	if (depth > 2 * NESTING_MAX)
		return false;
	while (message.size > 0) {
		uint64_t field;
		struct bytes contents;
		if (!take_field(&message, &field, &contents))
			return false;
		const bool leads_on =
			depth % 2 == 1 ? field == FIELD_SUCCESS || field == FIELD_FAILURE
				       : field == (depth == 0 ? FIELD_TXN : FIELD_NESTED_TXN);
		if (leads_on && !is_shallow(contents, depth + 1))
			return false;
	}
	return true;
}

static enum error decode_v2(struct bytes data, Member__Request **request)
{
	struct buffer wrapped = {0};
	varint_append(&wrapped, FIELD_V2 << 3 | PROTOBUF_C_WIRE_TYPE_LENGTH_PREFIXED);
	varint_append(&wrapped, data.size);
	buffer_append(&wrapped, data);
	const enum error error = buffer_status(&wrapped);
	if (error == OK)
		*request = member__request__unpack(NULL, wrapped.size, wrapped.data);
	buffer_free(&wrapped);
	if (*request != NULL && (*request)->v2->method.len == 0) {
		member__request__free_unpacked(*request, NULL);
		*request = NULL;
	}
	return error;
}

enum error raft_request_decode(const Member__Entry *entry, Member__Request **request)
{
	const struct bytes data = bytes_of_binary(entry->data);
	*request = is_shallow(data, 0) ? member__request__unpack(NULL, data.size, data.data) : NULL;
	if (*request == NULL)
		TRY(decode_v2(data, request));
	if (*request == NULL)
		return fail(ERR_CORRUPT,
			    "its write-ahead log is damaged: entry %" PRIu64 " does not decode",
			    entry->index);
	return OK;
}
