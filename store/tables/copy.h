/*
 * Copies the tables into another engine while writes go on. Rows are read in short steps, and what
 * is committed meanwhile is redone in the copy, which so ends as the tables stood after one write.
 */
#pragma once

#include "store/tables/tables.h"

/* Fills `copy`, which must be empty. It gets no log position. */
enum error tables_copy(struct tables *tables, struct engine *copy, const struct progress *progress);

/*
 * Fills `*copy` and gives it the log position, then calls `install` while no commit can run. If
 * that succeeds, the copy becomes the engine, and `*copy` the old engine.
 */
enum error tables_replace_engine(struct tables *tables, struct engine **copy,
				 enum error (*install)(void *context), void *context,
				 const struct progress *progress);
