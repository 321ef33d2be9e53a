/* The LMDB engine's writes. LMDB is given a change only once the pages on its way are checked. */
#include <errno.h>

#include "store/disk/directory.h"
#include "store/disk/file.h"
#include "store/engine/fault_guard.h"
#include "store/engine/lmdb_checksum.h"
#include "store/engine/lmdb_engine.h"
#include "store/engine/lmdb_verify.h"
#include "store/engine/lmdb_write_check.h"

#define NEARLY_FULL MIB

struct table_writer {
	MDB_cursor *cursor; /* the transaction frees it */
	MDB_dbi handle;
	struct write_check check;
};

struct commit {
	struct lmdb_engine *lmdb;
	change_source *next;
	void *context;
	MDB_txn *transaction;
	struct row_change change;
	struct table_writer tables[ENGINE_TABLES];
};

enum error lmdb_outcome(const struct lmdb_engine *lmdb, const char *doing, int code)
{
	if (code == MDB_SUCCESS)
		return OK;
	/* LMDB reports a short write as EIO. */
	if (code == EIO && file_disk_available(lmdb->file) < NEARLY_FULL)
		code = ENOSPC;
	if (code > 0) {
		errno = code;
		return fail_errno("cannot %s %s", doing, FILE_ENGINE);
	}
	if (code == MDB_MAP_FULL)
		return fail(ERR_NO_SPACE, "%s has outgrown its map; mount it again", FILE_ENGINE);
	return fail(code == MDB_PANIC || code == MDB_TXN_FULL ? ERR_IO : ERR_CORRUPT,
		    "cannot %s %s: %s", doing, FILE_ENGINE, mdb_strerror(code));
}

static MDB_val value_of(struct bytes bytes)
{
	return (MDB_val){bytes.size, (void *)bytes.data};
}

static int put_row(MDB_cursor *cursor, const struct row_change *change)
{
	MDB_val key = value_of(change->key);
	const size_t checksum_size = row_checksum_size(change->table);
	MDB_val reserved = {change->value.size + checksum_size, NULL};
	/* Appending leaves full pages behind, where an insert leaves half-full ones. */
	int code = mdb_cursor_put(cursor, &key, &reserved, MDB_RESERVE | MDB_APPEND);
	if (code == MDB_KEYEXIST) {
		reserved.mv_size = change->value.size + checksum_size;
		code = mdb_cursor_put(cursor, &key, &reserved, MDB_RESERVE);
	}
	if (code == 0 && change->value.size > 0)
		memcpy(reserved.mv_data, change->value.data, change->value.size);
	if (code == 0 && checksum_size > 0)
		be64_store((uint8_t *)reserved.mv_data + change->value.size,
			   row_checksum(change->table, change->key, change->value));
	return code;
}

static int delete_row(MDB_txn *transaction, struct table_writer *table, struct bytes key)
{
	MDB_val wanted = value_of(key);
	MDB_stat before = {0};
	MDB_stat after = {0};
	int code = mdb_cursor_get(table->cursor, &wanted, NULL, MDB_SET);
	if (code != 0)
		return code == MDB_NOTFOUND ? 0 : code;
	code = mdb_stat(transaction, table->handle, &before);
	if (code == 0)
		code = mdb_cursor_del(table->cursor, 0);
	if (code == 0)
		code = mdb_stat(transaction, table->handle, &after);
	table->check.leaf_merges += excess(before.ms_leaf_pages, after.ms_leaf_pages);
	table->check.branch_merges += excess(before.ms_branch_pages, after.ms_branch_pages);
	return code;
}

static enum error check_change(struct commit *commit)
{
	struct lmdb_engine *lmdb = commit->lmdb;
	struct table_writer *table = &commit->tables[commit->change.table];
	if (table->cursor == NULL)
		TRY(write_check_begin(&table->check, &lmdb->pages, commit->change.table,
				      lmdb->engine.judge));
	return write_check_change(&table->check, &commit->change);
}

static enum error check_or_abandon(void *context)
{
	struct commit *commit = context;
	const enum table table = commit->change.table;
	bool *abandoned = &commit->lmdb->abandoned[table];
	const enum error error = *abandoned ? OK : check_change(commit);
	*abandoned |= error == ERR_CORRUPT && table_is_cache(table);
	return *abandoned ? OK : error;
}

static int open_table(struct commit *commit, enum table table)
{
	struct table_writer *writer = &commit->tables[table];
	writer->handle = commit->lmdb->tables[table];
	const int code = writer->handle != NO_TABLE
				 ? 0
				 : mdb_dbi_open(commit->transaction, table_name(table), MDB_CREATE,
						&writer->handle);
	return code != 0 ? code
			 : mdb_cursor_open(commit->transaction, writer->handle, &writer->cursor);
}

static enum error write_change(struct commit *commit)
{
	struct lmdb_engine *lmdb = commit->lmdb;
	const struct row_change *change = &commit->change;
	struct table_writer *table = &commit->tables[change->table];
	TRY(lmdb_run_locked(lmdb, check_or_abandon, commit));
	if (lmdb->abandoned[change->table])
		return OK;
	lmdb->walk_due |= table->check.needs_walk && !lmdb->walked;
	if (lmdb->walk_due) {
		TRY(lmdb_verify(lmdb->file));
		lmdb->walked = true;
		lmdb->walk_due = false;
	}
	int code = table->cursor == NULL ? open_table(commit, change->table) : 0;
	if (code == 0)
		code = change->deleted ? delete_row(commit->transaction, table, change->key)
				       : put_row(table->cursor, change);
	return lmdb_outcome(lmdb, "write", code);
}

static enum error write_rows(void *context)
{
	struct commit *commit = context;
	const struct lmdb_engine *lmdb = commit->lmdb;
	TRY(lmdb_outcome(lmdb, "write",
			 mdb_txn_begin(lmdb->environment, NULL, 0, &commit->transaction)));
	while (commit->next(commit->context, &commit->change))
		TRY(write_change(commit));
	const int code = mdb_txn_commit(commit->transaction);
	commit->transaction = NULL;
	return lmdb_outcome(lmdb, "write", code);
}

static enum error abort_transaction(void *context)
{
	mdb_txn_abort(((struct commit *)context)->transaction);
	return OK;
}

/* Without its seal the file is walked when it is next opened, so a full disk is no failure. */
enum error lmdb_seal(struct lmdb_engine *lmdb, bool closed)
{
	struct lmdb_seal seal = {.closed = closed,
				 .free_list_checksum = lmdb->free_list_checksum,
				 .snapshot = lmdb->pages.snapshot};
	const enum error error = seal_write(lmdb->file, &seal);
	return is_out_of_space(error) ? OK : error;
}

static enum error run_commit(struct commit *commit)
{
	struct lmdb_engine *lmdb = commit->lmdb;
	TRY(lmdb_run_locked(lmdb, lmdb_check_roots, lmdb));
	const enum error error = fault_guard_run(FILE_ENGINE, write_rows, commit);
	if (commit->transaction != NULL)
		TRY(fault_guard_run(FILE_ENGINE, abort_transaction, commit));
	TRY(error);
	for (enum table table = 0; table < ENGINE_TABLES; table++)
		if (commit->tables[table].cursor != NULL)
			lmdb->tables[table] = commit->tables[table].handle;
	TRY(lmdb_run_locked(lmdb, lmdb_take_commit, lmdb));
	return lmdb_seal(lmdb, false);
}

static void set_committing(struct lmdb_engine *lmdb, bool committing)
{
	pthread_mutex_lock(&lmdb->lock);
	lmdb->committing = committing;
	pthread_mutex_unlock(&lmdb->lock);
}

enum error lmdb_apply(struct engine *engine, change_source *next, void *context)
{
	struct commit commit = {.lmdb = lmdb_of(engine), .next = next, .context = context};
	if (commit.lmdb->environment == NULL)
		return fail(ERR_READ_ONLY, "%s is open for reading only", FILE_ENGINE);
	set_committing(commit.lmdb, true);
	const enum error error = run_commit(&commit);
	/* After any other failure, the last commit in the file is not known. */
	if (error == OK || is_out_of_space(error) || error == ERR_NO_MEMORY)
		set_committing(commit.lmdb, false);
	return error;
}

enum error lmdb_mark_closed(struct engine *engine, bool closed)
{
	struct lmdb_engine *lmdb = lmdb_of(engine);
	TRY(lmdb_seal(lmdb, closed));
	return closed ? OK : file_flush(lmdb->file, FILE_ENGINE);
}

struct trim {
	struct lmdb_engine *lmdb;
	struct buffer pages;
};

static enum error gather_free_pages(void *context, struct bytes list)
{
	struct trim *trim = context;
	buffer_append(&trim->pages, bytes_of(list.data + sizeof(uint64_t),
					     free_row_count(list) * sizeof(uint64_t)));
	return buffer_status(&trim->pages);
}

static enum error list_free_pages(void *context)
{
	struct trim *trim = context;
	uint64_t checksum;
	/* A damaged list would punch out pages that are in use. */
	TRY(lmdb_check_roots(trim->lmdb));
	return lmdb_read_free_list(trim->lmdb, gather_free_pages, trim, &checksum);
}

enum error lmdb_trim(struct engine *engine)
{
	struct trim trim = {.lmdb = lmdb_of(engine)};
	const size_t page_size = trim.lmdb->pages.page_size;
	const enum error error = lmdb_run_locked(trim.lmdb, list_free_pages, &trim);
	const uint64_t *pages = (const void *)trim.pages.data;
	const size_t count = error == OK ? trim.pages.size / sizeof *pages : 0;
	for (size_t i = 0, run = 1; i < count; i++, run++) {
		if (i + 1 < count && pages[i + 1] + 1 == pages[i])
			continue;
		file_punch(trim.lmdb->file, pages[i] * page_size, run * page_size);
		run = 0;
	}
	buffer_free(&trim.pages);
	return error;
}
