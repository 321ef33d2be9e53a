/*
 * What a slot knows of the rows below it, so that a walk need not load them.
 *
 * A change keeps the numbers up and drops the spans, which are computed again when the page is
 * saved. A leaf's spans are exact. A branch joins those of its children, since the slots near the
 * root would otherwise grow with the history.
 */
#include "mvcc/index/ordered_map.h"
#include "mvcc/index/page.h"
#include "store/base/numbers.h"
#include "store/base/varint.h"

#define BRANCH_SPANS_MAX 32
#define INHERITED_SPAN_BYTES_MAX 48 /* of a child with more, a branch takes the whole extent */

int64_t key_level(struct bytes key)
{
	int64_t level = 0;
	for (size_t i = 0; i + 1 < key.size; i++)
		level += key.data[i] == KEY_SEPARATOR;
	return level;
}

static bool is_living(const struct index_entry *entry)
{
	return !entry->version.tombstone && entry->until == LIFESPAN_OPEN;
}

/* A tombstone covers the revision before it, so that a search for deletions reaches it. */
static struct lifespan span_of(const struct index_entry *entry)
{
	const int64_t made = entry->version.at.main;
	return entry->version.tombstone ? (struct lifespan){made - 1, made}
					: (struct lifespan){made, entry->until};
}

void summary_forget_spans(struct page_summary *summary)
{
	buffer_clear(&summary->spans);
	summary->stale = true;
}

void summary_add_row(struct page_summary *summary, const struct index_entry *entry, int64_t level)
{
	const int64_t made = entry->version.at.main;
	summary->living += is_living(entry);
	summary->leased += is_living(entry) && entry->version.lease != 0;
	summary->first = earlier_of(summary->first, span_of(entry).from);
	summary->last_change =
		later_of(summary->last_change, entry->until != LIFESPAN_OPEN ? entry->until : made);
	if (entry->version.tombstone) {
		summary->last_deletion = later_of(summary->last_deletion, made);
		summary->deleted_until = later_of(summary->deleted_until, entry->until);
	}
	summary->least_level = earlier_of(summary->least_level, level);
	summary_forget_spans(summary);
}

void summary_remove_row(struct page_summary *summary, const struct index_entry *entry)
{
	summary->living -= is_living(entry);
	summary->leased -= is_living(entry) && entry->version.lease != 0;
	summary_forget_spans(summary);
}

static void add_child(struct page_summary *summary, const struct page_summary *child)
{
	summary->living += child->living;
	summary->leased += child->leased;
	summary->first = earlier_of(summary->first, child->first);
	summary->last_change = later_of(summary->last_change, child->last_change);
	summary->last_deletion = later_of(summary->last_deletion, child->last_deletion);
	summary->deleted_until = later_of(summary->deleted_until, child->deleted_until);
	summary->least_level = earlier_of(summary->least_level, child->least_level);
}

void summary_count(struct page_summary *summary, const struct page *page)
{
	*summary = (struct page_summary){
		.first = REVISION_MAX, .least_level = INT32_MAX, .spans = summary->spans};
	summary_forget_spans(summary);
	int64_t level = 0;
	for (size_t i = 0; i < page->count; i++) {
		if (page->height > 0) {
			add_child(summary, &page->slots[i].summary);
			continue;
		}
		if (page_starts_key(page, i) && (i == 0 || summary->least_level > 0))
			level = key_level(page_key(page, i));
		summary_add_row(summary, &page->rows[i].entry, level);
	}
}

static struct lifespan extent_of(const struct page_summary *summary)
{
	return (struct lifespan){summary->first,
				 summary->living > 0 ? LIFESPAN_OPEN : summary->last_change};
}

/* Each span is its distance from the one before, and its length; 0 if it has not ended. */
static void put_span(struct buffer *out, struct lifespan span, int64_t *position)
{
	varint_append(out, (uint64_t)(span.from - *position));
	varint_append(out, span.until != LIFESPAN_OPEN ? (uint64_t)(span.until - span.from) : 0);
	*position = span.until;
}

/* `*span` holds the one before, or ends at the summary's `first`. */
static bool take_span(struct bytes *rest, struct lifespan *span)
{
	uint64_t distance;
	uint64_t length;
	if (!varint_take(rest, &distance) || !varint_take(rest, &length))
		return false;
	span->from = (int64_t)((uint64_t)span->until + distance);
	span->until = length > 0 ? (int64_t)((uint64_t)span->from + length) : LIFESPAN_OPEN;
	return true;
}

static void list_child(struct lifespan_list *list, const struct page_summary *child)
{
	struct bytes rest = buffer_bytes(&child->spans);
	if (rest.size == 0 || rest.size > INHERITED_SPAN_BYTES_MAX) {
		lifespan_list_add(list, extent_of(child));
		return;
	}
	for (struct lifespan span = {.until = child->first}; take_span(&rest, &span);)
		lifespan_list_add(list, span);
}

void summary_compute(struct page_summary *summary, const struct page *page)
{
	struct lifespan_list list = {0};
	struct lifespans set = {0};
	summary_count(summary, page);
	for (size_t i = 0; i < page->count; i++) {
		if (page->height > 0)
			list_child(&list, &page->slots[i].summary);
		else
			lifespan_list_add(&list, span_of(&page->rows[i].entry));
	}
	lifespan_list_finish(&list, &set, page->height > 0 ? BRANCH_SPANS_MAX : LEAF_ROWS_MAX);
	int64_t position = summary->first;
	for (size_t i = 0; set.count > 0 && i <= set.count; i++)
		put_span(&summary->spans, i < set.count ? set.earlier[i] : set.newest, &position);
	if (summary->spans.failed)
		buffer_clear(&summary->spans);
	summary->stale = false;
	lifespans_free(&set);
}

int64_t summary_reach(const struct page_summary *summary, int64_t revision)
{
	if (revision < summary->first)
		return 0;
	struct bytes rest = buffer_bytes(&summary->spans);
	if (revision >= summary->last_change || rest.size == 0)
		return extent_of(summary).until;
	int64_t reach = 0;
	for (struct lifespan span = {.until = summary->first};
	     take_span(&rest, &span) && span.from <= revision;)
		reach = span.until;
	return reach;
}
