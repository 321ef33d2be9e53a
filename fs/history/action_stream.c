/* The actions that changed some paths, with their net changes, a piece at a time. */
#include <stdlib.h>

#include "fs/history/action_report.h"
#include "fs/history/action_walk.h"
#include "fs/history/streams.h"
#include "fs/history/versions.h"

#define ACTIONS_PER_PIECE 32 /* few, since a reader may want only the first */

struct action_stream {
	struct stream stream;
	struct action_query query;
	struct action_walk walk;
	bool sending; /* the changes of an action, from `next_change` on */
	size_t next_change;
	struct buffer paths[2];
};

static bool find_path(struct action_stream *self, size_t side, struct bytes key)
{
	buffer_clear(&self->paths[side]);
	return path_of_key(self->walk.fs->config.prefix, key, &self->paths[side]);
}

/* A directory that has no record is described by the defaults. */
static void describe_side(const struct fs *fs, const struct net_change *change,
			  const struct record *record, size_t side, struct net_change_facts *facts)
{
	struct reported_version *version = side == 0 ? &facts->before : &facts->after;
	const struct record implied = {.key = net_change_key(change), .at.main = 1};
	if (record == NULL && change->status == CHANGE_ATTRIBUTES)
		record = &implied;
	*version = reported_version_of(fs, record);
	if (record == NULL)
		return;
	const struct file_attrs attrs = version_attrs(fs, record);
	facts->uids[side] = attrs.uid;
	facts->gids[side] = attrs.gid;
}

static enum error send_change(struct action_stream *self, const struct net_change *change,
			      struct buffer *out)
{
	struct action_report report = {.kind = REPORT_CHANGE,
				       .change.status = change->status,
				       .key = net_change_key(change)};
	struct version_pair pair;
	TRY(effect_read(&self->walk.effect, change, &pair));
	describe_side(self->walk.fs, change, pair.before, 0, &report.change);
	describe_side(self->walk.fs, change, pair.after, 1, &report.change);
	if (change->before_dropped)
		report.change.before = (struct reported_version){.revision = VERSION_DROPPED};
	(void)find_path(self, 1, report.key);
	report.path = buffer_bytes(&self->paths[1]);
	if (change->source != NULL) {
		report.change.status = CHANGE_RENAMED;
		report.from_key = net_change_key(change->source);
		(void)find_path(self, 0, report.from_key);
		report.from_path = buffer_bytes(&self->paths[0]);
	}
	TRY(buffer_status(&self->paths[0]));
	TRY(buffer_status(&self->paths[1]));
	action_report_encode(&report, out);
	return OK;
}

static enum error send_changes(struct action_stream *self, size_t enough, struct buffer *out)
{
	const struct effect *effect = &self->walk.effect;
	for (; self->next_change < effect->count && out->size < enough; self->next_change++)
		if (effect->changes[self->next_change]->shown)
			TRY(send_change(self, effect->changes[self->next_change], out));
	self->sending = self->next_change < effect->count;
	return OK;
}

/* Leaves shown only the deletions that are still the last word on their keys. */
static enum error keep_deletions(struct action_walk *walk, uint64_t *count)
{
	struct mvcc *mvcc = walk->fs->mvcc;
	*count = 0;
	for (size_t i = 0; i < walk->effect.count; i++) {
		struct net_change *change = walk->effect.changes[i];
		int64_t deleted = 0;
		if (change->shown && change->status == CHANGE_DELETED)
			TRY(version_deleted_at(mvcc, net_change_key(change), 0, &deleted));
		change->shown = deleted > change->before && deleted <= change->after;
		*count += change->shown;
	}
	return OK;
}

static enum error begin_action(struct action_stream *self, struct buffer *out)
{
	struct action_walk *walk = &self->walk;
	const struct action_query *query = &self->query;
	const struct action_label *label = &walk->action.label;
	const bool is_adoption = label->kind == ACTION_ADOPT;
	const bool brief = is_adoption && query->brief && action_walk_is_whole_tree(walk);
	uint64_t count = 0;
	if (is_adoption && query->only_deleted)
		return OK;
	if (!brief) {
		TRY(action_walk_compute(walk));
		TRY(action_walk_choose_shown(walk, query->all, &count));
		if (query->only_deleted)
			TRY(keep_deletions(walk, &count));
		const bool even_if_empty = query->all && !query->only_deleted;
		if (count == 0 && !even_if_empty)
			return OK;
	}
	const struct action_report report = {
		.kind = REPORT_ACTION,
		.action = {walk->action.first, walk->action.last, walk->time_ms, label->uid,
			   label->login_uid, label->kind, label->undid.first, label->undid.last,
			   label->entries, count},
		.program = label->program,
		.host = label->host,
		.message = label->message,
	};
	action_report_encode(&report, out);
	self->query.limit--;
	self->sending = count > 0;
	self->next_change = 0;
	return OK;
}

static enum error send_some(struct action_stream *self, struct buffer *out)
{
	const size_t enough = out->size + STREAM_PIECE_SIZE;
	for (size_t steps = 0; steps < ACTIONS_PER_PIECE && out->size < enough; steps++) {
		bool found = false;
		if (!self->sending && self->query.limit > 0 && !self->walk.ended)
			TRY(action_walk_step(&self->walk, &found));
		if (found)
			TRY(begin_action(self, out));
		if (self->sending)
			TRY(send_changes(self, enough, out));
	}
	return OK;
}

static enum error produce(struct stream *stream, struct buffer *out, enum stream_state *state)
{
	struct action_stream *self = CONTAINER_OF(stream, struct action_stream, stream);
	struct action_walk *walk = &self->walk;
	const enum error error = send_some(self, out);
	if (error == ERR_COMPACTED && self->sending)
		return fail(error, "the history was compacted while it was being read");
	if (error == ERR_COMPACTED) {
		walk->ended = true;
		walk->compacted = mvcc_compact_revision(walk->fs->mvcc);
	} else {
		TRY(error);
	}
	if (self->sending || (self->query.limit > 0 && !walk->ended))
		return OK;
	if (walk->compacted != 0)
		action_report_encode(&(struct action_report){.kind = REPORT_COMPACTED,
							     .action.first = walk->compacted},
				     out);
	*state = STREAM_END;
	return OK;
}

static void close_stream(struct stream *stream)
{
	struct action_stream *self = CONTAINER_OF(stream, struct action_stream, stream);
	action_walk_free(&self->walk);
	buffer_free(&self->paths[0]);
	buffer_free(&self->paths[1]);
	free(self);
}

enum error action_stream_open(struct fs *fs, const struct action_query *query,
			      const struct bytes *paths, size_t path_count, struct stream **stream)
{
	struct action_stream *self = calloc(1, sizeof *self);
	if (self == NULL)
		return ERR_NO_MEMORY;
	self->stream = (struct stream){.produce = produce, .close = close_stream};
	self->query = *query;
	self->walk = (struct action_walk){.fs = fs, .after = query->after, .until = query->until};
	const enum error error = action_walk_add_paths(&self->walk, paths, path_count);
	if (error != OK) {
		close_stream(&self->stream);
		return error;
	}
	*stream = &self->stream;
	return OK;
}
