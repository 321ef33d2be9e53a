/* The first pass notes only where the index goes back, so memory does not grow with the log. */
#include "mvcc/etcd/files/raft_log.h"

#include <stdio.h>

/* The entry with that number in the log replaces those before it, from `index` on. */
struct rewind {
	uint64_t number;
	uint64_t index;
};

struct mark {
	uint64_t term;
	uint64_t index;
};

static enum error fail_undecoded(void)
{
	return fail(ERR_CORRUPT, "its write-ahead log is damaged: a record's data does not decode");
}

/* The rewinds are kept in rising order of index, so the next one is also the deepest to come. */
static enum error note_entry(struct raft_log *log, const Member__Entry *entry)
{
	const struct rewind rewind = {log->entry_count++, entry->index};
	const bool goes_back = entry->index <= log->last_index;
	log->last_index = entry->index;
	if (!goes_back)
		return OK;
	const struct rewind *rewinds = (const void *)log->rewinds.data;
	for (size_t count = log->rewinds.size / sizeof rewind;
	     count > 0 && rewinds[count - 1].index >= rewind.index; count--)
		log->rewinds.size -= sizeof rewind;
	buffer_append(&log->rewinds, bytes_of(&rewind, sizeof rewind));
	return buffer_status(&log->rewinds);
}

static enum error note_identity(struct raft_log *log, const Member__Identity *identity)
{
	if (log->member_id != 0 && log->member_id != identity->member_id)
		return fail(ERR_CORRUPT, "its write-ahead log is damaged: it names two members");
	log->member_id = identity->member_id;
	log->cluster_id = identity->cluster_id;
	return OK;
}

static void note_state(struct raft_log *log, const Member__State *state)
{
	log->term = state->term;
	log->vote = state->vote;
	log->commit = state->commit;
}

static enum error note_snapshot(struct raft_log *log, const Member__SnapshotMark *snapshot)
{
	const struct mark mark = {snapshot->term, snapshot->index};
	buffer_append(&log->snapshots, bytes_of(&mark, sizeof mark));
	return buffer_status(&log->snapshots);
}

static enum error note_record(void *context, Member__Record__Type type, struct bytes data)
{
	static const ProtobufCMessageDescriptor *const types[] = {
		[MEMBER__RECORD__TYPE__IDENTITY] = &member__identity__descriptor,
		[MEMBER__RECORD__TYPE__ENTRY] = &member__entry__descriptor,
		[MEMBER__RECORD__TYPE__STATE] = &member__state__descriptor,
		[MEMBER__RECORD__TYPE__SNAPSHOT] = &member__snapshot_mark__descriptor,
	};
	struct raft_log *log = context;
	void *message = protobuf_c_message_unpack(types[type], NULL, data.size, data.data);
	if (message == NULL)
		return fail_undecoded();
	enum error error = OK;
	if (type == MEMBER__RECORD__TYPE__ENTRY)
		error = note_entry(log, message);
	else if (type == MEMBER__RECORD__TYPE__IDENTITY)
		error = note_identity(log, message);
	else if (type == MEMBER__RECORD__TYPE__SNAPSHOT)
		error = note_snapshot(log, message);
	else
		note_state(log, message);
	protobuf_c_message_free_unpacked(message, NULL);
	return error;
}

enum error raft_log_read(const char *directory, struct raft_log *log)
{
	*log = (struct raft_log){0};
	(void)snprintf(log->directory, sizeof log->directory, "%s", directory);
	return wal_walk(directory, note_record, log, &log->end);
}

void raft_log_free(struct raft_log *log)
{
	buffer_free(&log->rewinds);
	buffer_free(&log->snapshots);
}

bool raft_log_has_snapshot(const struct raft_log *log, uint64_t term, uint64_t index)
{
	const struct mark *marks = (const void *)log->snapshots.data;
	for (size_t i = 0; i < log->snapshots.size / sizeof *marks; i++)
		if (marks[i].term == term && marks[i].index == index)
			return index <= log->commit;
	return false;
}

struct pass {
	const struct raft_log *log;
	raft_entry_visitor *visit;
	void *context;
	uint64_t number;
	size_t next_rewind;
};

static enum error visit_record(void *context, Member__Record__Type type, struct bytes data)
{
	struct pass *pass = context;
	if (type != MEMBER__RECORD__TYPE__ENTRY)
		return OK;
	const struct rewind *rewinds = (const void *)pass->log->rewinds.data;
	const size_t count = pass->log->rewinds.size / sizeof *rewinds;
	if (pass->next_rewind < count && rewinds[pass->next_rewind].number == pass->number)
		pass->next_rewind++;
	pass->number++;
	Member__Entry *entry = member__entry__unpack(NULL, data.size, data.data);
	if (entry == NULL)
		return fail_undecoded();
	const bool replaced =
		pass->next_rewind < count && rewinds[pass->next_rewind].index <= entry->index;
	const enum error error = pass->visit(pass->context, entry, replaced);
	member__entry__free_unpacked(entry, NULL);
	return error;
}

enum error raft_log_each(const struct raft_log *log, raft_entry_visitor *visit, void *context)
{
	struct pass pass = {.log = log, .visit = visit, .context = context};
	struct wal_end end;
	return wal_walk(log->directory, visit_record, &pass, &end);
}
