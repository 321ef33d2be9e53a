/*
 * Copies the tables into another engine while writes go on. Rows are read in short steps, and what
 * is committed meanwhile is applied to the copy too. So the copy ends up as the tables were after
 * one write. A copy that falls too far behind the commits fails with ERR_CONFLICT, and may be
 * started again.
 */
#pragma once

#include "store/base/progress.h"
#include "store/tables/tables.h"

#define COPY_ATTEMPTS_MAX 3

/* For the committer, which holds the commit lock: the engine has taken these changes. */
void tables_notify_copiers(struct tables *tables, const struct overlay *changes);

/* Fills `copy`, which must be empty. It gets no log position. */
enum error tables_copy(struct tables *tables, struct engine *copy, const struct progress *progress);

/*
 * Fills `*copy` and gives it the log position, then calls `install` while no commit can run. If
 * that succeeds, the copy becomes the engine, and `*copy` the old engine.
 */
enum error tables_replace_engine(struct tables *tables, struct engine **copy,
				 enum error (*install)(void *context), void *context,
				 const struct progress *progress);
