/*
 * Chooses between the last two commits of data.mdb. The older one and the log add up to the newer,
 * so damage to a page that only the last commit has written costs nothing.
 */
#include "store/salvage/wreck.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "store/base/byte_list.h"
#include "store/record_row.h"
#include "store/salvage/log_search.h"
#include "store/salvage/page_search.h"
#include "store/store_internal.h"

/* What one commit and the log give. */
struct attempt {
	struct found_rows found;
	struct log_remains log;
	bool has_state;
	uint64_t committed; /* the last frame that the commit includes, and */
	uint64_t sequence;  /* the last that the rows do */
};

struct wreck {
	struct store *store;
	int file;
	struct attempt rows;
	struct found_engine engine;
};

static void attempt_free(struct attempt *attempt)
{
	found_free(&attempt->found);
	log_remains_free(&attempt->log);
	*attempt = (struct attempt){0};
}

/* `commit` may be NULL. */
static enum error try_commit(const struct wreck *wreck, size_t page_size,
			     const struct candidate *commit, const struct progress *progress,
			     struct attempt *attempt)
{
	struct found_rows *found = &attempt->found;
	TRY(search_pages(wreck->file, page_size, commit != NULL ? &commit->snapshot : NULL,
			 progress, found));
	/* A backup and a defrag write that row last, so this commit was made on the way. */
	if (commit != NULL && commit->snapshot.tables[TABLE_STATE].rows == 0)
		for (enum table table = 0; table < ENGINE_TABLES; table++)
			found->tables[table].uncertain = true;
	struct found_engine engine;
	struct engine_state state = {0};
	found_engine_init(&engine, found, wreck->file);
	const enum error error = state_load(&engine.engine, &state);
	TRY(error == ERR_CORRUPT ? OK : error);
	attempt->has_state = error == OK;
	attempt->committed = state.chain.sequence;
	TRY(log_remains_read(&attempt->log, wreck->store->directory.file, state.log_id));
	return search_log(&attempt->log, attempt->has_state ? &state : NULL,
			  commit != NULL && commit->closed, found, &attempt->sequence);
}

static bool is_complete(const struct attempt *attempt)
{
	const struct found_rows *found = &attempt->found;
	for (enum table table = 0; table < TABLE_COUNT; table++)
		if (table != TABLE_INDEX && table != TABLE_HASHES &&
		    !found_table_is_whole(found, table))
			return false;
	return !found->log_has_hole && !found->log_is_cut;
}

static enum error find_rows(struct wreck *wreck, const struct progress *progress)
{
	struct candidates candidates;
	find_candidates(wreck->file, &candidates);
	TRY(try_commit(wreck, candidates.page_size,
		       candidates.count > 0 ? &candidates.commits[0] : NULL, progress,
		       &wreck->rows));
	if (candidates.count < LMDB_META_PAGES || is_complete(&wreck->rows))
		return OK;
	struct attempt older = {0};
	candidates.commits[1].closed = false;
	const enum error error =
		try_commit(wreck, candidates.page_size, &candidates.commits[1], progress, &older);
	if (error == OK && is_complete(&older) && older.sequence >= wreck->rows.committed) {
		attempt_free(&wreck->rows);
		wreck->rows = older;
		return OK;
	}
	attempt_free(&older);
	return error;
}

static enum error open_parts(struct wreck *wreck, const struct progress *progress)
{
	struct store *store = wreck->store;
	const int directory = store->directory.file;
	TRY(file_open(directory, FILE_ENGINE, O_RDONLY, &wreck->file));
	TRY(find_rows(wreck, progress));
	found_engine_init(&wreck->engine, &wreck->rows.found, wreck->file);
	TRY(tables_open(&store->tables, &wreck->engine.engine, -1));
	/* Without the file of chunks, an empty one in memory lets each read of it fail. */
	const bool has_chunks = faccessat(directory, FILE_CHUNKS, F_OK, 0) == 0;
	return blobs_open_for_reading(&store->blobs, has_chunks ? directory : -1);
}

enum error wreck_open(const char *path, int64_t wait_ms, const struct progress *progress,
		      struct wreck **wreck)
{
	const struct store_config config = {
		.path = path, .inspect = true, .salvage = true, .wait_ms = wait_ms};
	if (strcmp(path, STORE_IN_MEMORY) == 0)
		return fail(ERR_INVALID, "a store in memory leaves nothing to salvage");
	struct wreck *opened = malloc(sizeof *opened);
	if (opened == NULL)
		return ERR_NO_MEMORY;
	*opened = (struct wreck){.file = -1};
	enum error error = store_new(&config, &opened->store);
	if (error == OK)
		error = error_context(open_parts(opened, progress), "%s", path);
	if (error == OK)
		*wreck = opened;
	else
		wreck_close(opened);
	return error;
}

void wreck_close(struct wreck *wreck)
{
	(void)store_close(wreck->store);
	attempt_free(&wreck->rows);
	file_close(wreck->file);
	free(wreck);
}

struct store *wreck_store(struct wreck *wreck)
{
	return wreck->store;
}

bool wreck_table_is_whole(const struct wreck *wreck, enum table table)
{
	return found_table_is_whole(&wreck->rows.found, table) && !wreck->rows.found.log_has_hole;
}

static int compare_places(const void *a, const void *b)
{
	return revision_compare(*(const struct revision *)a, *(const struct revision *)b);
}

enum error wreck_record_doubts(const struct wreck *wreck, struct record_doubts *doubts)
{
	const struct found_rows *found = &wreck->rows.found;
	const struct found_table *records = &found->tables[TABLE_REVISIONS];
	*doubts = (struct record_doubts){.anywhere = records->uncertain,
					 .uncounted = records->uncertain || found->log_has_hole,
					 .in_log = found->log_has_hole,
					 .at_end = found->log_is_cut};
	struct bytes rest = buffer_bytes(&records->holes);
	for (struct bytes key; byte_list_next(&rest, &key);) {
		struct revision after;
		bool packed;
		if (!record_row_place(key, &after, &packed))
			after = (struct revision){0};
		buffer_append(&doubts->holes, bytes_of(&after, sizeof after));
	}
	TRY(buffer_status(&doubts->holes));
	if (doubts->holes.size > sizeof(struct revision))
		qsort(doubts->holes.data, doubts->holes.size / sizeof(struct revision),
		      sizeof(struct revision), compare_places);
	return OK;
}
