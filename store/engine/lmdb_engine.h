/*
 * What the LMDB engine is made of, for its own files alone. LMDB does the writing, and a cursor
 * that checks each page does the reading. The store's directory lock stands in for LMDB's locking,
 * which is off: reads use the last commit, whose pages the next commit leaves alone.
 */
#pragma once

#include <lmdb.h>
#include <pthread.h>

#include "store/engine/engine.h"
#include "store/engine/lmdb_cursor.h"

#define NO_TABLE 0 /* the handle of an optional table that is missing */

struct lmdb_engine {
	struct engine engine;
	int file;
	size_t map_size;

	/* The writer's alone: */
	MDB_env *environment; /* NULL if the engine is read-only */
	MDB_dbi tables[ENGINE_TABLES];
	bool walked;   /* lmdb_verify has passed the file */
	bool walk_due; /* no change may be written before it has */

	pthread_mutex_t lock; /* guards the rest */
	struct lmdb_pages pages;
	uint64_t free_list_checksum;
	uint64_t file_size;	  /* after the last commit; LMDB never shortens the file */
	uint64_t verified_leaves; /* since the map's pages were last given back */
	bool committing;
	bool abandoned[ENGINE_TABLES]; /* a cache in which a write has met a damaged page */
};

static inline struct lmdb_engine *lmdb_of(struct engine *engine)
{
	return CONTAINER_OF(engine, struct lmdb_engine, engine);
}

/* lmdb_read.c. Runs a job under the engine's lock and a fault guard. */
enum error lmdb_run_locked(struct lmdb_engine *lmdb, enum error (*job)(void *context),
			   void *context);

enum error lmdb_get(struct engine *engine, enum table table, struct bytes key,
		    struct buffer *value);
enum error lmdb_scan(struct engine *engine, enum table table, struct bytes from,
		     enum direction direction, store_visitor *visit, void *context);
enum error lmdb_verify_part(struct engine *engine, enum table table, struct buffer *from);
bool lmdb_is_whole(struct engine *engine);

/* For a locked job: visits each row of the free list if `visit` is not NULL, and sums them up. */
enum error lmdb_read_free_list(struct lmdb_engine *lmdb,
			       enum error (*visit)(void *context, struct bytes list), void *context,
			       uint64_t *checksum);

/*
 * A locked job on the engine: fails if the meta pages or the free list have changed by
 * themselves.
 */
enum error lmdb_check_roots(void *lmdb);

/* A locked job on the engine: moves on to the last commit. */
enum error lmdb_take_commit(void *lmdb);

/* lmdb_write.c */
enum error lmdb_outcome(const struct lmdb_engine *lmdb, const char *doing, int code);
enum error lmdb_apply(struct engine *engine, change_source *next, void *context);
enum error lmdb_trim(struct engine *engine);
enum error lmdb_mark_closed(struct engine *engine, bool closed);
enum error lmdb_seal(struct lmdb_engine *lmdb, bool closed);
