/* The files that a path stands for: a snapshot, a member's db, or its whole data directory. */
#pragma once

#include "mvcc/etcd/files/bbolt.h"
#include "mvcc/etcd/files/raft_log.h"

struct member {
	bool is_directory;
	char db_path[PATH_MAX];
	char snap_directory[PATH_MAX];
	char log_directory[PATH_MAX];
	struct bolt *db;
	struct raft_log log;	/* has no segments unless `is_directory` */
	uint64_t applied_index; /* the last entry whose effect the db has */
};

/* Fills in the paths, and zeroes the rest. Fails if there is no db file. */
enum error member_locate(const char *path, struct member *member);

/*
 * Opens the db and reads the log. As etcd does at its start, it takes the db that the leader sent
 * if the member was stopped before it had put that in place. Close it even after a failure.
 */
enum error member_open(struct member *member);
void member_close(struct member *member);

/* As bolt_walk, but a bucket that is missing is empty. */
enum error member_walk(const struct member *member, const char *bucket, bolt_visitor *visit,
		       void *context);

/* Returns `error`. If that means a log which cannot be used, it adds the way out to the message. */
enum error member_blame_log(const struct member *member, enum error error);
