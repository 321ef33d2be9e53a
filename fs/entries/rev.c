/* @rev: a read-only tree for each revision that is kept or tagged, and symlinks to recent ones. */
#include <dirent.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "fs/entries/table.h"
#include "fs/runtime/fs_lock.h"
#include "fs/runtime/invalidation.h"
#include "fs/runtime/scheduler.h"
#include "fs/runtime/syncer.h"
#include "fs/text/number.h"
#include "fs/tree/tree.h"
#include "mvcc/history.h"
#include "store/base/cancel.h"
#include "store/base/hash_table.h"

#define SWEEP_FLOOR 64

struct snapshot {
	struct hash_entry entry; /* the hash is the revision */
	struct node *root;
};

struct snapshots {
	struct hash_table table;
	size_t sweep_at;       /* the count at which those that nobody uses are dropped */
	uint64_t past_changes; /* that the open ones have followed */
	struct listener listener;
};

struct digits {
	char text[24];
};

static struct bytes name_of_revision(int64_t revision, struct digits *digits)
{
	return bytes_of(digits->text,
			(size_t)snprintf(digits->text, sizeof digits->text, "%" PRId64, revision));
}

static void add_kept(void *context, int64_t revision)
{
	buffer_append(context, bytes_of(&revision, sizeof revision));
}

static int compare_revisions(const void *a, const void *b)
{
	return (*(const int64_t *)a > *(const int64_t *)b) -
	       (*(const int64_t *)a < *(const int64_t *)b);
}

/*
 * The revisions that @rev shows. A compacted one that only a transaction still pins is left out,
 * since no listener is told when that pin goes.
 */
struct shown_revisions {
	int64_t compacted;
	struct buffer kept; /* by tags and points, below that; sorted */
};

static enum error shown_load(struct mvcc *mvcc, struct shown_revisions *shown)
{
	shown->compacted = mvcc_compact_revision(mvcc);
	history_each_kept(mvcc, add_kept, &shown->kept);
	return buffer_status(&shown->kept);
}

static bool shown_holds(const struct shown_revisions *shown, int64_t revision)
{
	return revision >= shown->compacted ||
	       (shown->kept.size > 0 &&
		bsearch(&revision, shown->kept.data, shown->kept.size / sizeof revision,
			sizeof revision, compare_revisions) != NULL);
}

static enum error check_shown(struct mvcc *mvcc, int64_t revision)
{
	if (revision < 1 || mvcc_check_revision(mvcc, revision) != OK)
		return ERR_NOT_FOUND;
	if (revision >= mvcc_compact_revision(mvcc))
		return OK;
	struct shown_revisions shown = {0};
	enum error error = shown_load(mvcc, &shown);
	if (error == OK && !shown_holds(&shown, revision))
		error = ERR_NOT_FOUND;
	buffer_free(&shown.kept);
	return error;
}

static void drop(struct snapshots *snapshots, struct snapshot *snapshot)
{
	hash_table_remove(&snapshots->table, &snapshot->entry);
	node_release(snapshot->root);
	free(snapshot);
}

static void drop_unused(struct snapshots *snapshots)
{
	struct hash_entry *next;
	for (struct hash_entry *at = hash_table_each(&snapshots->table, NULL); at != NULL;
	     at = next) {
		next = hash_table_each(&snapshots->table, at);
		struct snapshot *snapshot = CONTAINER_OF(at, struct snapshot, entry);
		if (snapshot->root->references == 1)
			drop(snapshots, snapshot);
	}
	snapshots->sweep_at = 2 * snapshots->table.count + SWEEP_FLOOR;
}

static void retire_compacted(struct fs *fs, struct listener *listener)
{
	struct snapshots *snapshots = CONTAINER_OF(listener, struct snapshots, listener);
	struct node *directory = virtual_find(fs, &entry_rev, BYTES(""));
	struct shown_revisions shown = {0};
	const bool knows_tags = shown_load(fs->mvcc, &shown) == OK;
	const uint64_t past_changes = mvcc_past_changes(fs->mvcc);
	const bool past_changed = past_changes != snapshots->past_changes;
	snapshots->past_changes = past_changes;
	struct hash_entry *next;
	for (struct hash_entry *at = hash_table_each(&snapshots->table, NULL); at != NULL;
	     at = next) {
		next = hash_table_each(&snapshots->table, at);
		const int64_t revision = (int64_t)at->hash;
		struct snapshot *snapshot = CONTAINER_OF(at, struct snapshot, entry);
		const bool stays = knows_tags ? shown_holds(&shown, revision)
					      : mvcc_check_revision(fs->mvcc, revision) == OK;
		if (stays && (!past_changed || tree_refresh_snapshot(snapshot->root) == OK))
			continue;
		struct digits digits;
		tree_close(snapshot->root);
		if (directory != NULL)
			fs_invalidate_entry(fs, directory, name_of_revision(revision, &digits));
		drop(snapshots, snapshot);
	}
	buffer_free(&shown.kept);
}

static enum error open_snapshot(struct fs *fs, int64_t revision, struct node **root)
{
	struct snapshots *snapshots = entry_state(fs, &entry_rev);
	struct hash_entry *found = hash_table_first(&snapshots->table, (uint64_t)revision);
	if (found != NULL) {
		*root = node_hold(CONTAINER_OF(found, struct snapshot, entry)->root);
		return OK;
	}
	if (snapshots->table.count >= snapshots->sweep_at)
		drop_unused(snapshots);

	struct snapshot *snapshot = malloc(sizeof *snapshot);
	if (snapshot == NULL)
		return ERR_NO_MEMORY;
	struct view *view;
	enum error error = view_open(fs->mvcc, VIEW_SNAPSHOT, revision, &view);
	if (error == OK) {
		view_hide_excluded(view);
		error = tree_open(fs, view, &snapshot->root);
	}
	if (error != OK) {
		free(snapshot);
		return error == ERR_COMPACTED ? ERR_NOT_FOUND : error;
	}
	hash_table_add(&snapshots->table, &snapshot->entry, (uint64_t)revision);
	*root = node_hold(snapshot->root);
	return OK;
}

static enum error rev_lookup(struct virtual_node *directory, struct bytes name, struct node **found)
{
	struct fs *fs = directory->node.fs;
	int64_t number = 0;
	if (!bytes_equal(name, BYTES("latest")) && !bytes_equal(name, BYTES("-0")) &&
	    (!integer_of_name(name, &number) || number == 0))
		return ERR_NOT_FOUND;
	const int64_t current = mvcc_revision(fs->mvcc);
	const int64_t revision = number > 0 ? number : current + number;
	if (revision < 1 || revision > current)
		return ERR_NOT_FOUND;
	TRY(fs_make_durable(fs, revision));
	TRY(check_shown(fs->mvcc, revision));
	if (number > 0)
		return open_snapshot(fs, revision, found);
	struct digits digits;
	return virtual_symlink(directory, name, name_of_revision(revision, &digits), found);
}

static void add_span(void *context, int64_t first, int64_t last)
{
	const int64_t span[] = {first, last};
	buffer_append(context, bytes_of(span, sizeof span));
}

static enum error list_revisions(struct mvcc *mvcc, int64_t until, struct listing *listing)
{
	struct shown_revisions shown = {0};
	struct buffer spans = {0};
	enum error error = shown_load(mvcc, &shown);
	if (error == OK)
		error = history_each_span(mvcc, add_span, &spans);
	if (error == OK)
		error = buffer_status(&spans);
	const int64_t *ends = (const int64_t *)(void *)spans.data;
	for (size_t i = 0; error == OK && i < spans.size / sizeof *ends; i += 2) {
		for (int64_t revision = ends[i];
		     error == OK && revision <= ends[i + 1] && revision <= until; revision++) {
			struct digits digits;
			error = cancel_check();
			if (shown_holds(&shown, revision))
				listing_add(listing, name_of_revision(revision, &digits), DT_DIR);
		}
	}
	buffer_free(&spans);
	buffer_free(&shown.kept);
	return error;
}

static enum error rev_list(struct virtual_node *directory, struct listing *listing)
{
	struct fs *fs = directory->node.fs;
	int64_t until = mvcc_revision(fs->mvcc);
	TRY(fs_make_durable_or_fall_back(fs, &until));
	struct listing names = {0};
	fs_block_begin(fs);
	enum error error = list_revisions(fs->mvcc, until, &names);
	fs_block_end(fs);
	if (error == OK)
		error = buffer_status(&names.entries);
	buffer_append(&listing->entries, buffer_bytes(&names.entries));
	buffer_free(&names.entries);
	listing_add(listing, BYTES("latest"), DT_LNK);
	return error;
}

static enum error rev_start(struct fs *fs, void **state)
{
	struct snapshots *snapshots = calloc(1, sizeof *snapshots);
	if (snapshots == NULL || hash_table_init(&snapshots->table) != OK) {
		free(snapshots);
		return ERR_NO_MEMORY;
	}
	snapshots->listener =
		(struct listener){.changed = retire_compacted, .compactions_only = true};
	listener_add(fs, &snapshots->listener);
	*state = snapshots;
	return OK;
}

static void rev_stop(struct fs *fs, void *state)
{
	struct snapshots *snapshots = state;
	struct hash_entry *next;
	listener_remove(fs, &snapshots->listener);
	for (struct hash_entry *at = hash_table_each(&snapshots->table, NULL); at != NULL;
	     at = next) {
		next = hash_table_each(&snapshots->table, at);
		drop(snapshots, CONTAINER_OF(at, struct snapshot, entry));
	}
	hash_table_free(&snapshots->table);
	free(snapshots);
}

const struct virtual_kind entry_rev = {
	.name = "@rev",
	.lookup = rev_lookup,
	.list = rev_list,
	.shared = true,
	.start = rev_start,
	.stop = rev_stop,
};
