/* What the machinery keeps for one mount, under the file system's lock. */
#pragma once

#include "fs/virtual/stream_reader.h"
#include "fs/virtual/virtual.h"
#include "store/base/hash_table.h"

struct views {
	struct hash_table directories; /* the virtual ones that are alive, by inode number */
	struct waiting_room waiting;
	char last_error[1024]; /* the sentence of the latest command that failed */
	void *states[];	       /* for each entry of the table */
};

/* Whether `uid` may use the @ entries and the commands. */
static inline bool views_admit(const struct fs *fs, uid_t uid)
{
	return uid == 0 || uid == fs->uid;
}

/* Keeps the sentence of `error` as @ctl's last_error, unless that is OK. Yields `error`. */
enum error views_note_error(struct fs *fs, enum error error);

/* For the files that implement virtual.h. `size` is that of the struct that starts with it. */
struct virtual_node *virtual_create(struct fs *fs, const struct virtual_kind *kind,
				    struct bytes argument, const struct node_ops *ops, size_t size);
void virtual_stat(const struct virtual_node *node, mode_t mode, struct stat *stat);
bool table_lists(const struct virtual_kind *kind);
