/*
 * A file while it is open: its bytes, and the changes that have yet to become a revision. They do
 * at the last close by a writer, at an fsync, or OPEN_FILE_SAVE_MS after the first of them.
 */
#pragma once

#include "fs/tree/inode.h"

/* What a save needs beyond the file's bytes. */
#define RECORD_ROOM 512

enum unsaved {
	UNSAVED_NOTHING,
	UNSAVED_ATTRIBUTES,
	UNSAVED_APPENDS, /* to the saved value, which had `inode->size` bytes */
	UNSAVED_BYTES,
};

struct open_file {
	struct inode *inode; /* held */
	struct content *content;
	uint32_t users; /* its handles, and the list of changed files while it is in that */
	uint32_t writers;
	uint32_t author; /* of the latest change */
	enum unsaved unsaved;
	bool written; /* more than opening has changed it, so a close that has to wait saves it */
	bool doomed;  /* the writer was told of a failure, and the last close is not to save it */
	enum error lost; /* why writes were dropped, until a close or an fsync has said so */
	int64_t changed_ms;
	TAILQ_ENTRY(open_file) changed;
};

/* Adds a user. With `emptied` the saved value is not read: the caller goes on to truncate it. */
enum error file_use(struct inode *inode, bool emptied, struct open_file **file);
void file_leave(struct open_file *file);

/* Records a change; one to the bytes moves the file's times. */
void file_mark_changed(struct open_file *file, enum unsaved what, uint32_t author);
void file_mark_saved(struct open_file *file);

/* Makes a revision of what is unsaved, if anything is. The caller is one of its users. */
enum error file_save(struct open_file *file);

/* The present value of a file, open or not. It may borrow from `row`. */
enum error file_value(struct inode *inode, struct row *row, struct value *value);

/* Whether its next save does not depend on what is saved now. */
bool file_replaces_value(const struct inode *inode);

/* Takes a record that someone else saved: in place of all, or under the unsaved appends. */
enum error file_reload(struct open_file *file, const struct value *value);

/* ERR_FILE_TOO_BIG if the file cannot be saved at that size. */
enum error file_check_size(const struct inode *inode, uint64_t size);

/* The task that saves the files that stay open. */
void save_overdue_files(struct fs *fs, struct task *task);

/* The handles on a file. */
enum error file_open_handle(struct node *node, const struct caller *caller, int flags,
			    struct handle **handle);
void content_reply(struct content *content, fuse_req_t request, size_t size, off_t offset);
enum error content_find(struct content *content, off_t offset, bool hole, off_t *found);
