/* Finds the last two commits of a damaged data.mdb. LMDB keeps the pages of both. */
#include <unistd.h>

#include "store/disk/directory.h"
#include "store/disk/file.h"
#include "store/salvage/page_search.h"

static bool read_meta(int file, size_t page_size, size_t index, struct meta_page *meta)
{
	return file_read(file, FILE_ENGINE, index * page_size, meta, sizeof *meta) == OK &&
	       meta_is_plausible(meta, index) && meta->free_list.page_size == page_size;
}

static size_t find_page_size(int file)
{
	struct meta_page meta;
	for (size_t index = LMDB_META_PAGES; index-- > 0;)
		for (size_t size = LMDB_PAGE_MIN; size <= LMDB_PAGE_MAX; size *= 2)
			if (read_meta(file, size, index, &meta))
				return size;
	return smaller((uint64_t)getpagesize(), LMDB_PAGE_MAX);
}

/* The commit in a meta page. Its seal in the other page has a checksum, and so comes first. */
static bool read_commit(int file, size_t page_size, size_t index, struct candidate *commit)
{
	struct lmdb_seal seal;
	*commit = (struct candidate){0};
	const bool has_meta = read_meta(file, page_size, index, &commit->snapshot.meta);
	const bool has_seal =
		seal_read(file, page_size, (index + 1) % LMDB_META_PAGES, &seal) == OK &&
		snapshot_page_size(&seal.snapshot) == page_size;
	const bool unsealed =
		has_meta && (!has_seal || commit->snapshot.meta.transaction ==
						  seal.snapshot.meta.transaction + LMDB_META_PAGES);
	if (unsealed)
		return snapshot_read_tables(&commit->snapshot, file) == OK;
	if (has_seal)
		*commit = (struct candidate){seal.snapshot, seal.closed != 0};
	return has_seal;
}

void find_candidates(int file, struct candidates *candidates)
{
	struct candidate *commits = candidates->commits;
	candidates->page_size = find_page_size(file);
	candidates->count = 0;
	for (size_t index = 0; index < LMDB_META_PAGES; index++)
		candidates->count += read_commit(file, candidates->page_size, index,
						 &commits[candidates->count]);
	if (candidates->count == LMDB_META_PAGES &&
	    commits[1].snapshot.meta.transaction > commits[0].snapshot.meta.transaction) {
		const struct candidate older = commits[0];
		commits[0] = commits[1];
		commits[1] = older;
	}
}
