/*
 * The first step of planning: what the reverse of each change means for the files as they are now.
 *
 * 1. A file is followed through later renames, and so is the directory that one goes back to.
 * 2. What is as it was already stays so, and is no conflict.
 * 3. A regular file is changed in place, unless the change gave its name to another file and either
 *    of the two has more names.
 */
#include <sys/stat.h>

#include "fs/history/versions.h"
#include "fs/undo/file_state.h"
#include "fs/undo/locate.h"
#include "mvcc/exclusion.h"
#include "mvcc/lease.h"
#include "store/base/cancel.h"

struct reversal {
	struct undo_plan *plan;
	const struct net_change *change;
	struct version_ref before; /* across the rename, if there is one */
	struct version_ref after;
	struct buffer now;   /* the key of the file that it left; empty if that is gone */
	struct buffer final; /* where that is to go */
	struct buffer above;
	struct buffer edges; /* the revisions at which its own runs of versions end and start */
};

static struct version_ref version_before(const struct net_change *change)
{
	return (struct version_ref){net_change_key(change), change->before};
}

static enum error conflict(struct reversal *reversal, enum conflict reason)
{
	return plan_conflict(reversal->plan, reversal->change,
			     reversal->now.size > 0 ? buffer_bytes(&reversal->now)
						    : reversal->after.key,
			     reason);
}

/* Two missing versions match too. */
static enum error refs_match(struct undo_plan *plan, struct version_ref first,
			     struct version_ref second, bool attrs, bool *match)
{
	const struct record *a;
	const struct record *b;
	TRY(plan_read(plan, first, &plan->rows[0], &a));
	TRY(plan_read(plan, second, &plan->rows[1], &b));
	*match = a == b;
	return a != NULL && b != NULL ? versions_match(plan->fs, a, b, attrs, match) : OK;
}

static enum error is_as_it_was(struct undo_plan *plan, const struct net_change *change, bool *match)
{
	const struct version_ref now = {net_change_key(change), plan->base};
	return refs_match(plan, version_before(change), now, true, match);
}

/* Sets `final` to where a key from before the extent belongs now. */
static enum error find_home(struct reversal *reversal, struct bytes key)
{
	struct undo_plan *plan = reversal->plan;
	for (struct bytes above = key_parent(key); above.size > plan->fs->config.prefix.size;
	     above = key_parent(above)) {
		const struct net_change *change = effect_find(plan->effect, above);
		if (change != NULL && !change->left_out &&
		    (change->status == CHANGE_DELETED || change->source != NULL))
			continue;
		TRY(locate_file(plan->effect->renames, above, plan->effect->extent.last, plan->base,
				&reversal->above));
		if (reversal->above.size == 0)
			continue;
		if (bytes_equal(buffer_bytes(&reversal->above), above))
			break;
		TRY(plan_carry(plan, buffer_bytes(&reversal->above), &reversal->final));
		buffer_append(&reversal->final, bytes_after(key, above.size));
		return buffer_status(&reversal->final);
	}
	return buffer_set(&reversal->final, key);
}

/* A key whose lease has ended, such as a lock, would never expire if it came back without one. */
static enum error has_expired(struct undo_plan *plan, struct version_ref version, bool *expired)
{
	const struct record *record;
	struct lease_info info;
	TRY(plan_read(plan, version, &plan->rows[0], &record));
	const enum error error =
		record != NULL && record->lease != 0
			? lease_describe(plan->fs->mvcc, record->lease, &info, NULL, NULL)
			: OK;
	*expired = error == ERR_NOT_FOUND;
	return *expired ? OK : error;
}

static enum error bring_back(struct reversal *reversal, struct version_ref version,
			     struct bytes final)
{
	struct item *item;
	bool expired;
	TRY(has_expired(reversal->plan, version, &expired));
	reversal->plan->expired += expired;
	if (expired)
		return OK;
	TRY(plan_add_old(reversal->plan, version, final, &item));
	item->change = reversal->change;
	return OK;
}

static enum error bring_back_home(struct reversal *reversal, struct version_ref version)
{
	TRY(find_home(reversal, version.key));
	return bring_back(reversal, version, buffer_bytes(&reversal->final));
}

static enum error add_present(struct reversal *reversal, struct bytes final, struct item **item)
{
	TRY(plan_add_present(reversal->plan, buffer_bytes(&reversal->now), final, item));
	(*item)->change = reversal->change;
	return OK;
}

static size_t note_revision(void *context, const struct key_state *state)
{
	struct reversal *reversal = context;
	const int64_t revision = state->modified.main;
	if (revision <= reversal->change->before)
		return WALK_STOP;
	if (revision <= reversal->change->after)
		buffer_append(&reversal->edges, bytes_of(&revision, sizeof revision));
	return WALK_NEXT;
}

/*
 * Another action may have changed the key between two of this one's changes. This finds each run of
 * the action's own versions, newest first, as the revision after it and the one before it.
 */
static enum error find_runs(struct reversal *reversal, size_t *count)
{
	struct undo_plan *plan = reversal->plan;
	const struct net_change *change = reversal->change;
	buffer_clear(&reversal->edges);
	*count = 1;
	if (plan->effect->extent.only == 0 || change->after - change->before < 3)
		return OK;
	TRY(history_of_key(plan->fs->mvcc, net_change_key(change), BACKWARD, note_revision,
			   reversal));
	const size_t rows = reversal->edges.size / sizeof(int64_t);
	bool in_run = false;
	for (size_t i = 0; i < rows && !reversal->edges.failed; i++) {
		const int64_t revision = ((const int64_t *)(const void *)reversal->edges.data)[i];
		TRY(history_get(plan->fs->mvcc, net_change_key(change), revision, &plan->rows[0]));
		if (in_run != extent_holds(plan->effect->extent, &plan->rows[0].record))
			buffer_append(&reversal->edges, bytes_of(&revision, sizeof revision));
		in_run = extent_holds(plan->effect->extent, &plan->rows[0].record);
	}
	buffer_append(&reversal->edges, bytes_of(&change->before, sizeof change->before));
	TRY(buffer_status(&reversal->edges));
	reversal->edges.size -= rows * sizeof(int64_t);
	memmove(reversal->edges.data, reversal->edges.data + rows * sizeof(int64_t),
		reversal->edges.size);
	*count = reversal->edges.size / (2 * sizeof(int64_t));
	return OK;
}

static enum error merge_runs(struct reversal *reversal, struct item *item, size_t runs)
{
	const int64_t *edges = (const int64_t *)(const void *)reversal->edges.data;
	struct version_ref before = reversal->before;
	struct version_ref after = reversal->after;
	for (size_t i = 0; i == 0 || i < runs; i++) {
		bool conflicts;
		enum conflict reason;
		if (runs > 1) {
			after.revision = edges[2 * i];
			before.revision = edges[2 * i + 1];
		}
		TRY(state_reverse(reversal->plan, &item->state, before, after, &conflicts,
				  &reason));
		if (conflicts)
			return conflict(reversal, reason);
	}
	return OK;
}

/* Whether the old file has to come back in place of the present one, and cannot be made from it. */
static enum error needs_replacing(struct reversal *reversal, bool *replaces)
{
	struct undo_plan *plan = reversal->plan;
	const struct record *before;
	const struct record *after;
	TRY(plan_read(plan, reversal->before, &plan->rows[0], &before));
	TRY(plan_read(plan, reversal->after, &plan->rows[1], &after));
	*replaces = false;
	if (before == NULL || after == NULL || key_is_directory(after->key))
		return OK;
	const struct file_attrs old = version_attrs(plan->fs, before);
	const struct file_attrs new = version_attrs(plan->fs, after);
	if (old.file_id != new.file_id && (old.links > 1 || new.links > 1)) {
		*replaces = true;
	} else if (!S_ISREG(old.mode) || !S_ISREG(new.mode)) {
		TRY(versions_match(plan->fs, before, after, false, replaces));
		*replaces = !*replaces;
	}
	return OK;
}

/* Whether the file that the extent left has been changed since. */
static enum error is_untouched(struct reversal *reversal, bool attrs, bool *untouched)
{
	const struct version_ref now = {buffer_bytes(&reversal->now), reversal->plan->base};
	return refs_match(reversal->plan, reversal->after, now, attrs, untouched);
}

/* Turns the file at `now` into what it was, at `final`. */
static enum error reverse_file(struct reversal *reversal, size_t runs, struct item **item)
{
	const struct bytes final = buffer_bytes(&reversal->final);
	bool replaces;
	TRY(needs_replacing(reversal, &replaces));
	if (replaces)
		TRY(is_untouched(reversal, true, &replaces));
	if (replaces && runs == 1) {
		TRY(add_present(reversal, BYTES(""), item));
		return bring_back(reversal, reversal->before, final);
	}
	TRY(add_present(reversal, final, item));
	return merge_runs(reversal, *item, runs);
}

/* Whether the file has a new name of its own, and has not merely moved with its directory. */
static bool was_renamed_since(const struct reversal *reversal)
{
	return !bytes_equal(key_name(buffer_bytes(&reversal->now)), key_name(reversal->after.key));
}

static enum error reverse_addition(struct reversal *reversal, size_t runs)
{
	struct item *item;
	bool untouched;
	if (reversal->now.size == 0)
		return OK;
	/*
	 * It only seems new if its directory took it out of the patterns. It goes back with
	 * that.
	 */
	TRY(plan_carry(reversal->plan, buffer_bytes(&reversal->now), &reversal->final));
	if (mvcc_is_excluded(reversal->plan->fs->mvcc, buffer_bytes(&reversal->final)))
		return OK;
	TRY(is_untouched(reversal, false, &untouched));
	if (!untouched || (runs > 1 && !key_is_directory(reversal->after.key)))
		return conflict(reversal, CONFLICT_CHANGED);
	if (was_renamed_since(reversal))
		return conflict(reversal, CONFLICT_RENAMED);
	return add_present(reversal, BYTES(""), &item);
}

static enum error reverse_modification(struct reversal *reversal, size_t runs)
{
	struct item *item;
	const struct bytes now = buffer_bytes(&reversal->now);
	if (now.size == 0)
		return reversal->change->status == CHANGE_MODIFIED
			       ? conflict(reversal, CONFLICT_GONE)
			       : OK;
	/* It stays where it is, even if the directory around it goes back to another name. */
	TRY(bytes_equal(now, reversal->after.key)
		    ? buffer_set(&reversal->final, now)
		    : plan_carry(reversal->plan, now, &reversal->final));
	return reverse_file(reversal, runs, &item);
}

static enum error reverse_rename(struct reversal *reversal, size_t runs)
{
	const struct net_change *change = reversal->change;
	const struct bytes now = buffer_bytes(&reversal->now);
	struct item *item;
	bool undone;
	TRY(is_as_it_was(reversal->plan, change->source, &undone));
	if (undone)
		TRY(is_as_it_was(reversal->plan, change, &undone));
	if (undone && !key_is_directory(reversal->after.key))
		return OK;
	if (change->existed)
		TRY(bring_back_home(reversal, version_before(change)));
	if (now.size == 0)
		return change->carried ? OK : conflict(reversal, CONFLICT_GONE);
	TRY(find_home(reversal, reversal->before.key));
	const bool stayed = bytes_equal(now, reversal->after.key);
	if (!stayed && !bytes_equal(now, buffer_bytes(&reversal->final))) {
		if (change->carried)
			TRY(plan_carry(reversal->plan, now, &reversal->final));
		else if (was_renamed_since(reversal))
			return conflict(reversal, CONFLICT_RENAMED);
	}
	if (runs > 1 && !key_is_directory(now))
		return conflict(reversal, CONFLICT_CHANGED);
	TRY(reverse_file(reversal, 1, &item));
	item->is_carried = change->carried;
	item->moves_children = key_is_directory(now) && item_moves(item);
	return OK;
}

static enum error reverse_change(struct reversal *reversal, const struct net_change *change)
{
	struct undo_plan *plan = reversal->plan;
	size_t runs;
	reversal->change = change;
	reversal->before = version_before(change->source != NULL ? change->source : change);
	reversal->after = (struct version_ref){net_change_key(change), change->after};
	buffer_clear(&reversal->now);
	if (change->before_dropped)
		return conflict(reversal, CONFLICT_DROPPED);
	TRY(find_runs(reversal, &runs));
	if (!change->exists)
		return runs > 1 ? conflict(reversal, CONFLICT_CHANGED)
				: bring_back_home(reversal, reversal->before);
	TRY(locate_file(plan->effect->renames, reversal->after.key, change->after, plan->base,
			&reversal->now));
	/* A later rename has put two of the extent's files under one name. */
	if (plan_find_now(plan, buffer_bytes(&reversal->now)) != NULL)
		return conflict(reversal, CONFLICT_RENAMED);
	if (change->source != NULL)
		return reverse_rename(reversal, runs);
	return change->status == CHANGE_ADDED ? reverse_addition(reversal, runs)
					      : reverse_modification(reversal, runs);
}

/* The renamed directories go first, since they decide where other files belong. */
static enum error reverse_all(struct reversal *reversal)
{
	const struct effect *effect = reversal->plan->effect;
	for (size_t i = 0; i < 2 * effect->count; i++) {
		const struct net_change *change = effect->changes[i % effect->count];
		const bool early =
			change->source != NULL && key_is_directory(net_change_key(change));
		TRY(cancel_check());
		if (early == (i < effect->count) && !change->left_out && change->target == NULL)
			TRY(reverse_change(reversal, change));
	}
	return OK;
}

enum error plan_reverse_changes(struct undo_plan *plan)
{
	struct reversal reversal = {.plan = plan};
	const enum error error = reverse_all(&reversal);
	buffer_free(&reversal.now);
	buffer_free(&reversal.final);
	buffer_free(&reversal.above);
	buffer_free(&reversal.edges);
	return error;
}
