/* Deciding for each row of a key whether it stays, goes or becomes a marker. */
#include "mvcc/prune.h"

#include "mvcc/action_row.h"
#include "mvcc/keyspace.h"
#include "store/base/numbers.h"

#define EXCLUDED_ROWS_MAX 128 /* deleted in one batch */
#define PURGE_CONTEXT_ROWS 2  /* a marker and a tombstone may lie on either side of a purged put */

enum earlier_row {
	EARLIER_NONE,
	EARLIER_PUT,
	EARLIER_TOMBSTONE,
};

/* A walk over one key's rows, oldest first. */
struct walk {
	struct mvcc *mvcc;
	struct pruning *pruning;
	struct bytes key;
	bool excluded;
	enum earlier_row earlier; /* the last that stays, before the run */
	/* The run of dropped puts so far. A revision of 0 means that there is none. */
	struct key_version first;
	struct key_version deletion; /* the tombstone that follows it */
	struct row row;
};

/* Reads a row that a readable revision is about to lose, and notes its action. */
static enum error note_loss(struct walk *walk, const struct key_version *version)
{
	struct pruning *pruning = walk->pruning;
	TRY(keyspace_read(walk->mvcc, version, &walk->row));
	const int64_t action = walk->row.record.action;
	const struct bytes listed = bytes_of(&action, sizeof action);
	const struct bytes all = buffer_bytes(&pruning->actions);
	pruning->latest = later_of(pruning->latest, version->at.main);
	if (action != 0 &&
	    (all.size == 0 || !bytes_equal(bytes_after(all, all.size - sizeof action), listed)))
		buffer_append(&pruning->actions, listed);
	return buffer_status(&pruning->actions);
}

static enum error delete_row(struct walk *walk, const struct key_version *version)
{
	walk->pruning->deleted++;
	return keyspace_delete_row(walk->mvcc, walk->key, version);
}

static enum error delete_tombstone(struct walk *walk, const struct key_version *version)
{
	const enum error error = note_loss(walk, version);
	TRY(error == ERR_CORRUPT ? OK : error);
	return delete_row(walk, version);
}

static enum error end_run(struct walk *walk)
{
	const struct key_version first = walk->first;
	walk->first = walk->deletion = (struct key_version){0};
	return first.at.main != 0 && !first.dropped
		       ? keyspace_blank_row(walk->mvcc, walk->key, first.at)
		       : OK;
}

static enum error extend_run(struct walk *walk, const struct key_version *version)
{
	if (walk->first.at.main == 0) {
		walk->first = *version;
		return OK;
	}
	if (walk->deletion.at.main != 0)
		TRY(delete_tombstone(walk, &walk->deletion));
	walk->deletion = (struct key_version){0};
	return delete_row(walk, version);
}

static bool is_unseen(const struct walk *walk, const struct index_entry *row)
{
	const int64_t compacted = walk->pruning->compacted;
	return row->version.at.main < compacted && row->until <= compacted &&
	       pin_first_from(walk->mvcc, row->version.at.main) >= row->until;
}

static bool is_unwanted(const struct walk *walk, const struct index_entry *row)
{
	return walk->excluded || row->version.at.main == walk->pruning->purged;
}

/* A marker needs the time of its record, so a damaged put has to wait for a compaction. */
static enum error can_drop(struct walk *walk, const struct index_entry *row, bool *drops)
{
	*drops = false;
	if (!is_unwanted(walk, row) || row->until > walk->mvcc->head.revision)
		return OK;
	const int64_t view = pin_first_of_kind(walk->mvcc, PIN_OF_VIEW, row->version.at.main);
	if (view < row->until) {
		walk->pruning->held_by = view;
		return OK;
	}
	const enum error error = note_loss(walk, &row->version);
	*drops = error == OK;
	walk->pruning->damaged |= error == ERR_CORRUPT;
	return error == ERR_CORRUPT ? OK : error;
}

static enum error take_put(struct walk *walk, const struct index_entry *row)
{
	bool drops = row->version.dropped;
	if (is_unseen(walk, row))
		return delete_row(walk, &row->version);
	if (!drops)
		TRY(can_drop(walk, row, &drops));
	if (drops)
		return extend_run(walk, &row->version);
	walk->earlier = EARLIER_PUT;
	return end_run(walk);
}

static enum error take_tombstone(struct walk *walk, const struct index_entry *row)
{
	const struct key_version first = walk->first;
	if (first.at.main != 0 && walk->earlier == EARLIER_NONE && row->until == LIFESPAN_OPEN) {
		TRY(extend_run(walk, &first)); /* which deletes it, as it would a later put */
		walk->first = (struct key_version){0};
		return delete_tombstone(walk, &row->version);
	}
	if (first.at.main != 0 && walk->deletion.at.main == 0) {
		walk->deletion = row->version;
		return OK;
	}
	if (walk->earlier != EARLIER_PUT && row->version.at.main < walk->pruning->compacted)
		return delete_row(walk, &row->version);
	if (first.at.main != 0 || (walk->earlier == EARLIER_NONE && is_unwanted(walk, row)))
		return delete_tombstone(walk, &row->version);
	walk->earlier = EARLIER_TOMBSTONE;
	return OK;
}

/* A purge looks only at the rows around its version. Gives the place after which they start. */
static enum error find_start(struct walk *walk, struct revision *after)
{
	*after = (struct revision){walk->pruning->purged, 0};
	for (size_t i = 0;; i++) {
		struct index_entry row;
		const enum error error =
			index_find(walk->mvcc->index, walk->key, just_before(*after), &row);
		if (error != OK) {
			*after = (struct revision){0};
			return error == ERR_NOT_FOUND ? OK : error;
		}
		*after = row.version.at;
		if (!row.version.tombstone || i == PURGE_CONTEXT_ROWS) {
			walk->earlier = row.version.tombstone && !row.version.dropped
						? EARLIER_TOMBSTONE
						: EARLIER_PUT;
			return OK;
		}
	}
}

static enum error walk_rows(struct walk *walk)
{
	struct pruning *pruning = walk->pruning;
	const bool purges = pruning->purged != 0;
	const int64_t limit = walk->excluded || purges ? walk->mvcc->head.revision : pruning->limit;
	struct index_entry row = {0};
	if (purges)
		TRY(find_start(walk, &row.version.at));
	for (size_t past_purged = 0;
	     row.until <= limit && past_purged < PURGE_CONTEXT_ROWS && !pruning->unfinished;) {
		const enum error error =
			index_find_after(walk->mvcc->index, walk->key, row.version.at, &row);
		if (error == ERR_NOT_FOUND || (error == OK && row.version.at.main > limit))
			break;
		TRY(error);
		TRY(row.version.tombstone && !row.version.dropped ? take_tombstone(walk, &row)
								  : take_put(walk, &row));
		past_purged += purges && row.version.at.main > pruning->purged;
		pruning->unfinished =
			walk->excluded && !purges && pruning->deleted >= EXCLUDED_ROWS_MAX;
	}
	return end_run(walk);
}

enum error prune_key(struct mvcc *mvcc, struct pruning *pruning, struct bytes key)
{
	struct walk walk = {mvcc, pruning, key, .excluded = exclusions_match(mvcc, key) > 0};
	pruning->held_by = 0;
	pruning->damaged = pruning->unfinished = false;
	const enum error error = walk_rows(&walk);
	row_free(&walk.row);
	return error;
}

static enum error write_if_changed(struct mvcc *mvcc, const struct head *head, enum error error)
{
	const struct store_batch *batch = &mvcc->batch;
	if (error == OK &&
	    (memcmp(head, &mvcc->head, sizeof *head) != 0 || batch->encoded.size > 0 ||
	     batch->deleted_records.size > 0 || batch->deleted_records.failed))
		error = keyspace_write(mvcc, head);
	keyspace_drop_batch(mvcc);
	return error;
}

/* A label that is left behind is never shown, and goes with a later compaction. */
static void delete_unused_actions(struct mvcc *mvcc, const struct buffer *list)
{
	const int64_t *actions = (const void *)list->data;
	enum error error = OK;
	for (size_t i = 0; error == OK && i < list->size / sizeof *actions; i++)
		error = action_delete_if_unused(mvcc, actions[i]);
	(void)write_if_changed(mvcc, &mvcc->head, error);
}

enum error pruning_write(struct mvcc *mvcc, struct pruning *pruning, struct head head,
			 enum error error)
{
	head.rows -= pruning->deleted;
	if (error == OK && pruning->latest > mvcc->dropped_until)
		mvcc->dropped_until = pruning->latest;
	error = write_if_changed(mvcc, &head, error);
	if (error == OK) {
		mvcc->counts.keys_compacted += (uint64_t)pruning->deleted;
		delete_unused_actions(mvcc, &pruning->actions);
	}
	buffer_free(&pruning->actions);
	return error;
}
