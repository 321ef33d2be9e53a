/* Between the fields of etcd's messages and the keyspace's types. Each result borrows. */
#pragma once

#include "mvcc/change.h"
#include "mvcc/etcd/schema/rpc.pb-c.h"

static inline struct bytes bytes_of_binary(ProtobufCBinaryData binary)
{
	return bytes_of(binary.data, binary.len);
}

/* For a message that is only read. */
static inline ProtobufCBinaryData binary_of_bytes(struct bytes bytes)
{
	return (ProtobufCBinaryData){.len = bytes.size, .data = (uint8_t *)bytes.data};
}

static inline struct key_range key_range_of(ProtobufCBinaryData key, ProtobufCBinaryData end)
{
	return (struct key_range){bytes_of_binary(key), bytes_of_binary(end)};
}

static inline enum error compare_of_message(const Etcd__Compare *given, struct compare *compare)
{
	if ((unsigned)given->target > COMPARE_LEASE || (unsigned)given->result > COMPARE_NOT_EQUAL)
		return fail(ERR_INVALID, "a compare has an unknown target or relation");
	/* Both enumerations have etcd's numbers. */
	*compare = (struct compare){.range = key_range_of(given->key, given->range_end),
				    .target = (enum compare_target)given->target,
				    .relation = (enum compare_relation)given->result};
	/* As in etcd, an operand counts only for its own target. The numbers share one union. */
	if (given->operand_case == ETCD__COMPARE__OPERAND_VALUE)
		compare->value = bytes_of_binary(given->value);
	else if ((int)given->operand_case == ETCD__COMPARE__OPERAND_VERSION + (int)given->target)
		compare->number = given->version;
	return OK;
}
