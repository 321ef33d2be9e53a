/* etcd's requests for the lines get, put, del and watch. */
#include "fs/cli/kv/request.h"

#include "fs/text/escape.h"
#include "fs/text/words.h"

void kv_txn_add_compare(Etcd__Compare *compare, struct buffer *txn)
{
	Etcd__TxnRequest more = ETCD__TXN_REQUEST__INIT;
	more.compare = &compare;
	more.n_compare = 1;
	wire_append(&more.base, txn);
}

void kv_txn_add_request(Etcd__Request *request, enum kv_block block, struct buffer *txn)
{
	Etcd__TxnRequest more = ETCD__TXN_REQUEST__INIT;
	more.success = more.failure = &request;
	more.n_success = block == BLOCK_SUCCESS;
	more.n_failure = block == BLOCK_FAILURE;
	wire_append(&more.base, txn);
}

/* The range borrows from the line and from `storage`. */
static enum error read_range(const struct kv_line *line, struct buffer *storage,
			     ProtobufCBinaryData *key, ProtobufCBinaryData *end)
{
	const bool prefix = line->has[FLAG_PREFIX];
	const bool from_key = line->has[FLAG_FROM_KEY];
	if (prefix + from_key + (line->operand_count > 1) > 1)
		return fail(ERR_INVALID, "choose one of a range end, --prefix and --from-key");
	struct key_range range = {.key = line->operands[0]};
	if (line->operand_count > 1)
		range.end = line->operands[1];
	if (prefix)
		TRY(key_range_of_prefix(range.key, storage, &range));
	if (from_key)
		range.end = BYTES("\0");
	if ((prefix || from_key) && range.key.size == 0)
		range.key = BYTES("\0");
	*key = binary_of_bytes(range.key);
	*end = binary_of_bytes(range.end);
	return wire_check_key(range.key);
}

/* The position of a flag's value among `names`, which end with NULL; 0 if it has none. */
static enum error read_choice(struct bytes value, const char *const *names, const char *advice,
			      unsigned *choice)
{
	*choice = 0;
	while (value.size > 0 && !text_is(value, names[*choice]))
		if (names[++*choice] == NULL)
			return fail(ERR_INVALID, "%s, not '%s'", advice, SHOWN(value));
	return OK;
}

static enum error read_get(const struct kv_line *line, struct buffer *storage,
			   Etcd__RangeRequest *get)
{
	/* The index of each name is its number in etcd's protocol. */
	static const char *const orders[] = {"", "ascend", "descend", NULL};
	static const char *const targets[] = {"key", "version", "create", "modify", "value", NULL};
	static const char *const consistencies[] = {"l", "s", NULL};
	unsigned order = 0;
	unsigned target = 0;
	unsigned serializable = 0;
	TRY(read_choice(line->value[FLAG_ORDER], orders, "--order is ASCEND or DESCEND", &order));
	TRY(read_choice(line->value[FLAG_SORT_BY], targets,
			"--sort-by is CREATE, KEY, MODIFY, VALUE or VERSION", &target));
	TRY(read_choice(line->value[FLAG_CONSISTENCY], consistencies, "--consistency is l or s",
			&serializable));
	get->sort_order = (Etcd__RangeRequest__Order)order;
	get->sort_target = (Etcd__RangeRequest__Target)target;
	get->serializable = serializable != 0;
	get->keys_only = line->has[FLAG_KEYS_ONLY];
	get->count_only = line->has[FLAG_COUNT_ONLY];
	TRY(kv_line_number(line, FLAG_LIMIT, &get->limit));
	TRY(kv_line_number(line, FLAG_REV, &get->revision));
	return read_range(line, storage, &get->key, &get->range_end);
}

static enum error read_put(const struct kv_line *line, Etcd__PutRequest *put)
{
	put->key = binary_of_bytes(line->operands[0]);
	put->prev_kv = line->has[FLAG_PREV_KV];
	put->ignore_value = line->has[FLAG_IGNORE_VALUE];
	put->ignore_lease = line->has[FLAG_IGNORE_LEASE];
	if (line->has[FLAG_LEASE])
		TRY(lease_name_parse(line->value[FLAG_LEASE], &put->lease));
	if (put->ignore_lease && put->lease != 0)
		return fail(ERR_INVALID, "choose one of --lease and --ignore-lease");
	if (put->ignore_value == (line->operand_count > 1))
		return fail(ERR_INVALID, "put needs either a value or --ignore-value");
	if (!put->ignore_value)
		put->value = binary_of_bytes(line->operands[1]);
	return wire_check_key(line->operands[0]);
}

enum error kv_txn_add_line(const struct kv_line *line, enum kv_block block, struct buffer *txn)
{
	Etcd__Request request = ETCD__REQUEST__INIT;
	Etcd__RangeRequest get = ETCD__RANGE_REQUEST__INIT;
	Etcd__PutRequest put = ETCD__PUT_REQUEST__INIT;
	Etcd__DeleteRequest del = ETCD__DELETE_REQUEST__INIT;
	struct buffer storage = {0};
	enum error error;
	if (line->action == KV_GET) {
		request.range = &get;
		error = read_get(line, &storage, &get);
	} else if (line->action == KV_PUT) {
		request.put = &put;
		error = read_put(line, &put);
	} else if (line->action == KV_DEL) {
		request.delete_range = &del;
		del.prev_kv = line->has[FLAG_PREV_KV];
		error = read_range(line, &storage, &del.key, &del.range_end);
	} else {
		error = fail(ERR_INVALID, "a transaction takes only get, put and del");
	}
	if (error == OK)
		kv_txn_add_request(&request, block, txn);
	buffer_free(&storage);
	return error != OK ? error : buffer_status(txn);
}

enum error kv_watch_request(const struct kv_line *line, struct buffer *payload)
{
	if (line->operand_count == 0)
		return fail(ERR_INVALID, "watch needs a key");
	Etcd__WatchRequest__Create watch = ETCD__WATCH_REQUEST__CREATE__INIT;
	watch.prev_kv = line->has[FLAG_PREV_KV];
	TRY(kv_line_number(line, FLAG_REV, &watch.start_revision));
	struct buffer storage = {0};
	const enum error error = read_range(line, &storage, &watch.key, &watch.range_end);
	if (error == OK)
		wire_append(&watch.base, payload);
	buffer_free(&storage);
	return error != OK ? error : buffer_status(payload);
}
