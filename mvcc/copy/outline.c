/* Taking a keyspace's outline under its lock, and keeping compaction from what it names. */
#include "mvcc/copy/outline.h"

#include <inttypes.h>

#include "mvcc/etcd/schema/lease_note.h"
#include "mvcc/exclusion.h"
#include "mvcc/history.h"
#include "mvcc/keyspace.h"
#include "mvcc/revision_search.h"
#include "store/base/byte_list.h"
#include "store/base/numbers.h"
#include "store/checked_row.h"

struct listing {
	enum table table;
	struct buffer *list;
	bool damaged;
};

static void list_number(struct buffer *list, struct bytes key, int64_t number)
{
	byte_list_add(list, key);
	byte_list_add(list, bytes_of(&number, sizeof number));
}

static bool list_row(void *context, struct bytes key, struct bytes stored)
{
	struct listing *listing = context;
	int64_t number = 0;
	listing->damaged = !checked_row_read_numbers(listing->table, key, stored, &number, 1);
	list_number(listing->list, key, number);
	return !listing->damaged;
}

static enum error list_table(struct store *store, enum table table, struct buffer *list)
{
	struct listing listing = {table, list, false};
	TRY(store_scan(store, table, BYTES(""), FORWARD, list_row, &listing));
	if (listing.damaged)
		return store_report(store, fail(ERR_CORRUPT, "a tag or a lease is damaged; run "
							     "revfs check on the store"));
	return buffer_status(list);
}

static void collect_lease(void *ids, int64_t id)
{
	buffer_append(ids, bytes_of(&id, sizeof id));
}

/* A replica has no leases of its own, but notes those of its cluster. */
static enum error list_noted_leases(struct mvcc *mvcc, struct buffer *list)
{
	struct buffer collected = {0};
	enum error error = lease_note_each(mvcc, collect_lease, &collected);
	const int64_t *ids = (const void *)collected.data;
	for (size_t i = 0; error == OK && i < collected.size / sizeof *ids; i++) {
		struct number_key key;
		int64_t seconds;
		error = lease_note_find(mvcc, ids[i], &seconds);
		if (error == OK)
			list_number(list, number_key(&key, ids[i]), seconds);
		error = error == ERR_NOT_FOUND ? OK : error;
	}
	list->failed |= collected.failed;
	buffer_free(&collected);
	return error != OK ? error : buffer_status(list);
}

/* The last revision keeps its excluded files too. */
static enum pin_kind kind_of_pin(const struct outline *outline, int64_t revision)
{
	return revision == outline->head.revision ? PIN_OF_VIEW : PIN_LASTING;
}

static enum error pin(struct outline *outline, int64_t revision)
{
	TRY(pin_add(outline->mvcc, kind_of_pin(outline, revision), revision));
	buffer_append(&outline->pins, bytes_of(&revision, sizeof revision));
	if (outline->pins.failed)
		(void)pin_remove(outline->mvcc, kind_of_pin(outline, revision), revision);
	return buffer_status(&outline->pins);
}

static enum error take_locked(struct mvcc *mvcc, struct outline *outline)
{
	outline->head = mvcc->head;
	outline->past_changes = mvcc_past_changes(mvcc);
	outline->last_purge = mvcc->exclusions.last_purge;
	outline->compacted = mvcc->compacted;
	for (int64_t kept = 0; (kept = pin_first_from(mvcc, kept + 1)) < outline->compacted;) {
		TRY(pin(outline, kept));
		buffer_append(&outline->spans,
			      bytes_of(&(struct span){kept, kept}, sizeof(struct span)));
	}
	TRY(pin(outline, outline->head.revision));
	TRY(eras_copy(&mvcc->eras, outline->head.revision, &outline->eras));
	TRY(list_table(mvcc->store, TABLE_TAGS, &outline->tags));
	return list_table(mvcc->store, TABLE_LEASES, &outline->leases);
}

static void add_span(void *context, int64_t first, int64_t last)
{
	struct outline *outline = context;
	const struct span span = {first, earlier_of(last, outline->head.revision)};
	if (span.first >= outline->compacted && span.first <= span.last)
		buffer_append(&outline->spans, bytes_of(&span, sizeof span));
}

enum error outline_take(struct mvcc *mvcc, struct outline *outline)
{
	TRY(background_hold_retention(mvcc));
	outline->mvcc = mvcc;
	keyspace_lock(mvcc);
	const enum error error = take_locked(mvcc, outline);
	keyspace_unlock(mvcc);
	TRY(error);
	if (outline->leases.size == 0)
		TRY(list_noted_leases(mvcc, &outline->leases));
	TRY(history_each_span(mvcc, add_span, outline));
	TRY(buffer_status(&outline->spans));
	return outline_check_ahead(outline, 0);
}

void outline_free(struct outline *outline)
{
	struct mvcc *mvcc = outline->mvcc;
	const int64_t *pins = (const void *)outline->pins.data;
	bool gone = false;
	if (mvcc == NULL)
		return;
	keyspace_lock(mvcc);
	for (size_t i = 0; i < outline->pins.size / sizeof *pins; i++)
		gone |= pin_remove(mvcc, kind_of_pin(outline, pins[i]), pins[i]);
	keyspace_unlock(mvcc);
	background_release_retention(mvcc);
	if (gone)
		observer_notify(&mvcc->observer);
	buffer_free(&outline->spans);
	buffer_free(&outline->eras);
	buffer_free(&outline->tags);
	buffer_free(&outline->leases);
	buffer_free(&outline->pins);
}

int64_t outline_first_readable(const struct outline *outline, int64_t revision)
{
	size_t count;
	const struct span *spans = outline_spans(outline, &count);
	const size_t at =
		revision_search(spans, count, sizeof *spans, offsetof(struct span, last), revision);
	return at < count ? later_of(spans[at].first, revision) : NEVER;
}

enum error outline_check_ahead(const struct outline *outline, int64_t revision)
{
	const int64_t compacted = mvcc_compact_revision(outline->mvcc);
	if (mvcc_past_changes(outline->mvcc) != outline->past_changes ||
	    mvcc_last_purge(outline->mvcc) != outline->last_purge)
		return fail(ERR_CONFLICT, "purge or exclude was run meanwhile; try again");
	if (compacted <= later_of(outline->compacted, revision))
		return OK;
	return fail(ERR_COMPACTED,
		    "the store was compacted to revision %" PRId64 " meanwhile; try again",
		    compacted);
}
