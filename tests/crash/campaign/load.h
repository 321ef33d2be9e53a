/*
 * The modelled history, made through a mount by one thread, while a second looks at revisions
 * and a third compacts, tags and defragments. All three record what they are promised.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "tests/crash/campaign/model.h"

enum activity {
	BUSY_SAVING,
	BUSY_COMMITTING,
	BUSY_COMPACTING,
	BUSY_DEFRAGMENTING,
	BUSY_DROPPING,
	BUSY_COUNT,
};

struct worker {
	struct load *load;
	enum error (*act)(struct load *load, struct random *random);
	struct random random;
	uint32_t pause_microseconds_max;
	pthread_t thread;
};

/* Set the first group, and zero the rest. */
struct load {
	int root;
	struct model *model;
	struct promises promises;
	bool close_is_durable; /* the mount has --sync */
	bool is_faulty;	       /* each step ends on disk, and a save that fails leaves doubt */
	bool drops;	       /* steps are followed by those of dropping.h */
	int trace;	       /* if not 0, a descriptor that each promise is appended to */

	_Atomic bool busy[BUSY_COUNT];
	_Atomic bool ending;
	_Atomic bool failed;
	pthread_mutex_t lock; /* guards `promises` and `failure`; no other is taken under it */
	struct path failure;  /* the error message of the first */
	struct worker workers[3];
};

/* One action of each of the three kinds, on the calling thread. */
enum error load_step(struct load *load, struct random *random);
enum error load_look(struct load *load, struct random *random);
enum error load_maintain(struct load *load, struct random *random);

/* Each thread ends at its first failure. load_end waits for them, and returns the first of all. */
void load_begin(struct load *load, struct random *random);
enum error load_end(struct load *load);

void load_promise(struct load *load, int64_t revision);
/* Sets a field of the promises. */
void load_set_promise(struct load *load, int64_t *field, int64_t value);

enum error write_file(int at, const char *path, int flags, struct bytes bytes);
enum error write_ctl(int root, const char *command);

/* The number after `name` at the start of a line of the file. */
enum error read_number(int at, const char *path, const char *name, int64_t *number);
