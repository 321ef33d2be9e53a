/* One pass of `adopt`: it makes a store's tree equal to the originals, in one revision. */
#pragma once

#include "fs/cli/originals/manifest.h"
#include "mvcc/action.h"

/* What a mount must have turned on for the originals to work as they did. */
struct needs {
	bool xattr;
	bool acl;
	bool suid;
	bool dev;
};

/* The originals of some kind that the user should hear of. */
struct tally {
	uint64_t count;
	struct buffer first; /* its path, for a message */
};

struct intake {
	struct mvcc *mvcc;
	const char *store;
	int root;
	struct author author;
	/* Set the stage, directory and prefix for the new manifest. A pass sets the rest. */
	struct manifest_head head;
	/* The rest describes the files that the passes so far have read. */
	uint32_t passes;
	struct needs needs;
	struct tally escaped;	     /* a mount shows the name in another spelling */
	struct tally protected;	     /* immutable or append-only, which no file of a mount is */
	struct tally linked_outside; /* it has a name that is not below the root */
};

/*
 * Reads the originals that `known` does not have, deletes the keys that have no original, and puts
 * that and a new manifest on disk. It makes no revision if nothing has changed. The work can be
 * cancelled.
 */
enum error intake_run(struct intake *intake, const struct manifest *known);
void intake_free(struct intake *intake);
