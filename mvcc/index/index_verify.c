/* Checking that the pages of the index agree with each other. */
#include "mvcc/index/index_internal.h"

/* The row that came last in order. */
struct verification {
	struct index *index;
	struct buffer key;
	struct index_entry entry;
	uint64_t rows;
};

static bool follows(const struct verification *last, struct bytes key, struct revision at)
{
	const int order = bytes_compare(buffer_bytes(&last->key), key);
	if (order != 0)
		return order < 0 && last->entry.until == LIFESPAN_OPEN;
	return revision_compare(last->entry.version.at, at) < 0 && last->entry.until == at.main;
}

static enum error verify_rows(struct verification *last, const struct page *leaf)
{
	for (size_t i = 0; i < leaf->count; i++) {
		if (!follows(last, page_key(leaf, i), leaf->rows[i].entry.version.at))
			return ERR_CORRUPT;
		TRY(buffer_set(&last->key, page_key(leaf, i)));
		last->entry = leaf->rows[i].entry;
		last->rows++;
	}
	return OK;
}

/* A summary may say less than the page does, but must not hide anything of it. */
static bool summary_holds(const struct page_summary *given, const struct page *page)
{
	struct page_summary exact = {0};
	summary_compute(&exact, page);
	const bool holds = given->living == exact.living && given->leased == exact.leased &&
			   given->first <= exact.first && given->last_change >= exact.last_change &&
			   given->last_deletion >= exact.last_deletion &&
			   given->deleted_until >= exact.deleted_until &&
			   given->least_level <= exact.least_level &&
			   (given->spans.size == 0 ||
			    bytes_equal(buffer_bytes(&given->spans), buffer_bytes(&exact.spans)));
	buffer_free(&exact.spans);
	return holds;
}

static enum error verify_slot(struct verification *last, const struct page *parent,
			      struct page_slot *slot)
{
	TRY(cache_load(last->index, parent, slot));
	struct page *page = slot->page;
	cache_trim(last->index, page);
	if (!summary_holds(&slot->summary, page))
		return ERR_CORRUPT;
	if (page->height == 0)
		return verify_rows(last, page);
	for (size_t i = 0; i < page->count; i++)
		TRY(verify_slot(last, page, &page->slots[i]));
	return OK;
}

enum error index_verify(struct index *index)
{
	struct verification last = {.index = index, .entry.until = LIFESPAN_OPEN};
	TRY(index_begin(index));
	const enum error error = verify_slot(&last, NULL, &index->root);
	buffer_free(&last.key);
	if (error != ERR_CORRUPT)
		TRY(error);
	index->damaged =
		error != OK || last.rows != index->status.rows || last.entry.until != LIFESPAN_OPEN;
	return index_begin(index);
}
