/* Merging the recent changes of several paths into one sequence of actions. */
#include "fs/history/action_walk.h"

#include <stdlib.h>

#include "fs/history/recent_changes.h"
#include "fs/history/scratch.h"
#include "fs/history/versions.h"
#include "store/base/cancel.h"

#define HITS_MIN 32
#define HITS_MAX 4096
#define ROWS_PER_STEP 4096

/* A change within a trail's scope. */
struct hit {
	int64_t revision;
	int64_t action;
	uint32_t author;
};

/* One path, and its changes that have been fetched and not yet looked at. */
struct trail {
	struct scope scope;
	struct recent recent;
	bool is_earlier_name;
	struct buffer hits; /* newest first */
	size_t next_hit;
	size_t wanted; /* it grows, since a fetch may ask each key of the scope */
};

static size_t trail_count(const struct action_walk *walk)
{
	return walk->trails.size / sizeof(struct trail *);
}

static struct trail **trails_of(const struct action_walk *walk)
{
	return (struct trail **)(void *)walk->trails.data;
}

static void trail_free(struct trail *trail)
{
	scope_free(&trail->scope);
	buffer_free(&trail->hits);
	free(trail);
}

static enum error add_trail(struct action_walk *walk, int64_t until, struct trail **added)
{
	struct trail *trail = calloc(1, sizeof *trail);
	if (trail != NULL)
		buffer_append(&walk->trails, bytes_of(&trail, sizeof(struct trail *)));
	if (trail == NULL || walk->trails.failed) {
		free(trail);
		return ERR_NO_MEMORY;
	}
	trail->recent = (struct recent){.mvcc = walk->fs->mvcc,
					.scope = &trail->scope,
					.after = walk->after,
					.below = {until, INT64_MAX}};
	trail->wanted = HITS_MIN;
	*added = trail;
	return OK;
}

enum error action_walk_add_paths(struct action_walk *walk, const struct bytes *paths, size_t count)
{
	for (size_t i = 0; i == 0 || i < count; i++) {
		struct trail *trail;
		TRY(add_trail(walk, walk->until, &trail));
		TRY(scope_parse(walk->fs->mvcc, walk->fs->config.prefix,
				count > 0 ? paths[i] : BYTES(""), &trail->scope));
	}
	return OK;
}

void action_walk_free(struct action_walk *walk)
{
	for (size_t i = 0; i < trail_count(walk); i++)
		trail_free(trails_of(walk)[i]);
	buffer_free(&walk->trails);
	buffer_free(&walk->scopes);
	buffer_free(&walk->met);
	renames_free(&walk->renames);
	effect_free(&walk->effect);
	action_row_free(&walk->action);
}

static const struct hit *next_hit(const struct trail *trail)
{
	const struct hit *hits = (const struct hit *)(const void *)trail->hits.data;
	return trail->next_hit < trail->hits.size / sizeof *hits ? &hits[trail->next_hit] : NULL;
}

static bool collect_hit(void *context, const struct record *record)
{
	struct trail *trail = context;
	const struct hit hit = {record->at.main, record->action, record->author};
	buffer_append(&trail->hits, bytes_of(&hit, sizeof hit));
	return true;
}

static enum error fetch_hits(struct trail *trail)
{
	buffer_clear(&trail->hits);
	trail->next_hit = 0;
	TRY(recent_step(&trail->recent, trail->wanted, collect_hit, trail));
	if (trail->wanted < HITS_MAX && !trail->scope.is_root)
		trail->wanted *= 2;
	return buffer_status(&trail->hits);
}

/* Passes over the changes of `revision` and of all later ones. */
static void skip_from(struct action_walk *walk, int64_t revision)
{
	const struct revision start = {revision, 0};
	for (size_t i = 0; i < trail_count(walk); i++) {
		struct trail *trail = trails_of(walk)[i];
		while (next_hit(trail) != NULL && next_hit(trail)->revision >= revision)
			trail->next_hit++;
		if (revision_compare(start, trail->recent.below) < 0)
			trail->recent.below = start;
	}
}

/* Also forgets the actions that began after the hit, since they cannot be met again. */
static bool was_met(struct action_walk *walk, const struct hit *hit)
{
	int64_t *met = (int64_t *)(void *)walk->met.data;
	size_t kept = 0;
	bool found = false;
	for (size_t i = 0; i < walk->met.size / sizeof *met; i++) {
		found |= met[i] == hit->action;
		if (met[i] <= hit->revision)
			met[kept++] = met[i];
	}
	walk->met.size = kept * sizeof *met;
	return found;
}

static enum error enter_action(struct action_walk *walk, struct hit hit)
{
	struct mvcc *mvcc = walk->fs->mvcc;
	const struct record record = {
		.at.main = hit.revision, .action = hit.action, .author = hit.author};
	TRY(action_of_record(mvcc, &record, &walk->action));
	TRY(history_time_of(mvcc, walk->action.last, &walk->time_ms));
	/* Its last revision may have changed only what is purged or excluded. */
	if (walk->time_ms == 0)
		TRY(history_time_of(mvcc, hit.revision, &walk->time_ms));
	const struct extent extent = extent_of_action(&walk->action);
	skip_from(walk, extent.only == 0 ? extent.first : hit.revision);
	if (extent.only != 0)
		buffer_append(&walk->met, bytes_of(&extent.first, sizeof extent.first));
	return buffer_status(&walk->met);
}

/* `*newest` is NULL if the trails have ended, or if one had to fetch more. */
static enum error find_newest_hit(struct action_walk *walk, const struct hit **newest)
{
	*newest = NULL;
	for (size_t i = 0; i < trail_count(walk); i++) {
		struct trail *trail = trails_of(walk)[i];
		const struct hit *hit = next_hit(trail);
		if (hit == NULL && !trail->recent.ended) {
			*newest = NULL;
			return fetch_hits(trail);
		}
		if (hit != NULL && (*newest == NULL || hit->revision > (*newest)->revision))
			*newest = hit;
	}
	walk->ended = *newest == NULL;
	return OK;
}

enum error action_walk_step(struct action_walk *walk, bool *found)
{
	const int64_t compacted = mvcc_compact_revision(walk->fs->mvcc);
	*found = false;
	TRY(cancel_check());
	for (size_t rows = 0; rows < ROWS_PER_STEP; rows++) {
		const struct hit *hit;
		TRY(find_newest_hit(walk, &hit));
		walk->ended |= hit != NULL && hit->revision <= compacted;
		if (walk->ended && compacted > 1 && compacted > walk->after)
			walk->compacted = compacted;
		if (hit == NULL || walk->ended)
			break;
		if (!was_met(walk, hit)) {
			*found = true;
			return enter_action(walk, *hit);
		}
		skip_from(walk, hit->revision);
	}
	return OK;
}

enum error action_walk_compute_extent(struct action_walk *walk, struct extent extent)
{
	buffer_clear(&walk->scopes);
	for (size_t i = 0; i < trail_count(walk); i++) {
		const struct scope *scope = &trails_of(walk)[i]->scope;
		buffer_append(&walk->scopes, bytes_of(&scope, sizeof(struct scope *)));
	}
	TRY(buffer_status(&walk->scopes));
	walk->renames.fs = walk->effect.fs = walk->fs;
	walk->effect.renames = &walk->renames;
	return effect_compute(&walk->effect, extent,
			      (const struct scope *const *)(const void *)walk->scopes.data,
			      trail_count(walk));
}

/* The change to the file or the directory that the trail's path itself names. */
static const struct net_change *own_change(const struct action_walk *walk,
					   const struct trail *trail)
{
	const struct path_keys *keys = &trail->scope.keys;
	const struct net_change *file = effect_find(&walk->effect, buffer_bytes(&keys->file));
	if (keys->is_root || (file != NULL && file->exists) || keys->file_only)
		return file;
	return effect_find(&walk->effect, buffer_bytes(&keys->below));
}

bool action_walk_holds(const struct action_walk *walk, struct bytes key)
{
	for (size_t i = 0; i < trail_count(walk); i++)
		if (scope_holds(&trails_of(walk)[i]->scope, key))
			return true;
	return false;
}

static enum error follow_renames(struct action_walk *walk)
{
	for (size_t i = trail_count(walk); i-- > 0;) {
		struct trail *trail = trails_of(walk)[i];
		const struct net_change *change = own_change(walk, trail);
		if (change == NULL)
			continue;
		if (change->source != NULL &&
		    !action_walk_holds(walk, net_change_key(change->source))) {
			struct trail *earlier;
			TRY(add_trail(walk, change->source->before, &earlier));
			earlier->is_earlier_name = true;
			TRY(scope_of_key(net_change_key(change->source), &earlier->scope));
		}
		if (trail->is_earlier_name && change->status == CHANGE_ADDED) {
			trail_free(trail);
			trails_of(walk)[i] = trails_of(walk)[trail_count(walk) - 1];
			walk->trails.size -= sizeof(struct trail *);
		}
	}
	return OK;
}

/* Sets the first of two revisions to the latest readable one before the second. */
static void lower_to_span(void *context, int64_t first, int64_t last)
{
	int64_t *bounds = context;
	if (first < bounds[1])
		bounds[0] = last < bounds[1] ? last : bounds[1] - 1;
}

enum error action_walk_compute(struct action_walk *walk)
{
	struct extent extent = extent_of_action(&walk->action);
	const int64_t compacted = mvcc_compact_revision(walk->fs->mvcc);
	walk->is_cut = extent.first <= compacted;
	if (walk->is_cut)
		extent.first = compacted < extent.last ? compacted + 1 : extent.last;
	/*
	 * After a gap in a replica's history, the changes are those since the revision
	 * before it.
	 */
	if (mvcc_check_revision(walk->fs->mvcc, extent.first - 1) == ERR_COMPACTED) {
		int64_t bounds[] = {extent.first - 1, extent.first};
		TRY(history_each_span(walk->fs->mvcc, lower_to_span, bounds));
		walk->is_cut = true;
		extent.first = bounds[0] + 1;
	}
	TRY(action_walk_compute_extent(walk, extent));
	return follow_renames(walk);
}

bool action_walk_is_whole_tree(const struct action_walk *walk)
{
	for (size_t i = 0; i < trail_count(walk); i++)
		if (trails_of(walk)[i]->scope.is_root)
			return true;
	return false;
}

bool action_walk_is_scratch(const struct action_walk *walk, struct bytes key)
{
	if (scratch_kind_of(key_name(key)) == SCRATCH_NONE)
		return false;
	for (size_t i = 0; i < trail_count(walk); i++)
		if (bytes_equal(buffer_bytes(&trails_of(walk)[i]->scope.keys.file), key))
			return false;
	return true;
}

static enum error is_worth_showing(struct action_walk *walk, const struct net_change *change,
				   bool with_scratch, bool *shown)
{
	const struct net_change *source = change->source;
	*shown = change->target == NULL && (source != NULL || change->status != CHANGE_NONE);
	if (!with_scratch && action_walk_is_scratch(walk, net_change_key(change)) &&
	    (source == NULL || action_walk_is_scratch(walk, net_change_key(source))))
		*shown = false;
	if (!*shown || !change->carried)
		return OK;
	struct version_pair pair;
	enum change_status status;
	TRY(effect_read(&walk->effect, change, &pair));
	TRY(effect_compare(walk->fs, pair, &status));
	*shown = status != CHANGE_NONE;
	return OK;
}

enum error action_walk_choose_shown(struct action_walk *walk, bool with_scratch, uint64_t *count)
{
	*count = 0;
	for (size_t i = 0; i < walk->effect.count; i++) {
		struct net_change *change = walk->effect.changes[i];
		TRY(cancel_check());
		TRY(is_worth_showing(walk, change, with_scratch, &change->shown));
		*count += change->shown;
	}
	return OK;
}
