/*
 * A storage engine: ordered tables that change in atomic, durable steps. One thread at a time calls
 * `apply` or `trim`, while any may read. An engine's lock comes after all of the store's.
 */
#pragma once

#include "store/base/buffer.h"
#include "store/disk/status.h"
#include "store/engine/table.h"

struct row_change {
	enum table table;
	bool deleted;
	struct bytes key;
	struct bytes value;
};

/* Returns the next change, or false at the end. */
typedef bool change_source(void *context, struct row_change *change);

/* Whether a row passes its checksum. `stored` is the value as it lies in the engine's file. */
typedef bool row_judge(enum table table, struct bytes key, struct bytes stored);

struct engine {
	/* As store_get and store_scan. A scan goes on past a damaged row, and then fails. */
	enum error (*get)(struct engine *engine, enum table table, struct bytes key,
			  struct buffer *value);
	enum error (*scan)(struct engine *engine, enum table table, struct bytes from,
			   enum direction direction, store_visitor *visit, void *context);

	/*
	 * Applies all the changes or none. May be retried after ERR_NO_SPACE or ERR_NO_MEMORY. Once
	 * a change to a cache meets a damaged page, that table takes no more, and reading it fails.
	 */
	enum error (*apply)(struct engine *engine, change_source *next, void *context);

	/* Returns unused space to the disk, and needs no free space to do so. */
	enum error (*trim)(struct engine *engine);

	struct engine_usage (*usage)(struct engine *engine);
	void (*close)(struct engine *engine);

	/* The rest is zero in an engine without a file. */

	/* False if another program has cut its file short or overwritten it. */
	bool (*is_whole)(struct engine *engine);

	/* Verifies the structure of the whole file. Nothing may be applied meanwhile. */
	enum error (*verify)(struct engine *engine);

	/*
	 * Verifies the pages of a table from the key `from` on, for a short while. Leaves in `from`
	 * the key to go on with, which is empty at the start and at the end of the table.
	 */
	enum error (*verify_part)(struct engine *engine, enum table table, struct buffer *from);

	/*
	 * Records whether the store is closed, with all of its log applied. Only "not closed" is
	 * flushed. `was_closed` is what opening found.
	 */
	enum error (*mark_closed)(struct engine *engine, bool closed);
	bool was_closed;

	/* The owner may set this. Without it, replacing a large row can cost a `verify`. */
	row_judge *judge;
};

enum engine_mode {
	ENGINE_CREATE,
	ENGINE_READ_WRITE,
	ENGINE_READ_ONLY,
};

struct directory;

/* Pages are checked when they are first used, so any later call can fail with ERR_CORRUPT too. */
enum error engine_open_lmdb(const struct directory *directory, const char *name,
			    enum engine_mode mode, struct engine **engine);
enum error engine_open_memory(struct engine **engine);
