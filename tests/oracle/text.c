/* Requests as a user types them, and replies as lines of a transcript. */
#include <inttypes.h>
#include <stdlib.h>

#include "fs/cli/kv/quote.h"
#include "store/base/hash_table.h"
#include "tests/oracle/oracle.h"

/* Go's sort keeps ties in order up to this many items, and shuffles them beyond it. */
#define STABLE_SORT_MAX 12
#define SHOWN_MAX 16

static void spell_word(ProtobufCBinaryData word, struct buffer *out)
{
	buffer_append_byte(out, ' ');
	quote_append(bytes_of_binary(word), out);
}

static void spell_range(ProtobufCBinaryData key, ProtobufCBinaryData end, struct buffer *out)
{
	spell_word(key, out);
	if (bytes_equal(bytes_of_binary(end), BYTES("\0")) && key.len > 0)
		buffer_printf(out, " --from-key");
	else if (end.len > 0)
		spell_word(end, out);
}

static void spell_switch(bool on, const char *name, struct buffer *out)
{
	if (on)
		buffer_printf(out, " --%s", name);
}

static void spell_get(const Etcd__RangeRequest *get, struct buffer *out)
{
	static const char *const orders[] = {"", "ASCEND", "DESCEND"};
	static const char *const targets[] = {"KEY", "VERSION", "CREATE", "MODIFY", "VALUE"};
	buffer_printf(out, "get --limit %" PRId64, get->limit);
	spell_range(get->key, get->range_end, out);
	buffer_printf(out, " --rev=%" PRId64 " --sort-by=%s --order=%s", get->revision,
		      targets[get->sort_target], orders[get->sort_order]);
	spell_switch(get->keys_only, "keys-only", out);
	spell_switch(get->count_only, "count-only", out);
}

static void spell_put(const Etcd__PutRequest *put, struct buffer *out)
{
	buffer_printf(out, "put --lease=%s", lease_name_of(put->lease).text);
	spell_word(put->key, out);
	if (!put->ignore_value)
		spell_word(put->value, out);
	spell_switch(put->prev_kv, "prev-kv", out);
	spell_switch(put->ignore_value, "ignore-value", out);
	spell_switch(put->ignore_lease, "ignore-lease", out);
}

static void spell_block(Etcd__Request *const *requests, size_t count, struct buffer *out)
{
	for (size_t i = 0; i < count; i++) {
		const Etcd__DeleteRequest *del = requests[i]->delete_range;
		if (requests[i]->range != NULL)
			spell_get(requests[i]->range, out);
		if (requests[i]->put != NULL)
			spell_put(requests[i]->put, out);
		if (del != NULL) {
			buffer_printf(out, "del");
			spell_range(del->key, del->range_end, out);
			spell_switch(del->prev_kv, "prev-kv", out);
		}
		buffer_append_byte(out, '\n');
	}
	buffer_append_byte(out, '\n');
}

void spell_txn(const Etcd__TxnRequest *txn, struct buffer *out)
{
	static const char *const targets[] = {"version", "create", "mod", "value", "lease"};
	static const char *const relations[] = {"=", ">", "<", "!="};
	for (size_t i = 0; i < txn->n_compare; i++) {
		const Etcd__Compare *compare = txn->compare[i];
		buffer_printf(out, "%s(", targets[compare->target]);
		quote_append(bytes_of_binary(compare->key), out);
		buffer_printf(out, ") %s", relations[compare->result]);
		if (compare->target == ETCD__COMPARE__TARGET__VALUE)
			spell_word(compare->value, out);
		else if (compare->target == ETCD__COMPARE__TARGET__LEASE)
			buffer_printf(out, " \"%s\"", lease_name_of(compare->lease).text);
		else
			buffer_printf(out, " \"%" PRId64 "\"", compare->version);
		buffer_append_byte(out, '\n');
	}
	buffer_append_byte(out, '\n');
	spell_block(txn->success, txn->n_success, out);
	spell_block(txn->failure, txn->n_failure, out);
}

static void transcribe_bytes(ProtobufCBinaryData bytes, struct buffer *out)
{
	if (bytes.len <= SHOWN_MAX)
		spell_word(bytes, out);
	else
		buffer_printf(out, " %zu#%016" PRIx64, bytes.len,
			      hash_bytes(bytes_of_binary(bytes), 0));
}

/* What is left of a pair when its place among those that it ties with is arbitrary. */
static Kv__Piece sorted_part(const Kv__Piece *pair, Etcd__RangeRequest__Target target)
{
	Kv__Piece part = {.kind = pair->kind};
	if (target == ETCD__RANGE_REQUEST__TARGET__VERSION)
		part.version = pair->version;
	if (target == ETCD__RANGE_REQUEST__TARGET__CREATE)
		part.create_revision = pair->create_revision;
	if (target == ETCD__RANGE_REQUEST__TARGET__MOD)
		part.mod_revision = pair->mod_revision;
	if (target == ETCD__RANGE_REQUEST__TARGET__VALUE)
		part.value = pair->value;
	return part;
}

void transcribe(const Kv__Piece *piece, const Etcd__RangeRequest *request, int64_t count,
		struct buffer *out)
{
	const bool shuffled = request != NULL && count > STABLE_SORT_MAX &&
			      request->sort_target != ETCD__RANGE_REQUEST__TARGET__KEY;
	const Kv__Piece shown = shuffled ? sorted_part(piece, request->sort_target) : *piece;
	buffer_printf(out, "%s",
		      protobuf_c_enum_descriptor_get_value(&kv__piece__kind__descriptor, shown.kind)
			      ->name);
	if (shown.kind == KV__PIECE__KIND__PAIR || shown.kind == KV__PIECE__KIND__PREVIOUS) {
		transcribe_bytes(shown.key, out);
		transcribe_bytes(shown.value, out);
		buffer_printf(out, " create %" PRId64 " mod %" PRId64 " version %" PRId64 "%s",
			      shown.create_revision, shown.mod_revision, shown.version,
			      shown.deleted ? " deleted" : "");
	} else {
		buffer_printf(out, " revision %" PRId64 " count %" PRId64 "%s%s", shown.revision,
			      shown.count, shown.more ? " more" : "",
			      shown.succeeded ? " succeeded" : "");
	}
	/* How much of a lease's time is left depends on the moment. */
	buffer_printf(out, " lease %" PRId64 " of %" PRId64 "%s\n", shown.lease, shown.granted_ttl,
		      shown.ttl < 0 ? " gone" : "");
}

void transcribe_event(const Kv__Piece *piece, int64_t revision, int64_t compacted,
		      struct buffer *out)
{
	/* etcd 3.4 loses the deletes of exactly the compacted revision. */
	if (!(piece->deleted && revision == compacted))
		transcribe(piece, NULL, 0, out);
}

static int compare_ids(const void *left, const void *right)
{
	const int64_t *a = left;
	const int64_t *b = right;
	return (*a > *b) - (*a < *b);
}

/* etcd lists leases by the time that they have left. Frees `ids`. */
void transcribe_leases(struct buffer *ids, struct buffer *out)
{
	must(buffer_status(ids));
	int64_t *id = (int64_t *)(void *)ids->data;
	const size_t count = ids->size / sizeof *id;
	if (count > 0)
		qsort(id, count, sizeof *id, compare_ids);
	for (size_t i = 0; i < count; i++)
		buffer_printf(out, "listed %" PRId64 "\n", id[i]);
	buffer_free(ids);
}
