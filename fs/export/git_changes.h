/* The lines of one git commit that turn the tree of one revision into that of a later one. */
#pragma once

#include "fs/history/scope.h"
#include "fs/runtime/fs.h"

/* Set the first two, and zero the rest. It serves one commit after another, and needs no lock. */
struct git_changes {
	const struct fs *fs;
	const struct scope *scope;

	struct key_list keys;	 /* those that may differ */
	struct buffer directory; /* of the key that was added last */
	struct view *views[2];	 /* before, which is NULL for the empty tree, and after */
	size_t next;		 /* among the keys, counted once for deletions and once for puts */
	struct content *content; /* of the file that is under way */
	uint64_t offset;
	struct row row;
	struct buffer paths[2];
	struct buffer scratch;
};

/* Notes a key that has a row between the two revisions. */
enum error git_changes_add(struct git_changes *changes, struct bytes key);

/* Ends the adding, and says whether any of the keys differs at `revision`. */
enum error git_changes_begin(struct git_changes *changes, int64_t revision, bool *differs);

/* Appends a line, or a piece of a file. Once it is done, the next commit starts from this one. */
enum error git_changes_step(struct git_changes *changes, struct buffer *out, bool *done);
void git_changes_free(struct git_changes *changes);
