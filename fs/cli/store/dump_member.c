/* The lines for a member's db, members, .snap files and log. */
#include "fs/cli/store/dump_member.h"

#include <inttypes.h>
#include <stdio.h>

#include "fs/cli/store/dump_entry.h"
#include "mvcc/etcd/files/member.h"
#include "mvcc/etcd/files/snap_file.h"

struct member_dump {
	struct member member;
	struct dump_line line;
	struct buffer list;
};

/* Prints and empties `dump->list`, which has a comma after each item. */
static void add_list(struct member_dump *dump, const char *name)
{
	dump->line.text.failed |= dump->list.failed;
	if (dump->list.size > 0)
		dump_bytes(&dump->line, name, bytes_of(dump->list.data, dump->list.size - 1));
	buffer_clear(&dump->list);
}

static void add_urls(struct member_dump *dump, const char *name, const json_t *urls)
{
	for (size_t i = 0; i < json_array_size(urls); i++)
		if (json_is_string(json_array_get(urls, i)))
			buffer_printf(&dump->list, "%s,",
				      json_string_value(json_array_get(urls, i)));
	add_list(dump, name);
}

static enum error print_member(void *context, struct bytes id, struct bytes value)
{
	struct member_dump *dump = context;
	/* The ID in it may be too large for an integer. */
	json_t *details =
		json_loadb((const char *)value.data, value.size, JSON_DECODE_INT_AS_REAL, NULL);
	const char *name = json_string_value(json_object_get(details, "name"));
	dump_begin(&dump->line, "member");
	dump_bytes(&dump->line, "id", id);
	if (name != NULL)
		dump_bytes(&dump->line, "name", bytes_of_string(name));
	add_urls(dump, "peer_urls", json_object_get(details, "peerURLs"));
	add_urls(dump, "client_urls", json_object_get(details, "clientURLs"));
	if (json_is_true(json_object_get(details, "isLearner")))
		dump_number(&dump->line, "learner", 1);
	json_decref(details);
	return dump_end(&dump->line);
}

static void add_ids(struct member_dump *dump, const char *name, const uint64_t *ids, size_t count)
{
	for (size_t i = 0; i < count; i++)
		buffer_printf(&dump->list, "%" PRIx64 ",", ids[i]);
	add_list(dump, name);
}

static enum error print_snapshot(void *context, const struct numbered_file *file,
				 const Member__RaftSnapshot__Position *position)
{
	struct member_dump *dump = context;
	struct dump_line *line = &dump->line;
	dump_begin(line, "snapshot");
	dump_bytes(line, "file", bytes_of_string(file->name));
	if (position == NULL) {
		dump_bytes(line, "state", BYTES("damaged"));
		return dump_end(line);
	}
	const bool logged =
		raft_log_has_snapshot(&dump->member.log, position->term, position->index);
	dump_bytes(line, "state", logged ? BYTES("committed") : BYTES("unlogged"));
	dump_number(line, "index", (int64_t)position->index);
	dump_number(line, "term", (int64_t)position->term);
	if (position->members != NULL) {
		add_ids(dump, "voters", position->members->voters, position->members->n_voters);
		add_ids(dump, "learners", position->members->learners,
			position->members->n_learners);
	}
	return dump_end(line);
}

static enum error print_log(struct member_dump *dump)
{
	const struct raft_log *log = &dump->member.log;
	struct dump_line *line = &dump->line;
	dump_begin(line, "log");
	dump_id(line, "member", log->member_id);
	dump_id(line, "cluster", log->cluster_id);
	dump_number(line, "term", (int64_t)log->term);
	dump_id(line, "vote", log->vote);
	dump_number(line, "commit", (int64_t)log->commit);
	dump_number(line, "last_index", (int64_t)log->last_index);
	dump_bytes(line, "segment", bytes_of_string(log->end.segment));
	dump_number(line, "end", (int64_t)log->end.offset);
	if (log->end.torn)
		dump_number(line, "torn", 1);
	return dump_end(line);
}

static enum error print_entry(void *context, const Member__Entry *entry, bool replaced)
{
	struct member_dump *dump = context;
	const char *state = replaced					 ? "replaced"
			    : entry->index <= dump->member.applied_index ? "applied"
			    : entry->index <= dump->member.log.commit	 ? "committed"
									 : "uncommitted";
	return dump_entry(&dump->line, entry, state);
}

static enum error print_db(struct member_dump *dump)
{
	dump_begin(&dump->line, "db");
	dump_bytes(&dump->line, "file", bytes_of_string(dump->member.db_path));
	dump_number(&dump->line, "applied_index", (int64_t)dump->member.applied_index);
	TRY(dump_end(&dump->line));
	return member_walk(&dump->member, "members", print_member, dump);
}

static enum error print_files(struct member_dump *dump)
{
	const struct member *member = &dump->member;
	if (member->db != NULL)
		TRY(print_db(dump));
	if (member->is_directory)
		TRY(snap_files_each(member->snap_directory, print_snapshot, dump));
	if (member->log.end.segments == 0)
		return OK;
	TRY(print_log(dump));
	return raft_log_each(&member->log, print_entry, dump);
}

static enum error open_and_print(struct member_dump *dump)
{
	struct member *member = &dump->member;
	char cause[1024];
	const enum error opening = member_open(member);
	if (opening != OK && opening != ERR_CORRUPT)
		return opening;
	(void)snprintf(cause, sizeof cause, "%s", error_message(opening));
	/* The log helps most when the db is lost. Any damage to it shows again as it is printed. */
	if (member->db == NULL && member->is_directory && member->log.end.segments == 0)
		(void)raft_log_read(member->log_directory, &member->log);
	TRY(print_files(dump));
	return opening != OK ? fail(opening, "%s", cause) : OK;
}

enum error dump_member(const char *path, bool json)
{
	struct member_dump dump = {.line.json = json};
	TRY(member_locate(path, &dump.member));
	const enum error error = open_and_print(&dump);
	member_close(&dump.member);
	dump_line_free(&dump.line);
	buffer_free(&dump.list);
	return error_context(error, "%s", path);
}
