/* System calls, described so that the same one can be made in several directories. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#define SLOTS 4
#define PATH_SIZE 256

/* A place for one open file and one shared map of it. */
struct slot {
	int file;  /* -1 if the slot is empty; O_PATH once only the map holds the file open */
	int flags; /* those that reopen it */
	uint8_t *map;
	off_t map_offset;
	size_t map_size;
	bool orphaned; /* a change from outside the tree took the last name of its file */
	bool dirty;    /* the map may have pages that the kernel has not written back */
};

/* A directory, and the files that are open in it. */
struct side {
	int root;
	struct slot slots[SLOTS];
};

enum call_kind {
	/* On a slot. */
	CALL_CLOSE,
	CALL_WRITE,
	CALL_READ,
	CALL_RESIZE,
	CALL_PUNCH,
	CALL_FSYNC,
	CALL_STORE, /* through the slot's map, which is made if there is none */
	CALL_LOAD,
	CALL_MSYNC,
	CALL_UNMAP,
	/* On a path. */
	CALL_OPEN,
	CALL_LOOKUP,
	CALL_TRUNCATE,
	CALL_CHMOD,
	CALL_TOUCH,
	CALL_MKDIR,
	CALL_RMDIR,
	CALL_UNLINK,
	CALL_SYMLINK,
	/* On two paths. */
	CALL_RENAME,
	CALL_LINK,
};

struct call {
	enum call_kind kind;
	char path[PATH_SIZE];
	char other[PATH_SIZE];
	size_t slot;
	off_t offset;
	size_t size;
	int flags; /* of open or renameat2, a mode, or a choice between two forms of the call */
	const uint8_t *data;
};

void side_open(struct side *side, const char *path);

/* Both return 0, or the first error as a negative errno. The second closes the root too. */
long side_close_files(struct side *side);
long side_close(struct side *side);

bool side_has_dirty_map(const struct side *side);

/* Maps the slot's range of its file. Returns 0 or a negative errno. */
long slot_map(struct slot *slot);
long slot_close(struct slot *slot);

/* Returns a count, a checksum of what was read, or a negative errno. OPEN needs an empty slot. */
long call_make(struct side *side, const struct call *call);

/* Starts a line in the journal. */
void call_describe(const struct call *call, const char *place);
