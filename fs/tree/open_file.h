/*
 * A file while it is open: its bytes, and the changes that have yet to become a revision. They do
 * at the last close by a writer, at an fsync, or OPEN_FILE_SAVE_MS after the first of them.
 *
 * 1. A change is accepted only once the room for its save is claimed, under every name.
 * 2. A file with an accepted change stays in its tree's `changed` list until that is saved, the
 *    writer has been told that it will not be, or the file is removed.
 */
#pragma once

#include "fs/tree/held_pages.h"
#include "fs/tree/inode.h"

/* Each takes in those before it. */
enum unsaved {
	UNSAVED_NOTHING,
	UNSAVED_PAGES, /* only mapped pages that the store has refused */
	UNSAVED_ATTRIBUTES,
	UNSAVED_APPENDS, /* to the saved value, which had `inode->size` bytes */
	UNSAVED_BYTES,
};

struct open_file {
	struct inode *inode; /* held */
	struct content *content;
	struct held_pages held;
	struct hash_entry by_id; /* its hash is the inode number that its record gives */
	uint32_t users; /* its handles, and the list of changed files while it is in that */
	uint32_t writers;
	uint32_t mappers; /* the writers that could have a writable map */
	uint32_t author;  /* of the latest change */
	enum unsaved unsaved;
	bool written; /* more than opening has changed it, so a close that has to wait saves it */
	bool discard_on_close; /* the writer was told of a failure, and the last close is not to
				  save it */
	bool lost_name;	 /* to a change from outside the tree, which may have left it another */
	bool orphaned;	 /* it lost its last name to a change from outside the tree */
	bool stale;	 /* and then had changes, which no revision can take */
	bool lost_pages; /* mapped pages could not even be held; only emptying it ends that */
	enum error lost; /* why writes were dropped, until a close or an fsync has said so */
	struct claimed_space claim;
	uint64_t name_count; /* while there is a claim: the rows of its save, */
	uint64_t key_bytes;  /* and the size of their keys */
	int64_t changed_ms;
	TAILQ_ENTRY(open_file) changed;
};

static inline bool file_has_refused_pages(const struct open_file *file)
{
	return held_pages_any(&file->held) || file->lost_pages;
}

/* Adds a user. With `emptied` the saved value is not read: the caller goes on to truncate it. */
enum error file_use(struct inode *inode, bool emptied, struct open_file **file);
void file_leave(struct open_file *file);

/* The open file whose record gives `file_id`, or NULL. */
struct open_file *file_find(const struct tree *tree, uint64_t file_id);

/* Call it when the file's record has changed, and now gives `file_id`. */
void file_set_stored_id(struct open_file *file, uint64_t file_id);

/*
 * Call it before a change that leaves the file with `size` bytes, and `xattrs_size` of extended
 * attributes. ERR_FILE_TOO_BIG, ERR_QUOTA or ERR_NO_SPACE if it could not be saved like that.
 */
enum error file_claim_room(struct open_file *file, uint64_t size, size_t xattrs_size);

/*
 * The same before a change that frees room. The store's reserve covers that save, so it is refused
 * only for a hard-linked file, which takes a record for each name.
 */
enum error file_claim_room_to_shrink(struct open_file *file, uint64_t size);

/* Claims room, changes the size, and records the change. */
enum error file_resize(struct open_file *file, uint64_t size, uint32_t author);

/* Records a change; one to the bytes moves the file's times. */
void file_mark_changed(struct open_file *file, enum unsaved what, uint32_t author);

/* Its content and attributes are in its record. Pages that the store refused are still unsaved. */
void file_mark_saved(struct open_file *file);

/* Nothing of it is to be saved any more, though its handles go on showing it. */
void file_abandon_changes(struct open_file *file);

/* The present value of a file, open or not. It may borrow from `row`. */
enum error file_value(struct inode *inode, struct row *row, struct value *value);

/* Whether its next save does not depend on what is saved now. */
bool file_replaces_value(const struct inode *inode);

/* Takes a record that someone else saved: in place of all, or under the unsaved appends. */
enum error file_reload(struct open_file *file, const struct value *value);

/* The handles on a file. `held` may be NULL. */
enum error file_open_handle(struct node *node, const struct caller *caller, int flags,
			    struct handle **handle);
void content_reply(struct content *content, const struct held_pages *held, fuse_req_t request,
		   size_t size, off_t offset);
enum error content_find(struct content *content, off_t offset, bool hole, off_t *found);
