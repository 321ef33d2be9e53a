/* Measuring rows and pieces, a small batch at a time so that no writer waits. */
#include "store/usage.h"

#include <stdlib.h>

#include "store/base/byte_list.h"
#include "store/base/cancel.h"
#include "store/record_row.h"
#include "store/store_internal.h"

#define BATCH_BYTES (32 * KIB)
#define ROW_OVERHEAD 10 /* in a page of the engine: a row's header, and its slot */
#define PIECE_OVERHEAD (ROW_OVERHEAD + 2 * sizeof(uint64_t)) /* and its key and checksum */
#define PACKED_FIELDS 16 /* about what a record takes in a block, apart from its strings */
#define IDS_AHEAD (UINT64_C(1) << 20) /* for the pieces that the packer makes meanwhile */
#define DEPTH_MAX 64		      /* beyond any tree with its chains of deltas */

struct record_scan {
	int64_t until;
	sized_record_visitor *visit;
	void *context;
	enum error error;
	struct buffer copies; /* a key, then its value */
	bool more;
	struct revision last; /* the place of the last row that was copied */
	/* Of the records in the present row that are yet to be visited: */
	uint64_t size;
	uint64_t weight;
};

static bool copy_row(void *context, struct bytes key, struct bytes stored)
{
	struct record_scan *scan = context;
	struct revision last;
	bool packed;
	if (!record_row_place(key, &last, &packed))
		return true;
	byte_list_add(&scan->copies, key);
	byte_list_add(&scan->copies, stored);
	scan->last = last;
	scan->more = scan->copies.size >= BATCH_BYTES && last.main <= scan->until;
	return !scan->more && last.main <= scan->until;
}

static uint64_t weight_of(const struct record *record)
{
	return PACKED_FIELDS + (record->value.blob == 0 ? record->value.size : 0) +
	       record->attrs.target.size + record->attrs.xattrs.size;
}

static bool add_weight(void *context, enum record_health health, const struct record *record)
{
	struct record_scan *scan = context;
	if (health == RECORD_SOUND)
		scan->weight += weight_of(record);
	return true;
}

static bool visit_record(void *context, enum record_health health, const struct record *record)
{
	struct record_scan *scan = context;
	if (health != RECORD_SOUND || record->at.main > scan->until)
		return true;
	const uint64_t weight = weight_of(record);
	const uint64_t share =
		scan->weight > weight ? scan->size * weight / scan->weight : scan->size;
	scan->size -= share;
	scan->weight = excess(scan->weight, weight);
	scan->error = scan->visit(scan->context, record, share);
	return scan->error == OK;
}

static enum error visit_row(struct record_scan *scan, struct row_visit *rows, struct bytes key,
			    struct bytes stored)
{
	struct revision last;
	bool packed = false;
	scan->size = ROW_OVERHEAD + key.size + stored.size;
	scan->weight = 0;
	rows->visit = add_weight;
	if (record_row_place(key, &last, &packed) && packed)
		(void)record_row_visit(rows, key, stored);
	TRY(rows->error);
	rows->visit = visit_record;
	(void)record_row_visit(rows, key, stored);
	TRY(rows->error);
	return scan->error;
}

static enum error scan_batch(struct store *store, struct record_scan *scan, struct row_visit *rows)
{
	const struct row_key from = row_key_of(rows->from, false);
	TRY(cancel_check());
	buffer_clear(&scan->copies);
	scan->more = false;
	TRY(store_scan(store, TABLE_REVISIONS, row_key_bytes(&from), FORWARD, copy_row, scan));
	TRY(buffer_status(&scan->copies));
	struct bytes rest = buffer_bytes(&scan->copies);
	for (struct bytes key, stored;
	     byte_list_next(&rest, &key) && byte_list_next(&rest, &stored);)
		TRY(visit_row(scan, rows, key, stored));
	if (scan->more &&
	    (revision_compare(scan->last, rows->from) < 0 || scan->last.sub == UINT32_MAX))
		return record_fail_damaged(scan->last);
	rows->from = (struct revision){scan->last.main, scan->last.sub + 1};
	return OK;
}

enum error usage_scan_records(struct store *store, int64_t until, sized_record_visitor *visit,
			      void *context)
{
	struct record_scan scan = {
		.until = until, .visit = visit, .context = context, .more = true};
	struct row_visit rows = {.context = &scan};
	enum error error = OK;
	while (error == OK && scan.more)
		error = scan_batch(store, &scan, &rows);
	row_visit_free(&rows);
	buffer_free(&scan.copies);
	return error;
}

enum error piece_tally_init(struct piece_tally *tally, struct store *store)
{
	*tally = (struct piece_tally){.store = store,
				      .end = atomic_load(&store->blobs.next_id) + IDS_AHEAD};
	tally->counted = calloc(tally->end / 8 + 1, 1);
	return tally->counted != NULL ? OK : ERR_NO_MEMORY;
}

void piece_tally_free(struct piece_tally *tally)
{
	free(tally->counted);
	buffer_free(&tally->row);
}

bool piece_tally_has(const struct piece_tally *tally, uint64_t blob)
{
	return blob == 0 || blob >= tally->end || (tally->counted[blob / 8] >> blob % 8 & 1) != 0;
}

/* What a chunk takes beyond its own row: its blocks, and the rows with the rest of its tail. */
static uint64_t size_beyond_row(const struct blob_node *chunk)
{
	const uint64_t rest = excess(chunk->tail_size, TAIL_PART);
	return round_up(chunk->place.stored, CHUNK_BLOCK) + rest +
	       round_up(rest, TAIL_PART) / TAIL_PART * (PIECE_OVERHEAD + 1);
}

static enum error add_piece(struct piece_tally *tally, uint64_t id, unsigned depth, uint64_t *size)
{
	if (piece_tally_has(tally, id) || depth > DEPTH_MAX)
		return OK;
	TRY(cancel_check());
	tally->counted[id / 8] |= (uint8_t)(1U << id % 8);
	struct blob_node node;
	const enum error error = blobs_find(&tally->store->blobs, id, &tally->row, &node);
	if (error != OK)
		return error == ERR_NOT_FOUND || error == ERR_CORRUPT ? OK : error;
	*size += PIECE_OVERHEAD + tally->row.size + (node.level == 0 ? size_beyond_row(&node) : 0);
	size_t count;
	const uint64_t *links = blob_node_links(&node, &count);
	for (size_t i = 0; i < count; i++)
		TRY(add_piece(tally, links[i], depth + 1, size));
	return OK;
}

enum error piece_tally_add(struct piece_tally *tally, uint64_t blob, uint64_t *size)
{
	return add_piece(tally, blob, 0, size);
}
