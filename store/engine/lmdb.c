/*
 * Opens and closes the LMDB engine. Opening reads the meta pages and the free list, and no
 * table.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "store/disk/directory.h"
#include "store/disk/file.h"
#include "store/engine/fault_guard.h"
#include "store/engine/lmdb_engine.h"
#include "store/engine/lmdb_verify.h"

#define MAP_HEADROOM (256 * KIB * MIB)
#define MAP_HEADROOM_MIN (16 * MIB)

static struct engine_usage lmdb_usage(struct engine *engine)
{
	struct lmdb_engine *lmdb = lmdb_of(engine);
	const struct lmdb_snapshot *snapshot = &lmdb->pages.snapshot;
	const uint64_t allocated = file_allocated(lmdb->file);
	uint64_t pages = LMDB_META_PAGES + 1;
	pthread_mutex_lock(&lmdb->lock);
	for (enum table table = 0; table < ENGINE_TABLES; table++)
		pages += snapshot->tables[table].branch_pages + snapshot->tables[table].leaf_pages +
			 snapshot->tables[table].overflow_pages;
	const uint64_t extent = (snapshot->meta.last_page + 1) * lmdb->pages.page_size;
	pthread_mutex_unlock(&lmdb->lock);
	const uint64_t in_use = pages * lmdb->pages.page_size;
	return (struct engine_usage){larger(smaller(allocated, extent), in_use), in_use};
}

static enum error lmdb_verify_all(struct engine *engine)
{
	return lmdb_verify(lmdb_of(engine)->file);
}

static void unmap_file(struct lmdb_engine *lmdb)
{
	mdb_env_close(lmdb->environment);
	lmdb->environment = NULL;
	if (lmdb->pages.map != NULL)
		(void)munmap((void *)lmdb->pages.map, lmdb->map_size);
	lmdb->pages.map = NULL;
}

static void lmdb_close(struct engine *engine)
{
	struct lmdb_engine *lmdb = lmdb_of(engine);
	unmap_file(lmdb);
	file_close(lmdb->file);
	free(lmdb->pages.claimed);
	free(lmdb->pages.checked);
	free(lmdb);
}

static void on_assert(MDB_env *environment, const char *message)
{
	(void)environment;
	(void)message;
	fault_guard_escape();
}

static int open_environment(struct lmdb_engine *lmdb, const char *path)
{
	int file = -1;
	int code = mdb_env_create(&lmdb->environment);
	if (code == 0)
		code = mdb_env_set_maxdbs(lmdb->environment, ENGINE_TABLES);
	if (code == 0)
		code = mdb_env_set_mapsize(lmdb->environment, lmdb->map_size);
	if (code == 0)
		code = mdb_env_set_assert(lmdb->environment, on_assert);
	if (code == 0)
		code = mdb_env_open(lmdb->environment, path, MDB_NOSUBDIR | MDB_NOLOCK, 0600);
	if (code == 0)
		code = mdb_env_get_fd(lmdb->environment, &file);
	return code != 0 || fcntl(file, F_SETFD, FD_CLOEXEC) == 0 ? code : errno;
}

/* `path` is NULL for reading alone. */
static enum error map_file(struct lmdb_engine *lmdb, const char *path)
{
	uint64_t size;
	TRY(file_size(lmdb->file, FILE_ENGINE, &size));
	/* Address space costs nothing, unless a limit on it makes us take less. */
	int code = ENOMEM;
	for (uint64_t reserved = MAP_HEADROOM; code == ENOMEM && reserved >= MAP_HEADROOM_MIN;
	     reserved /= 4) {
		unmap_file(lmdb);
		lmdb->map_size = round_up(size, MIB) + reserved;
		const void *map = mmap(NULL, lmdb->map_size, PROT_READ, MAP_SHARED, lmdb->file, 0);
		lmdb->pages.map = map != MAP_FAILED ? map : NULL;
		code = map == MAP_FAILED ? errno : path != NULL ? open_environment(lmdb, path) : 0;
	}
	return lmdb_outcome(lmdb, "open", code);
}

/* LMDB opens by path, so the path must still lead into the store. */
static enum error check_path(int file, const char *path)
{
	struct stat wanted;
	struct stat found;
	if (fstat(file, &wanted) != 0 || stat(path, &found) != 0)
		return fail_errno("cannot find %s", path);
	if (wanted.st_dev != found.st_dev || wanted.st_ino != found.st_ino)
		return fail(ERR_IO, "the store was moved away from %s; mount it again", path);
	return OK;
}

static enum error map_for_writing(struct lmdb_engine *lmdb, const struct directory *directory,
				  const char *name)
{
	struct buffer text = {0};
	buffer_printf(&text, "%s/%s", directory->path, name);
	const char *path = buffer_string(&text);
	enum error error = path != NULL ? check_path(lmdb->file, path) : ERR_NO_MEMORY;
	if (error == OK)
		error = map_file(lmdb, path);
	buffer_free(&text);
	return error;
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
	return lmdb_outcome(lmdb, "open", code);
}

static enum error create_file(struct lmdb_engine *lmdb, const struct directory *directory,
			      const char *name)
{
	MDB_stat status = {0};
	TRY(file_open(directory->file, name, O_RDWR | O_CREAT | O_EXCL, &lmdb->file));
	TRY(map_for_writing(lmdb, directory, name));
	TRY(open_tables(lmdb, true));
	TRY(lmdb_outcome(lmdb, "open", mdb_env_stat(lmdb->environment, &status)));
	lmdb->pages.page_size = status.ms_psize;
	return lmdb_run_locked(lmdb, lmdb_take_commit, lmdb);
}

static enum error claim_free_pages(void *context, struct bytes list)
{
	struct lmdb_pages *pages = context;
	for (uint64_t i = 0; i < free_row_count(list); i++) {
		TRY(pages_claim(pages, TREE_FREE_LIST, free_row_page(list, i)));
		pages_mark_checked(pages, free_row_page(list, i));
	}
	return OK;
}

static enum error claim_roots(void *context)
{
	struct lmdb_engine *lmdb = context;
	struct lmdb_pages *pages = &lmdb->pages;
	for (enum table tree = 0; tree <= TREE_OF_TABLES; tree++)
		if (snapshot_tree(&pages->snapshot, tree)->depth > 0)
			TRY(pages_claim(pages, tree, snapshot_tree(&pages->snapshot, tree)->root));
	pages_mark_checked(pages, pages->snapshot.meta.tables.root);
	TRY(lmdb_read_free_list(lmdb, claim_free_pages, pages, &lmdb->free_list_checksum));
	/* Only free pages may lie past the end. */
	for (uint64_t page = lmdb->file_size / pages->page_size; page < pages->old_count; page++)
		if (!pages_is_checked(pages, page))
			return fail(ERR_CORRUPT,
				    "%s is damaged: it is cut short; run revfs salvage",
				    FILE_ENGINE);
	return OK;
}

static enum error read_roots(struct lmdb_engine *lmdb)
{
	struct lmdb_pages *pages = &lmdb->pages;
	TRY(file_size(lmdb->file, FILE_ENGINE, &lmdb->file_size));
	TRY(meta_read(lmdb->file, &pages->snapshot.meta));
	TRY(snapshot_read_tables(&pages->snapshot, lmdb->file));
	pages->page_size = snapshot_page_size(&pages->snapshot);
	pages->old_count = pages->snapshot.meta.last_page + 1;
	pages->claimed = calloc(pages->old_count / 8 + 1, 1);
	pages->checked = calloc(pages->old_count / 8 + 1, 1);
	return pages->claimed != NULL && pages->checked != NULL ? OK : ERR_NO_MEMORY;
}

/* A file without a matching seal is walked: it is of format 1, or was hit by a crash or damage. */
static enum error check_seal(struct lmdb_engine *lmdb)
{
	const struct lmdb_snapshot *snapshot = &lmdb->pages.snapshot;
	struct lmdb_seal seal;
	const enum error error =
		seal_read(lmdb->file, lmdb->pages.page_size, seal_index(&snapshot->meta), &seal);
	if (error != OK && error != ERR_NOT_FOUND)
		return error;
	if (error == OK && seal.free_list_checksum == lmdb->free_list_checksum &&
	    memcmp(&seal.snapshot, snapshot, sizeof *snapshot) == 0) {
		lmdb->engine.was_closed = seal.closed != 0;
		return OK;
	}
	TRY(lmdb_verify(lmdb->file));
	lmdb->walked = true;
	return OK;
}

static enum error open_file(struct lmdb_engine *lmdb, const struct directory *directory,
			    const char *name, bool writable)
{
	TRY(file_open(directory->file, name, writable ? O_RDWR : O_RDONLY, &lmdb->file));
	TRY(read_roots(lmdb));
	TRY(writable ? map_for_writing(lmdb, directory, name) : map_file(lmdb, NULL));
	TRY(lmdb_run_locked(lmdb, claim_roots, lmdb));
	TRY(check_seal(lmdb));
	if (!writable)
		return OK;
	/* A process that was killed may have left its last commit in the page cache alone. */
	TRY(file_flush(lmdb->file, FILE_ENGINE));
	return open_tables(lmdb, false);
}

enum error engine_open_lmdb(const struct directory *directory, const char *name,
			    enum engine_mode mode, struct engine **engine)
{
	struct lmdb_engine *lmdb = malloc(sizeof *lmdb);
	if (lmdb == NULL)
		return ERR_NO_MEMORY;
	*lmdb = (struct lmdb_engine){.engine = {.get = lmdb_get,
						.scan = lmdb_scan,
						.apply = lmdb_apply,
						.trim = lmdb_trim,
						.usage = lmdb_usage,
						.close = lmdb_close,
						.is_whole = lmdb_is_whole,
						.verify = lmdb_verify_all,
						.verify_part = lmdb_verify_part,
						.mark_closed = lmdb_mark_closed},
				     .file = -1,
				     .lock = PTHREAD_MUTEX_INITIALIZER};
	fault_guard_install();
	const enum error error =
		mode == ENGINE_CREATE ? create_file(lmdb, directory, name)
				      : open_file(lmdb, directory, name, mode == ENGINE_READ_WRITE);
	if (error != OK) {
		lmdb_close(&lmdb->engine);
		return error;
	}
	*engine = &lmdb->engine;
	return OK;
}
