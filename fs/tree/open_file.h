/*
 * A file while it is open: its bytes, and its unsaved changes. A save makes those a revision. It
 * happens at the last close by a writer, at an fsync, or OPEN_FILE_SAVE_MS after the first change.
 *
 * 1. A change is accepted only once the space to save it, under every name, has been claimed.
 * 2. A file with an accepted change stays in its tree's `changed` list until the change is saved,
 *    the writer has been told that it will not be, or the file is removed.
 */
#pragma once

#include "fs/tree/held_pages.h"
#include "fs/tree/inode.h"

/* What is unsaved. Each level includes those before it. */
enum unsaved {
	UNSAVED_NOTHING,
	UNSAVED_PAGES, /* only mapped pages that the store has refused */
	UNSAVED_ATTRIBUTES,
	UNSAVED_APPENDS, /* after the first `saved_size` bytes */
	UNSAVED_BYTES,
};

/* What one handle has been told about its own writes. Each handle must hear of their loss. */
struct file_writer {
	LIST_ENTRY(file_writer) link;
	bool has_unsaved; /* it wrote bytes that are not saved, and has had no error for them */
	enum error lost;  /* why its writes were dropped, until its close or fsync has said so */
};

struct open_file {
	struct inode *inode; /* held */
	struct content *content;
	uint64_t saved_size; /* of the value in `content`, which may be newer than the inode */
	/* What the kernel's pages still hold after another machine's save, until the next read. */
	struct content *previous;
	uint64_t shared_blob; /* `content` is the start of this blob, by file_share; else 0 */
	struct held_pages held;
	LIST_HEAD(, file_writer) handles;
	struct hash_entry by_id; /* under the inode's `stored_id` */
	uint32_t users; /* its handles, and the list of changed files while it is in that */
	uint32_t writers;
	uint32_t mappers;     /* the writers that could have a writable map */
	struct author author; /* of the latest change; it holds the action */
	enum unsaved unsaved;
	/* It was changed after the open, and not only by O_TRUNC. So a FLUSH may save it. */
	bool written;
	/* Every writer has been told of a failure, so the last close must not save the file. */
	bool discard_on_close;
	bool lost_name;	  /* a change from outside the tree took one of its names */
	bool orphaned;	  /* it lost its last name to a change from outside the tree */
	bool stale;	  /* it is orphaned and has changes, which cannot be saved */
	bool lost_pages;  /* mapped pages were dropped; only emptying the file clears this */
	bool writer_left; /* a handle with unsaved bytes was released, and so can be told nothing */
	struct claimed_space claim;
	uint64_t name_count; /* while there is a claim, the number of rows that its save writes */
	uint64_t key_bytes;  /* the total size of their keys */
	int64_t changed_ms;
	TAILQ_ENTRY(open_file) changed;
};

static inline bool file_has_refused_pages(const struct open_file *file)
{
	return held_pages_any(&file->held) || file->lost_pages;
}

/* Adds a user. With `emptied` the saved value is not read: the caller goes on to truncate it. */
enum error file_hold(struct inode *inode, bool emptied, struct open_file **file);
void file_release(struct open_file *file);

/* The open file whose record gives `file_id`, or NULL. */
struct open_file *file_find(const struct tree *tree, uint64_t file_id);

/* Sets `stored_id`, under which file_find finds the inode if it is open. */
void inode_set_stored_id(struct inode *inode, uint64_t file_id);

/*
 * Call it before a change that leaves the file with `size` bytes, and `xattrs_size` of extended
 * attributes. ERR_FILE_TOO_BIG, ERR_QUOTA or ERR_NO_SPACE if it could not be saved like that.
 */
enum error file_claim_space(struct open_file *file, uint64_t size, size_t xattrs_size);

/*
 * The same before a change that frees space. The store's reserve covers that save, so it can be
 * refused only for a hard-linked file, which needs a record for each name.
 */
enum error file_claim_space_to_shrink(struct open_file *file, uint64_t size);

/* Claims space, changes the size, and records the change. */
enum error file_resize(struct open_file *file, uint64_t size, struct author author);

void file_set_author(struct open_file *file, struct author author);

/* Records a change; one to the bytes moves the file's times. */
void file_mark_changed(struct open_file *file, enum unsaved what, struct author author);

/* Its content and attributes are in its record. Pages that the store refused are still unsaved. */
void file_mark_saved(struct open_file *file);

/* Gives up saving its changes, though its handles go on showing them. */
void file_abandon_changes(struct open_file *file);

/* Gives `why` to each handle with unsaved bytes, for its next close or fsync. */
void file_tell_writers(struct open_file *file, enum error why);

/* Whether a writer has unsaved bytes, and has had no error for them. */
bool file_has_untold_writer(const struct open_file *file);

/* The error of a handle that has yet to hear that its writes were dropped; else OK. */
enum error file_unreported_loss(const struct open_file *file);

/* The present value of a file, open or not. It may borrow from `row`. */
enum error file_value(struct inode *inode, struct row *row, struct value *value);

/* Whether its next save does not depend on what is saved now. */
bool file_replaces_value(const struct inode *inode);

/* Loads a value that someone else saved. Unsaved appends are kept on top of it. */
enum error file_reload(struct open_file *file, const struct value *value);

/*
 * Call it before taking a page that the kernel writes back. After a reload, and until the next
 * read, such a page is based on the old content. So the file goes back to that content, and the
 * two versions are not mixed.
 */
void file_return_to_previous(struct open_file *file);

/* Call it once the kernel may have seen the new content. */
void file_forget_previous(struct open_file *file);

/*
 * The rest is in file_handle.c: opening a handle, answering a read, and SEEK_DATA and SEEK_HOLE.
 * `held` may be NULL.
 */
enum error file_open_handle(struct node *node, const struct caller *caller, int flags,
			    struct handle **handle);
void content_reply(struct content *content, const struct held_pages *held, fuse_req_t request,
		   size_t size, off_t offset);
enum error content_find(struct content *content, off_t offset, bool hole, off_t *found);
