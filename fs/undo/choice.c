/* Which action an undo takes, and which of its changes. */
#include "fs/undo/choice.h"

#include <inttypes.h>

#include "fs/history/scratch.h"
#include "fs/history/versions.h"
#include "fs/text/revision.h"

#define FIRST_CHANGE 2 /* an empty store is at revision 1 */

struct undo_seen {
	int64_t first; /* its revisions; only a batched one has several */
	int64_t last;
	struct undo_target undid;
};

static bool targets(const struct undo_seen *undo, const struct action_row *action)
{
	return undo->undid.is_action
		       ? undo->undid.first == action->first
		       : undo->undid.first <= action->first && action->last <= undo->undid.last;
}

static const struct undo_seen *undos_of(const struct choice *choice, size_t *count)
{
	*count = choice->undos.size / sizeof(struct undo_seen);
	return (const struct undo_seen *)(const void *)choice->undos.data;
}

static bool is_undone(const struct choice *choice, bool even_in_part)
{
	size_t count;
	const struct undo_seen *undos = undos_of(choice, &count);
	for (size_t i = 0; i < count; i++)
		if (targets(&undos[i], &choice->walk.action) &&
		    (even_in_part || !undos[i].undid.is_partial))
			return true;
	return false;
}

static enum error was_changed_by(struct choice *choice, const struct net_change *change,
				 const struct undo_seen *undo, bool *changed)
{
	for (int64_t revision = undo->first; revision <= undo->last && !*changed; revision++) {
		const enum error error = history_get(choice->walk.fs->mvcc, net_change_key(change),
						     revision, &choice->row);
		if (error != ERR_NOT_FOUND)
			TRY(error);
		*changed = error == OK &&
			   (undo->first == undo->last || choice->row.record.action == undo->first);
	}
	return OK;
}

/* Leaves out the changes that undos of some paths have taken back, and lowers `*shown` by them. */
static enum error leave_out_undone(struct choice *choice, uint64_t *shown)
{
	const struct effect *effect = &choice->walk.effect;
	size_t count;
	const struct undo_seen *undos = undos_of(choice, &count);
	for (size_t i = 0; i < count; i++) {
		for (size_t j = 0; targets(&undos[i], &choice->walk.action) && j < effect->count;
		     j++) {
			struct net_change *change = effect->changes[j];
			if (change->left_out || change->target != NULL)
				continue;
			TRY(was_changed_by(choice, change, &undos[i], &change->left_out));
			*shown -= change->left_out && change->shown;
		}
	}
	return OK;
}

/* An editor's swap file is not brought back when the editor itself removed or rewrote it. */
static enum error is_editors_own(struct choice *choice, const struct net_change *change, bool *own)
{
	struct mvcc *mvcc = choice->walk.fs->mvcc;
	const struct bytes program = choice->walk.action.label.program;
	const struct record *before;
	*own = false;
	if (!change->existed || program.size == 0 ||
	    scratch_kind_of(key_name(net_change_key(change))) != SCRATCH_SESSION)
		return OK;
	TRY(version_at(mvcc, net_change_key(change), change->before, &choice->row, &before));
	if (before == NULL)
		return OK;
	TRY(action_of_record(mvcc, before, &choice->maker));
	*own = choice->maker.label.kind == ACTION_PROGRAM &&
	       bytes_equal(choice->maker.label.program, program);
	return OK;
}

/* Scratch files must not keep the real ones from being undone. */
static enum error excuse_scratch(struct choice *choice)
{
	struct action_walk *walk = &choice->walk;
	const bool is_program =
		choice->target.is_action && walk->action.label.kind == ACTION_PROGRAM;
	for (size_t i = 0; i < walk->effect.count; i++) {
		struct net_change *change = walk->effect.changes[i];
		if (change->shown || change->left_out || change->carried ||
		    change->target != NULL || !action_walk_is_scratch(walk, net_change_key(change)))
			continue;
		change->optional = true;
		if (is_program)
			TRY(is_editors_own(choice, change, &change->left_out));
	}
	return OK;
}

static enum error take_action(struct choice *choice, uint64_t shown)
{
	const struct action_walk *walk = &choice->walk;
	if (walk->is_cut)
		return fail(ERR_COMPACTED,
			    "the action that ends with revision %" PRId64
			    " cannot be undone, since the revision before it was compacted",
			    walk->action.last);
	choice->target = (struct undo_target){walk->action.first, walk->action.last, true,
					      !action_walk_is_whole_tree(walk)};
	return shown > 0 ? excuse_scratch(choice) : OK;
}

/* Such a change is shown as one, but a path below it can be undone by itself. */
static bool renames_directory(const struct effect *effect)
{
	for (size_t i = 0; i < effect->count; i++)
		if (effect->changes[i]->carried)
			return true;
	return false;
}

/* Sets `*shown` to how many of its changes are still to be undone. */
static enum error consider(struct choice *choice, uint64_t *shown)
{
	struct action_walk *walk = &choice->walk;
	const struct action_label *label = &walk->action.label;
	const bool passed_over = label->kind == ACTION_UNDO || is_undone(choice, false);
	*shown = 0;
	if (label->kind == ACTION_UNDO && !is_undone(choice, true)) {
		const struct undo_seen undo = {walk->action.first, walk->action.last, label->undid};
		buffer_append(&choice->undos, bytes_of(&undo, sizeof undo));
		TRY(buffer_status(&choice->undos));
	}
	if (label->kind == ACTION_ADOPT && !passed_over && walk->action.first == FIRST_CHANGE)
		return fail(ERR_NOT_FOUND,
			    "there is nothing to undo since the adoption; undoing that, with revfs "
			    "undo %" PRId64 ", would delete the files",
			    walk->action.last);
	/* With paths it is computed even so, for the renames that have to be followed. */
	if (!passed_over || !action_walk_is_whole_tree(walk))
		TRY(action_walk_compute(walk));
	if (passed_over)
		return OK;
	TRY(action_walk_choose_shown(walk, false, shown));
	/* Adopting an ejected directory again often changes nothing, and is then passed over. */
	if (label->kind == ACTION_ADOPT && *shown > 0)
		return fail(ERR_NOT_FOUND,
			    "there is nothing to undo since the adoption; revfs undo %" PRId64
			    " takes back the changes that it took in",
			    walk->action.last);
	/*
	 * An undo that was met in these paths took back this change, whatever its name was
	 * by then.
	 */
	if (*shown == 1 && is_undone(choice, true) && !renames_directory(&walk->effect))
		*shown = 0;
	return *shown > 0 ? leave_out_undone(choice, shown) : OK;
}

static enum error fail_ended(const struct action_walk *walk)
{
	if (walk->compacted != 0)
		return fail(ERR_NOT_FOUND,
			    "there is nothing to undo since revision %" PRId64
			    ", and the history before that was compacted",
			    walk->compacted);
	return fail(ERR_NOT_FOUND, "there is nothing to undo%s",
		    action_walk_is_whole_tree(walk) ? "" : " there");
}

enum error choose_next(struct choice *choice)
{
	for (uint64_t shown = 0; !choice->walk.ended;) {
		bool found;
		TRY(action_walk_step(&choice->walk, &found));
		if (found)
			TRY(consider(choice, &shown));
		if (shown > 0)
			return take_action(choice, shown);
	}
	return fail_ended(&choice->walk);
}

struct first_row {
	struct record record; /* without its key or anything else that it borrows */
	bool found;
};

static bool copy_first_row(void *context, const struct record *record)
{
	*(struct first_row *)context = (struct first_row){
		{.at = record->at, .action = record->action, .author = record->author}, true};
	return false;
}

static enum error find_action(struct mvcc *mvcc, int64_t revision, struct action_row *action,
			      bool *found)
{
	struct first_row row = {0};
	TRY(history_scan(mvcc, (struct revision){revision, 0}, revision, FORWARD, copy_first_row,
			 &row));
	*found = row.found;
	return row.found ? action_of_record(mvcc, &row.record, action) : OK;
}

/* Walks back to the action, so that a path is known by the name that it had then. */
static enum error walk_back_to(struct action_walk *walk, int64_t first, bool *reached)
{
	*reached = false;
	while (!walk->ended && !*reached) {
		bool found;
		TRY(action_walk_step(walk, &found));
		if (found && walk->action.last < first)
			break;
		if (found)
			TRY(action_walk_compute(walk));
		*reached = found && walk->action.first == first;
	}
	return OK;
}

enum error choose_action(struct choice *choice, int64_t revision)
{
	struct action_walk *walk = &choice->walk;
	struct mvcc *mvcc = walk->fs->mvcc;
	uint64_t shown;
	bool found;
	TRY(find_action(mvcc, revision, &walk->action, &found));
	if (!found)
		return fail(ERR_NOT_FOUND, "revision %" PRId64 " changed no file", revision);
	TRY(revision_check(mvcc, revision - 1));
	TRY(action_walk_compute(walk));
	bool reached = walk->effect.count > 0 || action_walk_is_whole_tree(walk);
	if (!reached)
		TRY(walk_back_to(walk, walk->action.first, &reached));
	if (!reached)
		return fail(ERR_NOT_FOUND,
			    "the action of revision %" PRId64
			    " changed nothing there; revfs history PATH shows those that did",
			    revision);
	TRY(action_walk_choose_shown(walk, false, &shown));
	return take_action(choice, shown);
}

/* History prints an action as FIRST..LAST, and that range, if pasted, starts one revision late. */
static bool leaves_start_of_action(struct choice *choice, int64_t after, int64_t last)
{
	const struct action_row *action = &choice->maker;
	bool found;
	return find_action(choice->walk.fs->mvcc, after, &choice->maker, &found) == OK && found &&
	       action->first == after && action->last > after && action->last <= last;
}

enum error choose_range(struct choice *choice, int64_t after, int64_t last)
{
	struct action_walk *walk = &choice->walk;
	uint64_t shown;
	if (after >= last)
		return fail(ERR_INVALID,
			    "there is no revision after %" PRId64 " and up to %" PRId64
			    "; in A..B, put the older one first",
			    after, last);
	TRY(action_walk_compute_extent(walk, (struct extent){after + 1, last, 0}));
	const bool partial = !action_walk_is_whole_tree(walk);
	if (walk->effect.count == 0 && partial)
		return fail(
			ERR_NOT_FOUND,
			"those revisions changed nothing there; revfs history PATH shows what did");
	choice->target = (struct undo_target){after + 1, last, false, partial};
	choice->leaves_start = leaves_start_of_action(choice, after, last);
	TRY(action_walk_choose_shown(walk, false, &shown));
	return shown > 0 ? excuse_scratch(choice) : OK;
}

void choice_free(struct choice *choice)
{
	action_walk_free(&choice->walk);
	buffer_free(&choice->undos);
	row_free(&choice->row);
	action_row_free(&choice->maker);
}
