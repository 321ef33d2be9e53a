/* Finding a member's files, and the db that its log continues. */
#include "mvcc/etcd/files/member.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "mvcc/etcd/files/snap_file.h"

enum error member_locate(const char *path, struct member *member)
{
	struct stat status;
	*member = (struct member){0};
	if (stat(path, &status) != 0)
		return fail_errno("cannot read %s", path);
	member->is_directory = S_ISDIR(status.st_mode);
	if (!member->is_directory) {
		(void)snprintf(member->db_path, PATH_MAX, "%s", path);
		return OK;
	}
	/* People often copy the directory `member` alone. */
	TRY(member_path(path, "snap/db", member->db_path));
	const bool is_inner = stat(member->db_path, &status) == 0;
	TRY(member_path(path, is_inner ? "snap" : "member/snap", member->snap_directory));
	TRY(member_path(path, is_inner ? "wal" : "member/wal", member->log_directory));
	TRY(member_path(member->snap_directory, "db", member->db_path));
	if (stat(member->db_path, &status) != 0)
		return fail_errno("%s is not an etcd data directory: cannot read %s", path,
				  member->db_path);
	return OK;
}

static enum error take_applied_index(void *index, struct bytes key, struct bytes value)
{
	if (!bytes_equal(key, BYTES("consistent_index")))
		return OK;
	if (value.size != sizeof(uint64_t))
		return fail(ERR_CORRUPT, "it is damaged: its place in the log does not decode");
	*(uint64_t *)index = be64_load(value.data);
	return OK;
}

static enum error open_db(struct member *member)
{
	TRY(bolt_open(member->db_path, &member->db));
	return bolt_walk(member->db, "meta", take_applied_index, &member->applied_index);
}

struct newest_snapshot {
	const struct raft_log *log;
	uint64_t index;
};

static enum error note_snapshot(void *context, const struct numbered_file *file,
				const Member__RaftSnapshot__Position *position)
{
	(void)file;
	struct newest_snapshot *newest = context;
	if (position != NULL && raft_log_has_snapshot(newest->log, position->term, position->index))
		newest->index = position->index;
	return OK;
}

static enum error take_received_db(struct member *member)
{
	struct newest_snapshot newest = {.log = &member->log};
	char name[NUMBERED_NAME_SIZE];
	char path[PATH_MAX];
	TRY(snap_files_each(member->snap_directory, note_snapshot, &newest));
	if (newest.index <= member->applied_index)
		return OK;
	(void)snprintf(name, sizeof name, "%016" PRIx64 ".snap.db", newest.index);
	TRY(member_path(member->snap_directory, name, path));
	/* Without it, the log may still reach back to the db. */
	if (access(path, F_OK) != 0)
		return OK;
	memcpy(member->db_path, path, sizeof path);
	bolt_close(member->db);
	member->db = NULL;
	return error_context(open_db(member), "%s", name);
}

enum error member_blame_log(const struct member *member, enum error error)
{
	char cause[512];
	if (error != ERR_CORRUPT && error != ERR_FORMAT)
		return error;
	(void)snprintf(cause, sizeof cause, "%s", error_message(error));
	return fail(error, "%s; name %s to do without the log", cause, member->db_path);
}

enum error member_open(struct member *member)
{
	TRY(open_db(member));
	if (!member->is_directory)
		return OK;
	TRY(member_blame_log(member, raft_log_read(member->log_directory, &member->log)));
	return take_received_db(member);
}

void member_close(struct member *member)
{
	if (member->db != NULL)
		bolt_close(member->db);
	raft_log_free(&member->log);
}

enum error member_walk(const struct member *member, const char *bucket, bolt_visitor *visit,
		       void *context)
{
	const enum error error = bolt_walk(member->db, bucket, visit, context);
	return error == ERR_FORMAT ? OK : error;
}
