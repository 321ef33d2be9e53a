/* Random requests over few enough keys and values that they keep meeting each other. */
#include <stdlib.h>

#include "tests/oracle/oracle.h"

#define BLOCKS_MAX 256

static void *take(struct dice *dice, size_t size)
{
	if (dice->blocks == NULL)
		dice->blocks = allocate(BLOCKS_MAX * sizeof *dice->blocks);
	must(dice->block_count < BLOCKS_MAX ? OK : ERR_NO_MEMORY);
	return dice->blocks[dice->block_count++] = allocate(size + 1);
}

static void *take_message(struct dice *dice, const ProtobufCMessageDescriptor *type)
{
	void *message = take(dice, type->sizeof_message);
	protobuf_c_message_init(type, message);
	return message;
}

void dice_release(struct dice *dice)
{
	while (dice->block_count > 0)
		free(dice->blocks[--dice->block_count]);
	free(dice->blocks);
	dice->blocks = NULL;
}

uint64_t roll(struct dice *dice, uint64_t sides)
{
	dice->state = dice->state * 6364136223846793005U + 1442695040888963407U;
	return (dice->state >> 24) % sides;
}

static bool one_in(struct dice *dice, uint64_t sides)
{
	return roll(dice, sides) == 0;
}

int64_t roll_between(struct dice *dice, int64_t least, int64_t most)
{
	return least + (int64_t)roll(dice, (uint64_t)(most - least + 1));
}

int64_t roll_lease(struct dice *dice)
{
	static const int64_t ids[LEASES] = {1, 2, 0xabc, INT64_MAX, -7, INT64_MIN};
	return ids[roll(dice, LEASES)];
}

int64_t roll_revision(struct dice *dice)
{
	if (one_in(dice, 8))
		return dice->revision + roll_between(dice, 0, 2);
	if (one_in(dice, 8) && dice->compacted > 2)
		return dice->compacted - roll_between(dice, 0, 2);
	return roll_between(dice, dice->compacted > 0 ? dice->compacted : 1, dice->revision);
}

/* `size` bytes, of which all but the last `varied` are the same every time. */
static ProtobufCBinaryData roll_bytes(struct dice *dice, size_t size, size_t varied)
{
	static const uint8_t letters[] = {'\0', '\n', '"', '/', 'a', 0xff};
	uint8_t *data = take(dice, size);
	for (size_t i = 0; i < size; i++)
		data[i] = i + varied < size ? (uint8_t)(i * 7 + 'b')
					    : letters[roll(dice, sizeof letters)];
	return (ProtobufCBinaryData){.len = size, .data = data};
}

static ProtobufCBinaryData roll_key(struct dice *dice)
{
	if (one_in(dice, 1000))
		return roll_bytes(dice, 0, 0);
	if (one_in(dice, 50))
		return roll_bytes(dice, 700, 1);
	if (one_in(dice, 20)) {
		char *file = take(dice, sizeof "/file0");
		(void)sprintf(file, "/file%c", (char)('0' + roll(dice, 3)));
		return binary_of_bytes(bytes_of_string(file));
	}
	const size_t size = 1 + roll(dice, 2) + one_in(dice, 4);
	return roll_bytes(dice, size, size);
}

ProtobufCBinaryData roll_value(struct dice *dice)
{
	static const size_t large[] = {8192, 8193, 30000, 98304, 98305, 200000};
	if (one_in(dice, 150))
		return roll_bytes(dice, large[roll(dice, COUNT_OF(large))], 1);
	return roll_bytes(dice, one_in(dice, 10) ? 300 : roll(dice, 3), 2);
}

/* The end may lie before the key, or be open. */
void roll_range(struct dice *dice, ProtobufCBinaryData *key, ProtobufCBinaryData *end)
{
	*key = roll_key(dice);
	*end = one_in(dice, 3)	 ? roll_bytes(dice, 0, 0)
	       : one_in(dice, 4) ? binary_of_bytes(BYTES("\0"))
				 : roll_key(dice);
}

static Etcd__RangeRequest *roll_get(struct dice *dice)
{
	Etcd__RangeRequest *get = take_message(dice, &etcd__range_request__descriptor);
	roll_range(dice, &get->key, &get->range_end);
	get->limit = one_in(dice, 3) ? roll_between(dice, 1, 6) : 0;
	get->revision = one_in(dice, 3) ? roll_revision(dice) : 0;
	get->keys_only = one_in(dice, 6);
	get->count_only = one_in(dice, 12);
	if (one_in(dice, 2)) {
		get->sort_target = (Etcd__RangeRequest__Target)roll(dice, 5);
		/* With a limit and no order, etcd 3.4 sorts only the first few keys. */
		get->sort_order = (Etcd__RangeRequest__Order)roll_between(dice, get->limit > 0, 2);
	}
	return get;
}

static Etcd__PutRequest *roll_put(struct dice *dice)
{
	Etcd__PutRequest *put = take_message(dice, &etcd__put_request__descriptor);
	put->key = roll_key(dice);
	put->prev_kv = one_in(dice, 3);
	put->ignore_value = one_in(dice, 15);
	put->ignore_lease = one_in(dice, 15);
	if (!put->ignore_value)
		put->value = roll_value(dice);
	if (!put->ignore_lease && one_in(dice, 5))
		put->lease = roll_lease(dice);
	return put;
}

static Etcd__DeleteRequest *roll_delete(struct dice *dice, bool lone)
{
	Etcd__DeleteRequest *del = take_message(dice, &etcd__delete_request__descriptor);
	roll_range(dice, &del->key, &del->range_end);
	del->prev_kv = one_in(dice, 2);
	/* etcd 3.4 misjudges whether a put lies in a range whose end is not above its key. */
	const bool rising =
		bytes_compare(bytes_of_binary(del->key), bytes_of_binary(del->range_end)) < 0;
	if (!one_in(dice, 5) || (!lone && !rising))
		del->range_end.len = 0;
	return del;
}

static Etcd__Request **roll_requests(struct dice *dice, size_t count, bool lone)
{
	Etcd__Request **requests = take(dice, count * sizeof(Etcd__Request *));
	for (size_t i = 0; i < count; i++) {
		requests[i] = take_message(dice, &etcd__request__descriptor);
		const uint64_t kind = roll(dice, 20);
		if (kind < 9)
			requests[i]->put = roll_put(dice);
		else if (kind < 12)
			requests[i]->delete_range = roll_delete(dice, lone);
		else
			requests[i]->range = roll_get(dice);
	}
	return requests;
}

static Etcd__Compare *roll_compare(struct dice *dice)
{
	Etcd__Compare *compare = take_message(dice, &etcd__compare__descriptor);
	compare->key = roll_key(dice);
	compare->result = (Etcd__Compare__Result)roll(dice, 4);
	compare->target = (Etcd__Compare__Target)roll(dice, 5);
	compare->operand_case =
		(Etcd__Compare__OperandCase)(ETCD__COMPARE__OPERAND_VERSION + compare->target);
	if (compare->target == ETCD__COMPARE__TARGET__VALUE)
		compare->value = roll_value(dice);
	else if (compare->target == ETCD__COMPARE__TARGET__VERSION || one_in(dice, 3))
		compare->version = roll_between(dice, 0, 2);
	else if (compare->target == ETCD__COMPARE__TARGET__LEASE)
		compare->lease = roll_lease(dice);
	else
		compare->mod_revision = dice->revision - roll_between(dice, 0, 60);
	return compare;
}

Etcd__TxnRequest *roll_lone_request(struct dice *dice)
{
	Etcd__TxnRequest *txn = take_message(dice, &etcd__txn_request__descriptor);
	txn->n_success = 1;
	txn->success = roll_requests(dice, 1, true);
	return txn;
}

Etcd__TxnRequest *roll_txn(struct dice *dice)
{
	Etcd__TxnRequest *txn = take_message(dice, &etcd__txn_request__descriptor);
	txn->n_compare = roll(dice, 3);
	txn->compare = take(dice, txn->n_compare * sizeof(Etcd__Compare *));
	for (size_t i = 0; i < txn->n_compare; i++)
		txn->compare[i] = roll_compare(dice);
	txn->n_success = roll(dice, REQUESTS_MAX + 1);
	txn->success = roll_requests(dice, txn->n_success, false);
	txn->n_failure = roll(dice, REQUESTS_MAX + 1);
	txn->failure = roll_requests(dice, txn->n_failure, false);
	return txn;
}
