/* An entry gets one line. A transaction adds one for each compare and each operation. */
#include "fs/cli/store/dump_entry.h"

#include <inttypes.h>
#include <stdio.h>

#include "mvcc/etcd/files/raft_request.h"
#include "mvcc/etcd/schema/messages.h"

void dump_id(struct dump_line *line, const char *name, uint64_t id)
{
	char text[24];
	(void)snprintf(text, sizeof text, "%" PRIx64, id);
	dump_bytes(line, name, bytes_of_string(text));
}

static void add_word(struct dump_line *line, const char *name, const char *word)
{
	dump_bytes(line, name, bytes_of_string(word));
}

/* An empty one is left out. */
static void add_binary(struct dump_line *line, const char *name, ProtobufCBinaryData binary)
{
	if (binary.len > 0)
		dump_bytes(line, name, bytes_of_binary(binary));
}

static void add_enum(struct dump_line *line, const char *name, const ProtobufCEnumDescriptor *type,
		     int number)
{
	const ProtobufCEnumValue *value = protobuf_c_enum_descriptor_get_value(type, number);
	add_word(line, name, value != NULL ? value->name : "UNKNOWN");
}

static void add_range(struct dump_line *line, ProtobufCBinaryData key, ProtobufCBinaryData end)
{
	add_binary(line, "key", key);
	add_binary(line, "range_end", end);
}

static void add_put(struct dump_line *line, const Etcd__PutRequest *put)
{
	add_binary(line, "key", put->key);
	if (put->lease != 0)
		dump_id(line, "lease", (uint64_t)put->lease);
	if (put->ignore_lease)
		dump_number(line, "ignore_lease", 1);
	if (put->ignore_value) {
		dump_number(line, "ignore_value", 1);
		return;
	}
	dump_number(line, "size", (int64_t)put->value.len);
	dump_bytes(line, "value", bytes_of_binary(put->value));
}

struct txn_dump {
	struct dump_line *line;
	uint64_t index;
	struct buffer place; /* such as success.2.failure.0 */
};

static void begin_part(struct txn_dump *dump, const char *kind)
{
	dump_begin(dump->line, kind);
	dump_number(dump->line, "index", (int64_t)dump->index);
	if (dump->place.size > 0)
		dump_bytes(dump->line, "at", buffer_bytes(&dump->place));
}

static enum error print_compare(struct txn_dump *dump, const Etcd__Compare *compare)
{
	struct dump_line *line = dump->line;
	begin_part(dump, "compare");
	add_range(line, compare->key, compare->range_end);
	add_enum(line, "target", &etcd__compare__target__descriptor, (int)compare->target);
	add_enum(line, "relation", &etcd__compare__result__descriptor, (int)compare->result);
	if (compare->operand_case == ETCD__COMPARE__OPERAND_VALUE)
		dump_bytes(line, "value", bytes_of_binary(compare->value));
	else if (compare->operand_case == ETCD__COMPARE__OPERAND_LEASE)
		dump_id(line, "lease", (uint64_t)compare->lease);
	else
		dump_number(line, "number", compare->version);
	return dump_end(line);
}

static enum error print_txn(struct txn_dump *dump, const Etcd__TxnRequest *txn);

static enum error print_operation(struct txn_dump *dump, const Etcd__Request *request)
{
	struct dump_line *line = dump->line;
	begin_part(dump, "operation");
	if (request->put != NULL) {
		add_word(line, "type", "put");
		add_put(line, request->put);
	} else if (request->delete_range != NULL) {
		add_word(line, "type", "delete_range");
		add_range(line, request->delete_range->key, request->delete_range->range_end);
	} else if (request->range != NULL) {
		add_word(line, "type", "range");
		add_range(line, request->range->key, request->range->range_end);
	} else {
		add_word(line, "type", request->txn != NULL ? "txn" : "empty");
	}
	TRY(dump_end(line));
	return request->txn != NULL ? print_txn(dump, request->txn) : OK;
}

static enum error print_branch(struct txn_dump *dump, const char *name,
			       Etcd__Request *const *requests, size_t count)
{
	const size_t outer = dump->place.size;
	for (size_t i = 0; i < count; i++) {
		buffer_printf(&dump->place, "%s%s.%zu", outer > 0 ? "." : "", name, i);
		TRY(buffer_status(&dump->place));
		TRY(print_operation(dump, requests[i]));
		dump->place.size = outer;
	}
	return OK;
}

static enum error print_txn(struct txn_dump *dump, const Etcd__TxnRequest *txn)
{
	for (size_t i = 0; i < txn->n_compare; i++)
		TRY(print_compare(dump, txn->compare[i]));
	TRY(print_branch(dump, "success", txn->success, txn->n_success));
	return print_branch(dump, "failure", txn->failure, txn->n_failure);
}

static void add_permission(struct dump_line *line, const Member__RoleGrant *grant)
{
	add_binary(line, "role", grant->role);
	if (grant->permission == NULL)
		return;
	add_enum(line, "access", &member__permission__type__descriptor,
		 (int)grant->permission->type);
	add_range(line, grant->permission->key, grant->permission->range_end);
}

/* The kinds of a request share one pointer, so those of one type are read through any of them. */
static void add_auth_details(struct dump_line *line, const Member__Request *request,
			     const ProtobufCMessageDescriptor *type)
{
	if (type == &member__named__descriptor) {
		add_binary(line, "name", request->user_add->name);
	} else if (type == &member__user_role__descriptor) {
		add_binary(line, "name", request->user_grant_role->user);
		add_binary(line, "role", request->user_grant_role->role);
	} else if (type == &member__role_grant__descriptor) {
		add_permission(line, request->role_grant_permission);
	} else if (type == &member__role_revoke__descriptor) {
		const Member__RoleRevoke *revoke = request->role_revoke_permission;
		add_binary(line, "role", revoke->role);
		add_range(line, revoke->key, revoke->range_end);
	}
}

static void add_v2(struct dump_line *line, const Member__V2Request *request)
{
	add_binary(line, "method", request->method);
	add_binary(line, "path", request->path);
	/* Below /0 are the members' names and versions. The old store's users are below /2. */
	if (!bytes_has_prefix(bytes_of_binary(request->path), BYTES("/2")))
		add_binary(line, "value", request->value);
}

static void add_request(struct dump_line *line, const Member__Request *request)
{
	const ProtobufCFieldDescriptor *kind = protobuf_c_message_descriptor_get_field(
		&member__request__descriptor, request->kind_case);
	add_word(line, "type", kind != NULL ? kind->name : "unknown");
	if (request->sender != NULL)
		add_binary(line, "user", request->sender->user);
	switch (request->kind_case) {
	case MEMBER__REQUEST__KIND_V2:
		add_v2(line, request->v2);
		break;
	case MEMBER__REQUEST__KIND_RANGE:
		add_range(line, request->range->key, request->range->range_end);
		break;
	case MEMBER__REQUEST__KIND_PUT:
		add_put(line, request->put);
		break;
	case MEMBER__REQUEST__KIND_DELETE_RANGE:
		add_range(line, request->delete_range->key, request->delete_range->range_end);
		break;
	case MEMBER__REQUEST__KIND_COMPACTION:
		dump_number(line, "revision", request->compaction->revision);
		break;
	case MEMBER__REQUEST__KIND_LEASE_GRANT:
		dump_id(line, "lease", (uint64_t)request->lease_grant->id);
		dump_number(line, "ttl", request->lease_grant->ttl);
		break;
	case MEMBER__REQUEST__KIND_LEASE_REVOKE:
		dump_id(line, "lease", (uint64_t)request->lease_revoke->id);
		break;
	case MEMBER__REQUEST__KIND_ALARM:
		add_enum(line, "action", &member__alarm_request__action__descriptor,
			 (int)request->alarm->action);
		add_enum(line, "alarm", &member__alarm__type__descriptor,
			 (int)request->alarm->type);
		dump_id(line, "member", request->alarm->member_id);
		break;
	default:
		add_auth_details(line, request, kind != NULL ? kind->descriptor : NULL);
	}
}

static enum error end_request(struct dump_line *line, const Member__Entry *entry)
{
	Member__Request *request;
	enum error error = raft_request_decode(entry, &request);
	if (error != OK) {
		add_word(line, "type", "damaged");
		TRY(dump_end(line));
		return error;
	}
	struct txn_dump dump = {.line = line, .index = entry->index};
	add_request(line, request);
	error = dump_end(line);
	if (error == OK && request->kind_case == MEMBER__REQUEST__KIND_TXN)
		error = print_txn(&dump, request->txn);
	buffer_free(&dump.place);
	member__request__free_unpacked(request, NULL);
	return error;
}

static void add_membership(struct dump_line *line, const Member__Entry *entry)
{
	Member__Membership *change =
		entry->type == MEMBER__ENTRY__TYPE__MEMBERSHIP
			? member__membership__unpack(NULL, entry->data.len, entry->data.data)
			: NULL;
	add_word(line, "type", change != NULL ? "membership" : "unknown");
	if (change == NULL)
		return;
	add_enum(line, "action", &member__membership__type__descriptor, (int)change->type);
	dump_id(line, "member", change->member_id);
	add_binary(line, "details", change->details);
	member__membership__free_unpacked(change, NULL);
}

enum error dump_entry(struct dump_line *line, const Member__Entry *entry, const char *state)
{
	dump_begin(line, "entry");
	dump_number(line, "index", (int64_t)entry->index);
	dump_number(line, "term", (int64_t)entry->term);
	add_word(line, "state", state);
	if (entry->type != MEMBER__ENTRY__TYPE__REQUEST)
		add_membership(line, entry);
	else if (entry->data.len == 0)
		add_word(line, "type", "empty");
	else
		return end_request(line, entry);
	return dump_end(line);
}
