/* What both ends of the kv verbs share: how messages are encoded, and how a lease ID is written. */
#pragma once

#include "fs/commands/kv/reply.pb-c.h"
#include "mvcc/etcd/client/rpc.h"
#include "mvcc/mvcc.h"

#define PIECE_SIZE_BYTES 8

/* Appends a packed message. Protobuf reads two in a row as one message, with their lists joined. */
void wire_append(const ProtobufCMessage *message, struct buffer *out);

/* Free `*message` with rpc_free. */
enum error wire_read(const ProtobufCMessageDescriptor *type, struct bytes bytes, void **message);

/*
 * Appends a piece after its size. It sets protobuf-c's header itself, so `piece` can be a literal.
 */
void piece_append(Kv__Piece piece, struct buffer *out);

/* ERR_INVALID if it is empty, ERR_NAME_TOO_LONG past KEY_SIZE_MAX. */
enum error wire_check_key(struct bytes key);

/*
 * A lease's ID as etcdctl prints it: hexadecimal, padded to sixteen characters including any sign.
 */
struct lease_name {
	char text[20];
};

struct lease_name lease_name_of(int64_t id);
enum error lease_name_parse(struct bytes text, int64_t *id);
