/* The versions of one file, newest first, each with the action that made it. */
#include <stdlib.h>

#include "fs/history/action_report.h"
#include "fs/history/recent_changes.h"
#include "fs/history/streams.h"
#include "fs/text/escape.h"
#include "mvcc/exclusion.h"

#define WANTED_MIN 32
#define WANTED_MAX 4096

/* What is kept of a record until the keyspace may be called again. */
struct found_version {
	struct reported_version version;
	int64_t revision;
	int64_t time_ms;
	int64_t action;
	uint32_t author;
};

struct file_versions_stream {
	struct stream stream;
	const struct fs *fs;
	struct scope scope;
	struct recent recent;
	uint64_t wanted; /* it grows, since each step may walk all of the key's revisions */
	struct buffer found;
	struct action_row action;
};

static bool collect_version(void *context, const struct record *record)
{
	struct file_versions_stream *self = context;
	const struct found_version found = {reported_version_of(self->fs, record), record->at.main,
					    record->time_ms, record->action, record->author};
	if (bytes_equal(record->key, buffer_bytes(&self->scope.keys.file)))
		buffer_append(&self->found, bytes_of(&found, sizeof found));
	return true;
}

static enum error send_version(struct file_versions_stream *self, const struct found_version *found,
			       bool is_oldest, struct buffer *out)
{
	const struct record record = {
		.at.main = found->revision, .action = found->action, .author = found->author};
	TRY(action_of_record(self->fs->mvcc, &record, &self->action));
	const struct action_label *label = &self->action.label;
	const struct action_report action = {
		.kind = REPORT_ACTION,
		.action = {.first = found->revision,
			   .last = found->revision,
			   .time_ms = found->time_ms,
			   .uid = found->author != AUTHOR_UNKNOWN ? found->author : label->uid,
			   .login_uid = label->login_uid,
			   .kind = label->kind,
			   .changes = 1},
		.program = label->program,
		.host = label->host,
	};
	const bool deleted = found->version.revision == VERSION_ABSENT;
	const struct action_report change = {
		.kind = REPORT_CHANGE,
		.change = {.status = deleted ? CHANGE_DELETED : CHANGE_MODIFIED,
			   .before.revision = is_oldest ? VERSION_COMPACTED : VERSION_ABSENT,
			   .after = found->version},
		.key = buffer_bytes(&self->scope.keys.file),
	};
	action_report_encode(&action, out);
	action_report_encode(&change, out);
	return OK;
}

static enum error produce(struct stream *stream, struct buffer *out, enum stream_state *state)
{
	struct file_versions_stream *self =
		CONTAINER_OF(stream, struct file_versions_stream, stream);
	buffer_clear(&self->found);
	TRY(recent_step(&self->recent, self->wanted, collect_version, self));
	TRY(buffer_status(&self->found));
	if (self->wanted < WANTED_MAX)
		self->wanted *= 2;
	const struct found_version *found = (const void *)self->found.data;
	const int64_t compacted = mvcc_compact_revision(self->fs->mvcc);
	bool is_oldest = false;
	for (size_t i = 0; i < self->found.size / sizeof *found && !is_oldest; i++) {
		is_oldest = found[i].revision <= compacted;
		TRY(send_version(self, &found[i], is_oldest, out));
	}
	if (is_oldest || self->recent.ended)
		*state = STREAM_END;
	return OK;
}

static void close_stream(struct stream *stream)
{
	struct file_versions_stream *self =
		CONTAINER_OF(stream, struct file_versions_stream, stream);
	scope_free(&self->scope);
	buffer_free(&self->found);
	action_row_free(&self->action);
	free(self);
}

enum error file_versions_stream_open(struct fs *fs, struct bytes path, int64_t until,
				     struct stream **stream)
{
	struct file_versions_stream *self = calloc(1, sizeof *self);
	if (self == NULL)
		return ERR_NO_MEMORY;
	*self = (struct file_versions_stream){
		.stream = {.produce = produce, .close = close_stream},
		.fs = fs,
		.recent = {.mvcc = fs->mvcc, .scope = &self->scope, .below = {until, INT64_MAX}},
		.wanted = WANTED_MIN,
	};
	enum error error = scope_parse(fs->mvcc, fs->config.prefix, path, &self->scope);
	if (error == OK && mvcc_is_excluded(fs->mvcc, buffer_bytes(&self->scope.keys.file)))
		error = fail(ERR_INVALID, EXCLUDED_MESSAGE, SHOWN(path));
	if (error != OK) {
		close_stream(&self->stream);
		return error;
	}
	*stream = &self->stream;
	return OK;
}
