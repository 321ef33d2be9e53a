/*
 * The LMDB engine. The store's directory lock stands in for LMDB's own locking, which is off:
 * all reads share one transaction, and that is renewed after every commit, before the next begins.
 */
#include <errno.h>
#include <fcntl.h>
#include <lmdb.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "store/disk/directory.h"
#include "store/disk/file.h"
#include "store/engine/engine.h"
#include "store/engine/fault_guard.h"
#include "store/engine/lmdb_checksum.h"
#include "store/engine/lmdb_verify.h"

#define MAP_HEADROOM (256 * KIB * MIB)
#define MAP_HEADROOM_MIN (16 * MIB)
#define NEARLY_FULL MIB
#define FREE_LIST 0 /* LMDB's number for that table */
#define NO_TABLE 0  /* the handle of an optional table that is missing */
#define PAGES_AHEAD 2
#define CACHE_LINE 64

struct lmdb_engine {
	struct engine engine;
	const char *name;
	MDB_env *environment;
	int file;		       /* LMDB's */
	pthread_mutex_t lock;	       /* guards the rest */
	MDB_dbi tables[ENGINE_TABLES]; /* only the writer changes these */
	MDB_txn *reader;
	uint64_t page_size;
	uint64_t extent; /* of the pages ever used */
	uint64_t in_use;
	uint64_t file_size; /* after the last commit; LMDB never shortens the file */
	bool committing;
};

/* The arguments of a guarded job, and what must be freed however it ends. */
struct job {
	struct lmdb_engine *lmdb;
	enum table table;
	struct bytes key;
	struct buffer *value;
	enum direction direction;
	store_visitor *visit;
	change_source *next;
	void *context;
	MDB_cursor *cursor;
	MDB_txn *writer;
	MDB_dbi *made; /* for each table: its handle, if the writer has made it */
};

static struct lmdb_engine *lmdb_of(struct engine *engine)
{
	return CONTAINER_OF(engine, struct lmdb_engine, engine);
}

static MDB_val value_of(struct bytes bytes)
{
	return (MDB_val){bytes.size, (void *)bytes.data};
}

static enum error outcome(const struct lmdb_engine *lmdb, const char *doing, int code)
{
	if (code == MDB_SUCCESS)
		return OK;
	/* LMDB reports a short write as EIO. */
	if (code == EIO && lmdb->file >= 0 && file_disk_available(lmdb->file) < NEARLY_FULL)
		code = ENOSPC;
	if (code > 0) {
		errno = code;
		return fail_errno("cannot %s %s", doing, lmdb->name);
	}
	if (code == MDB_MAP_FULL)
		return fail(ERR_NO_SPACE, "%s has outgrown its map; mount it again", lmdb->name);
	return fail(code == MDB_PANIC || code == MDB_TXN_FULL ? ERR_IO : ERR_CORRUPT,
		    "cannot %s %s: %s", doing, lmdb->name, mdb_strerror(code));
}

static enum error run_reading(enum error (*read)(void *context), struct job *job)
{
	pthread_mutex_lock(&job->lmdb->lock);
	const enum error error = fault_guard_run(job->lmdb->name, read, job);
	if (job->cursor != NULL)
		mdb_cursor_close(job->cursor);
	pthread_mutex_unlock(&job->lmdb->lock);
	return error;
}

static enum error verify_row(const struct job *job, struct bytes key, MDB_val stored,
			     struct bytes *value)
{
	*value = bytes_of(stored.mv_data, stored.mv_size);
	if (key.size <= STORE_KEY_MAX && value->size <= job->lmdb->extent &&
	    row_strip_checksum(job->table, key, value))
		return OK;
	return fail(ERR_CORRUPT, "%s is damaged: a row in the table of %s fails its checksum",
		    job->lmdb->name, table_name(job->table));
}

static enum error get_row(void *context)
{
	const struct job *job = context;
	if (job->lmdb->tables[job->table] == NO_TABLE)
		return ERR_NOT_FOUND;
	MDB_val key = value_of(job->key);
	MDB_val stored;
	const int code = mdb_get(job->lmdb->reader, job->lmdb->tables[job->table], &key, &stored);
	if (code != MDB_SUCCESS)
		return code == MDB_NOTFOUND ? ERR_NOT_FOUND : outcome(job->lmdb, "read", code);
	struct bytes value;
	TRY(verify_row(job, job->key, stored, &value));
	return buffer_set(job->value, value);
}

static enum error lmdb_get(struct engine *engine, enum table table, struct bytes key,
			   struct buffer *value)
{
	struct job job = {.lmdb = lmdb_of(engine), .table = table, .key = key, .value = value};
	return run_reading(get_row, &job);
}

static int seek(const struct job *job, MDB_val *key, MDB_val *stored)
{
	const bool forward = job->direction == FORWARD;
	if (job->key.size == 0)
		return mdb_cursor_get(job->cursor, key, stored, forward ? MDB_FIRST : MDB_LAST);
	*key = value_of(job->key);
	const int code = mdb_cursor_get(job->cursor, key, stored, MDB_SET_RANGE);
	if (!forward && code == MDB_NOTFOUND)
		return mdb_cursor_get(job->cursor, key, stored, MDB_LAST);
	if (!forward && code == 0 && !bytes_equal(bytes_of(key->mv_data, key->mv_size), job->key))
		return mdb_cursor_get(job->cursor, key, stored, MDB_PREV);
	return code;
}

/*
 * Appended pages mostly follow each other, but fill from their ends, which the processor does not
 * foresee. So each row fetches its own part of a later page, and that page's header. Unless
 * this is inlined, GCC takes it to do nothing, and drops it.
 */
__attribute__((always_inline)) static inline void fetch_ahead(const struct lmdb_engine *lmdb,
							      struct bytes key, size_t value_size)
{
	const uintptr_t later = (uintptr_t)key.data + PAGES_AHEAD * lmdb->page_size;
	const size_t size = smaller(key.size + value_size, lmdb->page_size);
	__builtin_prefetch((const void *)(later & ~(lmdb->page_size - 1)));
	for (size_t at = 0; at < size + CACHE_LINE; at += CACHE_LINE)
		__builtin_prefetch((const void *)(later + at));
}

static enum error scan_rows(void *context)
{
	struct job *job = context;
	const struct lmdb_engine *lmdb = job->lmdb;
	if (lmdb->tables[job->table] == NO_TABLE)
		return OK;
	const MDB_cursor_op step = job->direction == FORWARD ? MDB_NEXT : MDB_PREV;
	TRY(outcome(lmdb, "read",
		    mdb_cursor_open(lmdb->reader, lmdb->tables[job->table], &job->cursor)));
	MDB_val found;
	MDB_val stored;
	enum error damage = OK;
	int code = seek(job, &found, &stored);
	for (; code == 0; code = mdb_cursor_get(job->cursor, &found, &stored, step)) {
		const struct bytes key = bytes_of(found.mv_data, found.mv_size);
		struct bytes value;
		fetch_ahead(lmdb, key, stored.mv_size);
		if (verify_row(job, key, stored, &value) != OK)
			damage = ERR_CORRUPT;
		else if (!job->visit(job->context, key, value))
			return damage;
	}
	return code == MDB_NOTFOUND ? damage : outcome(lmdb, "read", code);
}

static enum error lmdb_scan(struct engine *engine, enum table table, struct bytes from,
			    enum direction direction, store_visitor *visit, void *context)
{
	struct job job = {.lmdb = lmdb_of(engine),
			  .table = table,
			  .key = from,
			  .direction = direction,
			  .visit = visit,
			  .context = context};
	return run_reading(scan_rows, &job);
}

static int write_row(MDB_cursor *cursor, const struct row_change *change)
{
	MDB_val key = value_of(change->key);
	if (change->deleted) {
		const int code = mdb_cursor_get(cursor, &key, NULL, MDB_SET);
		return code == MDB_NOTFOUND ? 0 : code != 0 ? code : mdb_cursor_del(cursor, 0);
	}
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

static int open_for_writing(struct job *job, enum table table, MDB_cursor **cursor)
{
	if (job->lmdb->tables[table] != NO_TABLE)
		return mdb_cursor_open(job->writer, job->lmdb->tables[table], cursor);
	const int code =
		mdb_dbi_open(job->writer, table_name(table), MDB_CREATE, &job->made[table]);
	return code != 0 ? code : mdb_cursor_open(job->writer, job->made[table], cursor);
}

static enum error write_rows(void *context)
{
	struct job *job = context;
	const struct lmdb_engine *lmdb = job->lmdb;
	MDB_cursor *cursors[ENGINE_TABLES] = {0}; /* the transaction frees them */
	int code = mdb_txn_begin(lmdb->environment, NULL, 0, &job->writer);
	for (struct row_change change; code == 0 && job->next(job->context, &change);) {
		MDB_cursor **cursor = &cursors[change.table];
		if (*cursor == NULL)
			code = open_for_writing(job, change.table, cursor);
		if (code == 0)
			code = write_row(*cursor, &change);
	}
	if (code == 0) {
		code = mdb_txn_commit(job->writer);
		job->writer = NULL;
	}
	return outcome(lmdb, "write", code);
}

static enum error abort_writer(void *context)
{
	mdb_txn_abort(((struct job *)context)->writer);
	return OK;
}

static enum error renew_reader(void *context)
{
	const struct job *job = context;
	struct lmdb_engine *lmdb = job->lmdb;
	mdb_txn_reset(lmdb->reader);
	int code = mdb_txn_renew(lmdb->reader);
	uint64_t pages = LMDB_META_PAGES + 1;
	MDB_stat table = {0};
	for (size_t i = 0; code == 0 && i < ENGINE_TABLES; i++) {
		if (job->made != NULL && job->made[i] != NO_TABLE)
			lmdb->tables[i] = job->made[i];
		if (lmdb->tables[i] == NO_TABLE)
			continue;
		code = mdb_stat(lmdb->reader, lmdb->tables[i], &table);
		pages += table.ms_branch_pages + table.ms_leaf_pages + table.ms_overflow_pages;
	}
	MDB_envinfo info = {0};
	TRY(outcome(lmdb, "read", code != 0 ? code : mdb_env_info(lmdb->environment, &info)));
	lmdb->page_size = table.ms_psize;
	lmdb->in_use = pages * lmdb->page_size;
	lmdb->extent = (info.me_last_pgno + 1) * lmdb->page_size;
	(void)file_peek_size(lmdb->file, &lmdb->file_size);
	return OK;
}

/* Another file's bytes, even those of an older copy of this one, end with another commit. */
static enum error check_last_commit(void *context)
{
	const struct lmdb_engine *lmdb = ((struct job *)context)->lmdb;
	MDB_envinfo info = {0};
	uint64_t size;
	if (file_peek_size(lmdb->file, &size) && size < lmdb->file_size)
		return ERR_CORRUPT;
	if (lmdb->committing || mdb_env_info(lmdb->environment, &info) != 0)
		return OK;
	return info.me_last_txnid == mdb_txn_id(lmdb->reader) ? OK : ERR_CORRUPT;
}

static bool lmdb_is_whole(struct engine *engine)
{
	return run_reading(check_last_commit, &(struct job){.lmdb = lmdb_of(engine)}) == OK;
}

static void set_committing(struct lmdb_engine *lmdb, bool committing)
{
	pthread_mutex_lock(&lmdb->lock);
	lmdb->committing = committing;
	pthread_mutex_unlock(&lmdb->lock);
}

static enum error commit(struct job *job)
{
	const enum error error = fault_guard_run(job->lmdb->name, write_rows, job);
	if (job->writer != NULL)
		TRY(fault_guard_run(job->lmdb->name, abort_writer, job));
	return error != OK ? error : run_reading(renew_reader, job);
}

static enum error lmdb_apply(struct engine *engine, change_source *next, void *context)
{
	MDB_dbi made[ENGINE_TABLES] = {NO_TABLE};
	struct job job = {.lmdb = lmdb_of(engine), .next = next, .context = context, .made = made};
	set_committing(job.lmdb, true);
	const enum error error = commit(&job);
	/* After any other failure, the last commit in the file is not known. */
	if (error == OK || is_out_of_space(error) || error == ERR_NO_MEMORY)
		set_committing(job.lmdb, false);
	return error;
}

/* Each row of the free list is a count and that many page numbers. */
static enum error list_free_pages(void *context)
{
	struct job *job = context;
	int code = mdb_cursor_open(job->lmdb->reader, FREE_LIST, &job->cursor);
	MDB_val key;
	MDB_val list;
	while (code == 0 && (code = mdb_cursor_get(job->cursor, &key, &list, MDB_NEXT)) == 0) {
		size_t count;
		memcpy(&count, list.mv_data, sizeof count);
		buffer_append(job->value, bytes_of((const uint8_t *)list.mv_data + sizeof count,
						   count * sizeof count));
	}
	return code == MDB_NOTFOUND ? buffer_status(job->value) : outcome(job->lmdb, "read", code);
}

static enum error lmdb_trim(struct engine *engine)
{
	struct lmdb_engine *lmdb = lmdb_of(engine);
	/* A damaged list would punch out pages that are in use. */
	TRY(lmdb_verify(lmdb->file, lmdb->name));
	struct buffer list = {0};
	const enum error error =
		run_reading(list_free_pages, &(struct job){.lmdb = lmdb, .value = &list});
	const size_t *pages = (const void *)list.data;
	const size_t count = error == OK ? list.size / sizeof *pages : 0;
	for (size_t i = 0, run = 1; i < count; i++, run++) {
		if (i + 1 < count && pages[i + 1] + 1 == pages[i])
			continue;
		file_punch(lmdb->file, pages[i] * lmdb->page_size, run * lmdb->page_size);
		run = 0;
	}
	buffer_free(&list);
	return error;
}

static struct engine_usage lmdb_usage(struct engine *engine)
{
	struct lmdb_engine *lmdb = lmdb_of(engine);
	const uint64_t allocated = file_allocated(lmdb->file);
	pthread_mutex_lock(&lmdb->lock);
	const struct engine_usage usage = {larger(smaller(allocated, lmdb->extent), lmdb->in_use),
					   lmdb->in_use};
	pthread_mutex_unlock(&lmdb->lock);
	return usage;
}

static void lmdb_close(struct engine *engine)
{
	struct lmdb_engine *lmdb = lmdb_of(engine);
	mdb_txn_abort(lmdb->reader);
	mdb_env_close(lmdb->environment);
	free(lmdb);
}

static void on_assert(MDB_env *environment, const char *message)
{
	(void)environment;
	(void)message;
	fault_guard_escape();
}

static int map_file(struct lmdb_engine *lmdb, const char *path, unsigned flags, uint64_t map_size)
{
	int code = mdb_env_create(&lmdb->environment);
	if (code == 0)
		code = mdb_env_set_maxdbs(lmdb->environment, ENGINE_TABLES);
	if (code == 0)
		code = mdb_env_set_mapsize(lmdb->environment, map_size);
	if (code == 0)
		code = mdb_env_set_assert(lmdb->environment, on_assert);
	if (code == 0)
		code = mdb_env_open(lmdb->environment, path, flags | MDB_NOSUBDIR | MDB_NOLOCK,
				    0600);
	if (code == 0)
		return mdb_env_get_fd(lmdb->environment, &lmdb->file);
	mdb_env_close(lmdb->environment);
	lmdb->environment = NULL;
	return code;
}

/* LMDB opens by path, so `file` is there to tell that the path still leads into the store. */
static enum error open_environment(struct lmdb_engine *lmdb, const char *path, int file,
				   unsigned flags)
{
	struct stat wanted;
	struct stat opened;
	if (fstat(file, &wanted) != 0 || stat(path, &opened) != 0)
		return fail_errno("cannot find %s", path);
	if (wanted.st_dev != opened.st_dev || wanted.st_ino != opened.st_ino)
		return fail(ERR_IO, "the store was moved away from %s; mount it again", path);
	/* Address space costs nothing, unless a limit on it makes us take less. */
	int code = ENOMEM;
	for (uint64_t reserved = MAP_HEADROOM; code == ENOMEM && reserved >= MAP_HEADROOM_MIN;
	     reserved /= 4)
		code = map_file(lmdb, path, flags,
				round_up((uint64_t)wanted.st_size, MIB) + reserved);
	TRY(outcome(lmdb, "open", code));
	return fcntl(lmdb->file, F_SETFD, FD_CLOEXEC) == 0 ? OK
							   : fail_errno("cannot open %s", path);
}

static enum error open_tables(struct lmdb_engine *lmdb, bool create)
{
	MDB_txn *transaction = NULL;
	int code = mdb_txn_begin(lmdb->environment, NULL, create ? 0 : MDB_RDONLY, &transaction);
	for (enum table table = 0; code == 0 && table < ENGINE_TABLES; table++) {
		code = mdb_dbi_open(transaction, table_name(table), create ? MDB_CREATE : 0,
				    &lmdb->tables[table]);
		if (code == MDB_NOTFOUND && table_is_optional(table))
			code = 0;
	}
	if (code == 0)
		code = mdb_txn_commit(transaction);
	else
		mdb_txn_abort(transaction);
	if (code == 0)
		code = mdb_txn_begin(lmdb->environment, NULL, MDB_RDONLY, &lmdb->reader);
	TRY(outcome(lmdb, "open", code));
	return run_reading(renew_reader, &(struct job){.lmdb = lmdb});
}

static enum error open_file(struct lmdb_engine *lmdb, const struct directory *directory,
			    enum engine_mode mode)
{
	const int flags = mode == ENGINE_CREATE	     ? O_RDWR | O_CREAT | O_EXCL
			  : mode == ENGINE_READ_ONLY ? O_RDONLY
						     : O_RDWR;
	int file;
	TRY(file_open(directory->file, lmdb->name, flags, &file));
	struct buffer path = {0};
	buffer_printf(&path, "%s/%s", directory->path, lmdb->name);
	enum error error = buffer_string(&path) != NULL ? OK : ERR_NO_MEMORY;
	if (error == OK && mode != ENGINE_CREATE)
		error = lmdb_verify(file, lmdb->name);
	/* A process that was killed may have left its last commit in the page cache alone. */
	if (error == OK && mode == ENGINE_READ_WRITE)
		error = file_flush(file, lmdb->name);
	if (error == OK)
		error = open_environment(lmdb, buffer_string(&path), file,
					 mode == ENGINE_READ_ONLY ? MDB_RDONLY : 0);
	buffer_free(&path);
	file_close(file);
	return error != OK ? error : open_tables(lmdb, mode == ENGINE_CREATE);
}

enum error engine_open_lmdb(const struct directory *directory, const char *name,
			    enum engine_mode mode, struct engine **engine)
{
	struct lmdb_engine *lmdb = malloc(sizeof *lmdb);
	if (lmdb == NULL)
		return ERR_NO_MEMORY;
	*lmdb = (struct lmdb_engine){.engine = {lmdb_get, lmdb_scan, lmdb_apply, lmdb_trim,
						lmdb_usage, lmdb_close, lmdb_is_whole},
				     .name = name,
				     .file = -1,
				     .lock = PTHREAD_MUTEX_INITIALIZER};
	fault_guard_install();
	const enum error error = open_file(lmdb, directory, mode);
	if (error != OK) {
		lmdb_close(&lmdb->engine);
		return error;
	}
	/* A copy is opened under a name that it gives up, and messages are about the engine. */
	lmdb->name = FILE_ENGINE;
	*engine = &lmdb->engine;
	return OK;
}
