/* The stored form of pages and of the root. docs/internals/index.md describes it. */
#include "mvcc/index/page.h"
#include "store/base/varint.h"

#define KEY_BYTES_MAX ((size_t)1 << 26) /* of a leaf; far more than any has */

/* The low bits of a row's first number. The rest is its distance from the row before. */
enum row_flag {
	ROW_TOMBSTONE = 1,
	ROW_HAS_SUB = 2,
	ROW_HAS_NUMBERS = 4,			      /* they do not follow from the row before */
	ROW_MARKER = ROW_TOMBSTONE | ROW_HAS_NUMBERS, /* which has no numbers */
};

#define ROW_FLAG_BITS 3

/* Reading past the end, or a number out of range, sets `bad` and gives 0. */
struct input {
	struct bytes rest;
	bool bad;
};

static uint64_t take(struct input *input, uint64_t limit)
{
	uint64_t number = 0;
	input->bad |= !varint_take(&input->rest, &number) || number > limit;
	return input->bad ? 0 : number;
}

static int64_t take_revision(struct input *input)
{
	return (int64_t)take(input, REVISION_MAX);
}

static struct bytes take_bytes(struct input *input)
{
	const size_t size = take(input, SIZE_MAX);
	input->bad |= size > input->rest.size;
	const struct bytes taken = bytes_of(input->rest.data, input->bad ? 0 : size);
	input->rest = bytes_after(input->rest, taken.size);
	return taken;
}

static void put_key(struct buffer *out, struct bytes key, struct bytes before)
{
	const size_t shared = bytes_shared(key, before);
	varint_append(out, shared);
	varint_append_bytes(out, bytes_after(key, shared));
}

static void put_until(struct buffer *out, int64_t until)
{
	varint_append(out, until != LIFESPAN_OPEN ? (uint64_t)until + 1 : 0);
}

static int64_t take_until(struct input *input)
{
	const uint64_t number = take(input, REVISION_MAX + 1);
	return number > 0 ? (int64_t)number - 1 : LIFESPAN_OPEN;
}

/* `before` is the key's row before this one. Without one, distances count from `origin`. */
static void put_row(struct buffer *out, const struct key_version *row,
		    const struct key_version *before, int64_t origin)
{
	const struct key_version expected = key_version_after(before, row->at);
	const bool has_numbers = !row->tombstone && !key_version_equal(row, &expected);
	const uint64_t distance = before != NULL ? (uint64_t)(row->at.main - before->at.main)
						 : zigzag_encode(row->at.main - origin);
	varint_append(out, distance << ROW_FLAG_BITS | (row->tombstone ? ROW_TOMBSTONE : 0) |
				   (row->at.sub != 0 ? ROW_HAS_SUB : 0) |
				   (has_numbers ? ROW_HAS_NUMBERS : 0) |
				   (row->dropped ? ROW_MARKER : 0));
	if (row->at.sub != 0)
		varint_append(out, (uint64_t)row->at.sub);
	if (!has_numbers)
		return;
	varint_append(out, (uint64_t)row->create_revision);
	varint_append(out, (uint64_t)row->version);
	varint_append(out, zigzag_encode(row->lease));
}

static struct key_version take_row(struct input *input, const struct key_version *before,
				   int64_t origin)
{
	const uint64_t number = take(input, (uint64_t)REVISION_MAX << (ROW_FLAG_BITS + 2));
	const uint64_t distance = number >> ROW_FLAG_BITS;
	struct revision at = {before != NULL ? before->at.main + (int64_t)distance
					     : origin + zigzag_decode(distance),
			      0};
	input->bad |= at.main < 1 || at.main > REVISION_MAX;
	if (number & ROW_HAS_SUB)
		at.sub = (int64_t)take(input, SUB_REVISION_MAX);
	if (number & ROW_TOMBSTONE)
		return (struct key_version){.at = at,
					    .tombstone = true,
					    .dropped = (number & ROW_MARKER) == ROW_MARKER};
	struct key_version row = key_version_after(before, at);
	if (number & ROW_HAS_NUMBERS) {
		row.create_revision = take_revision(input);
		row.version = take_revision(input);
		row.lease = zigzag_decode(take(input, UINT64_MAX));
	}
	return row;
}

static void put_leaf(struct buffer *out, const struct page *leaf)
{
	int64_t origin = 0;
	for (size_t first = 0, end; first < leaf->count; first = end) {
		for (end = first + 1; end < leaf->count && !page_starts_key(leaf, end);)
			end++;
		put_key(out, page_key(leaf, first),
			first > 0 ? page_key(leaf, first - 1) : BYTES(""));
		varint_append(out, end - first);
		for (size_t i = first; i < end; i++)
			put_row(out, &leaf->rows[i].entry.version,
				i > first ? &leaf->rows[i - 1].entry.version : NULL, origin);
		origin = leaf->rows[first].entry.version.at.main;
	}
	if (leaf->count > 0)
		put_until(out, leaf->rows[leaf->count - 1].entry.until);
}

/* Appends the next key to the leaf's. `row` has the place of the one before, and gets its own. */
static enum error take_leaf_key(struct input *input, struct page *leaf, struct page_row *row)
{
	const size_t shared = take(input, row->key_size);
	const struct bytes suffix = take_bytes(input);
	const size_t offset = leaf->keys.size;
	if (suffix.size == 0 || offset + shared + suffix.size > KEY_BYTES_MAX)
		return ERR_CORRUPT;
	uint8_t *key = buffer_extend(&leaf->keys, shared + suffix.size);
	if (key == NULL)
		return ERR_NO_MEMORY;
	memcpy(key, leaf->keys.data + row->key_offset, shared);
	memcpy(key + shared, suffix.data, suffix.size);
	row->key_offset = (uint32_t)offset;
	row->key_size = (uint32_t)(shared + suffix.size);
	leaf->key_count++;
	return OK;
}

static enum error take_leaf(struct input *input, struct page *leaf, size_t count)
{
	struct page_row row = {.entry.until = LIFESPAN_OPEN};
	int64_t origin = 0;
	while (leaf->count < count && !input->bad) {
		TRY(take_leaf_key(input, leaf, &row));
		const size_t rows = take(input, count - leaf->count);
		input->bad |= rows == 0;
		for (size_t i = 0; i < rows && !input->bad; i++) {
			struct index_entry *before =
				i > 0 ? &leaf->rows[leaf->count - 1].entry : NULL;
			row.entry.version =
				take_row(input, before != NULL ? &before->version : NULL, origin);
			if (before != NULL)
				before->until = row.entry.version.at.main;
			else
				origin = row.entry.version.at.main;
			leaf->rows[leaf->count++] = row;
		}
	}
	if (leaf->count > 0)
		leaf->rows[leaf->count - 1].entry.until = take_until(input);
	return OK;
}

static void put_slot(struct buffer *out, const struct page_slot *slot, struct bytes key,
		     struct bytes before)
{
	const struct page_summary *summary = &slot->summary;
	const int64_t numbers[] = {
		slot->at.main,	slot->at.sub,	      summary->living,	      summary->leased,
		summary->first, summary->last_change, summary->last_deletion, summary->least_level};
	put_key(out, key, before);
	varint_append(out, slot->id);
	varint_append(out, slot->stamp);
	for (size_t i = 0; i < COUNT_OF(numbers); i++)
		varint_append(out, (uint64_t)numbers[i]);
	put_until(out, summary->deleted_until);
	varint_append_bytes(out, buffer_bytes(&summary->spans));
}

static enum error take_slot(struct input *input, struct page_slot *slot, struct bytes before)
{
	*slot = (struct page_slot){0};
	struct page_summary *summary = &slot->summary;
	int64_t *const numbers[] = {&slot->at.main,	     &slot->at.sub,
				    &summary->living,	     &summary->leased,
				    &summary->first,	     &summary->last_change,
				    &summary->last_deletion, &summary->least_level};
	before.size = take(input, before.size);
	buffer_append(&slot->key, before);
	buffer_append(&slot->key, take_bytes(input));
	slot->id = take(input, INT64_MAX);
	slot->stamp = take(input, INT64_MAX);
	for (size_t i = 0; i < COUNT_OF(numbers); i++)
		*numbers[i] = take_revision(input);
	summary->deleted_until = take_until(input);
	buffer_append(&summary->spans, take_bytes(input));
	TRY(buffer_status(&slot->key));
	return buffer_status(&summary->spans);
}

static struct bytes key_before(const struct page *branch, size_t position)
{
	return position > 0 ? buffer_bytes(&branch->slots[position - 1].key) : BYTES("");
}

/* Nothing needs the bound of a first slot, which may name a key that is gone. */
static struct bytes bound_to_store(const struct page *branch, size_t position)
{
	return position > 0 ? buffer_bytes(&branch->slots[position].key) : BYTES("");
}

static enum error take_branch(struct input *input, struct page *branch, size_t count)
{
	input->bad |= count == 0;
	for (size_t i = 0; i < count; i++) {
		branch->count++;
		TRY(take_slot(input, &branch->slots[i], key_before(branch, i)));
		input->bad |= branch->slots[i].stamp == 0;
	}
	return OK;
}

static enum error finish(const struct input *input, enum error error)
{
	return error == OK && (input->bad || input->rest.size > 0) ? ERR_CORRUPT : error;
}

void page_encode(const struct page *page, uint64_t stamp, struct buffer *out)
{
	varint_append(out, stamp);
	varint_append(out, page->height);
	varint_append(out, page->count);
	if (page->height == 0)
		put_leaf(out, page);
	for (size_t i = 0; page->height > 0 && i < page->count; i++)
		put_slot(out, &page->slots[i], bound_to_store(page, i),
			 i > 0 ? bound_to_store(page, i - 1) : BYTES(""));
}

enum error page_decode(struct bytes encoded, uint64_t stamp, struct page **decoded)
{
	struct input input = {.rest = encoded};
	if (take(&input, UINT64_MAX) != stamp)
		return ERR_CORRUPT;
	const uint8_t height = (uint8_t)take(&input, INDEX_DEPTH_MAX - 1);
	const size_t count = take(&input, height > 0 ? PAGE_SLOTS_MAX : LEAF_ROWS_MAX);
	struct page *page = page_new(height, count);
	if (page == NULL)
		return ERR_NO_MEMORY;
	const enum error error = finish(&input, height > 0 ? take_branch(&input, page, count)
							   : take_leaf(&input, page, count));
	if (error == OK)
		*decoded = page;
	else
		page_free(page);
	return error;
}

void root_encode(const struct saved_root *root, const struct page_slot *slot, struct buffer *out)
{
	varint_append(out, (uint64_t)root->revision);
	varint_append(out, root->rows);
	varint_append(out, root->next_id);
	varint_append(out, root->stamp);
	put_slot(out, slot, BYTES(""), BYTES(""));
}

enum error root_decode(struct bytes encoded, struct saved_root *root, struct page_slot *slot)
{
	struct input input = {.rest = encoded};
	root->revision = take_revision(&input);
	root->rows = take(&input, INT64_MAX);
	root->next_id = take(&input, INT64_MAX);
	root->stamp = take(&input, INT64_MAX);
	return finish(&input, take_slot(&input, slot, BYTES("")));
}
