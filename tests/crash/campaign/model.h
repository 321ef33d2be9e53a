/*
 * A history in which each step makes exactly one revision, so that the whole tree at every
 * revision is known. Half of the files lie in one directory, which is renamed now and then.
 */
#pragma once

#include "tests/crash/campaign/campaign.h"

#define FILES 8
#define DROPPED_FILES 4 /* the first ones, whose past may be dropped; see dropping.h */
#define TAG_NAME "kept"

struct file {
	uint32_t seed; /* of its bytes; 0 if there is no such file */
	uint32_t size;
	uint32_t doubtful; /* not 0: saving it failed, so it may hold anything */
};

struct tree {
	struct file files[FILES];
	char directory; /* its name, 'a' or 'b'; 0 before it is made */
};

enum step_kind {
	STEP_MKDIR,
	STEP_SAVE,
	STEP_APPEND,
	STEP_UNLINK,
	STEP_RENAME,
	STEP_MOVE_DIRECTORY,
	STEP_COMMIT, /* of `file` and `other` */
};

struct step {
	enum step_kind kind;
	int file;
	int other;
	int64_t revision; /* that it makes */
	struct tree before;
	struct tree after;
};

/* What has been acknowledged or shown, and so must survive. */
struct promises {
	int64_t revision;
	int64_t compacted;
	int64_t tagged;		       /* the revision of TAG_NAME; 0 if nothing is promised */
	int64_t point;		       /* a revision that thinning keeps, or 0 */
	int64_t purged[DROPPED_FILES]; /* the versions that were past at this revision are gone */
	int64_t droppable[DROPPED_FILES]; /* and those that were past at this one may be */
};

/* Zero it first: it is then at revision 1. */
struct model {
	struct buffer trees; /* from revision 2 on */
	bool has_ballast;    /* likewise; see direct.h */
};

int64_t model_revision(const struct model *model);
struct tree model_tree(const struct model *model, int64_t revision);

/* Chooses the next step and adds its revision. */
struct step model_step(struct model *model, struct random *random);

/* Forgets the revisions that a crash took, so that their numbers get other contents. */
void model_rewind(struct model *model, int64_t revision);

/* Marks a file of the newest revision as doubtful. */
void model_doubt(struct model *model, int file);
void model_free(struct model *model);

/* From the root, with no slash before it. */
struct path file_path(char directory, int file);

/* The bytes of a file from `offset` to its end. They last until the buffer is next used. */
struct bytes file_bytes(struct file file, uint32_t offset, struct buffer *out);
