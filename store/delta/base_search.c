/* Tries the likeliest chunks first, and stops once they hold nearly all of the chunk's anchors. */
#include "store/delta/base_search.h"

#include <stdlib.h>

#include "store/hash_index.h"
#include "store/store_internal.h"

#define RECENT_MAX ((size_t)1 << 18)
#define RECENT_FEATURES 6
#define INDEXED_FEATURES 3
#define INDEXED_LENGTH_MIN 512
#define GAIN_MIN 8	  /* anchors that a further base must add, */
#define GAIN_FRACTION 128 /* and this fraction of all: each base makes reading slower */

struct recent_chunk {
	uint32_t hash;
	uint32_t position; /* plus 1 */
};

enum error base_search_init(struct base_search *search, struct catalog *catalog,
			    struct chunk_cache *cache)
{
	search->catalog = catalog;
	search->cache = cache;
	anchors_init(&search->anchors);
	search->recent_count = smaller(16 * (catalog_count(catalog) + 1), RECENT_MAX);
	search->recent = calloc(search->recent_count, sizeof *search->recent);
	return search->recent != NULL ? OK : ERR_NO_MEMORY;
}

static void drop_candidates(struct base_search *search)
{
	while (search->candidate_count > 0)
		chunk_cache_release(search->candidates[--search->candidate_count].chunk);
}

void base_search_free(struct base_search *search)
{
	drop_candidates(search);
	free(search->recent);
	buffer_free(&search->row);
}

static const struct anchors *anchors_of(struct base_search *search)
{
	if (!search->has_anchors)
		anchors_find(&search->anchors, search->bytes);
	search->has_anchors = true;
	return &search->anchors;
}

static size_t gain_needed(const struct base_search *search)
{
	return larger(GAIN_MIN, search->anchors.count / GAIN_FRACTION);
}

static bool has_enough(const struct base_search *search)
{
	if (search->found_equal || search->candidate_count == CANDIDATES_MAX)
		return true;
	return search->candidate_count > 0 &&
	       anchor_set_gain(&search->covered, &(struct anchor_set){0}) + gain_needed(search) >
		       search->anchors.count;
}

static bool is_candidate(const struct base_search *search, const struct catalog_entry *entry)
{
	for (size_t i = 0; i < search->candidate_count; i++)
		if (search->candidates[i].entry == entry)
			return true;
	return false;
}

/* A chunk that lies too deep is replaced by its own base, which resembles it. */
static enum error add_candidate(struct base_search *search, struct catalog_entry *entry)
{
	struct blobs *blobs = &search->catalog->store->blobs;
	while (entry != NULL && entry->settled && entry->depth >= search->depth_max) {
		struct blob_node node;
		TRY(blobs_find(blobs, entry->id, &search->row, &node));
		entry = catalog_find(search->catalog, node.bases[0]);
	}
	if (entry == NULL || !entry->settled || is_candidate(search, entry))
		return OK;
	struct base_candidate *candidate = &search->candidates[search->candidate_count];
	candidate->entry = entry;
	TRY(chunk_load(blobs, search->cache, entry->id, &candidate->chunk));
	search->candidate_count++;
	search->bytes_read += candidate->chunk->length;
	search->found_equal = bytes_equal(decoded_bytes(candidate->chunk), search->bytes);
	if (!search->found_equal) {
		anchors_match(anchors_of(search), decoded_bytes(candidate->chunk),
			      &candidate->shared);
		anchor_set_add(&search->covered, &candidate->shared);
	}
	return OK;
}

/* A chunk that is gone or damaged is passed over. */
static enum error try_entry(struct base_search *search, struct catalog_entry *entry)
{
	if (search->found_equal || search->candidate_count == CANDIDATES_MAX)
		return OK;
	const enum error error = add_candidate(search, entry);
	return error == ERR_NOT_FOUND || error == ERR_COMPACTED || error == ERR_CORRUPT ? OK
											: error;
}

static struct recent_chunk *recent_slot(const struct base_search *search, uint32_t hash)
{
	return &search->recent[(hash >> 1) % search->recent_count];
}

static enum error try_hash(struct base_search *search, uint32_t hash)
{
	const struct recent_chunk *recent = recent_slot(search, hash);
	if (recent->position != 0 && recent->hash == hash)
		TRY(try_entry(search, catalog_at(search->catalog, recent->position - 1)));
	struct hash_matches matches;
	TRY(hash_index_find(search->catalog->store, hash, &matches));
	for (size_t i = 0; i < matches.count; i++)
		TRY(try_entry(search, catalog_find(search->catalog, matches.ids[i])));
	return OK;
}

/* The chunks of a file that was written in one go have ids in a row, but for the branches. */
static struct catalog_entry *chunk_after(const struct catalog *catalog,
					 const struct catalog_entry *entry)
{
	const size_t first = (size_t)catalog_position(catalog, entry) + 1;
	for (size_t i = first; i < smaller(first + NODE_LEVEL_MAX, catalog_count(catalog)); i++)
		if (!catalog_at(catalog, i)->branch)
			return catalog_at(catalog, i);
	return NULL;
}

static enum error gather(struct base_search *search, const struct base_hints *hints)
{
	const struct catalog *catalog = search->catalog;
	for (size_t i = 0; i < NEARBY_MAX && !has_enough(search); i++)
		TRY(try_entry(search, catalog_find(catalog, hints->nearby[i])));
	if (!has_enough(search))
		TRY(try_hash(search, search->hash));
	for (size_t i = 0; i < BASES_MAX && search->previous[i] != NULL && !has_enough(search);
	     i++) {
		TRY(try_entry(search, chunk_after(catalog, search->previous[i])));
		if (!has_enough(search))
			TRY(try_entry(search, search->previous[i]));
	}
	for (size_t i = 0; !has_enough(search) && i < anchors_of(search)->feature_count; i++)
		TRY(try_hash(search, search->anchors.features[i]));
	/* Shifted bytes lie in two neighbours, and the features may have found only one. */
	for (size_t i = 0, count = search->candidate_count;
	     search->bytes.size == CHUNK_SIZE && i < count && !has_enough(search); i++) {
		const struct catalog_entry *found = search->candidates[i].entry;
		const uint32_t position = catalog_position(catalog, found);
		TRY(try_entry(search, chunk_after(catalog, found)));
		if (position > 0 && !has_enough(search))
			TRY(try_entry(search, catalog_at(catalog, position - 1)));
	}
	return OK;
}

static void add_base(struct bases *bases, const struct base_candidate *candidate)
{
	bases->entries[bases->count] = candidate->entry;
	bases->chunks[bases->count++] = candidate->chunk;
}

/* Each time takes the candidate that adds the most, or an earlier one that adds nearly as much. */
static void choose(const struct base_search *search, struct bases *bases)
{
	struct anchor_set covered = {0};
	while (bases->count < BASES_MAX) {
		const struct base_candidate *best = NULL;
		size_t needed = bases->count > 0 ? gain_needed(search) : 1;
		for (size_t i = 0; i < search->candidate_count; i++) {
			const size_t gain =
				anchor_set_gain(&search->candidates[i].shared, &covered);
			if (gain >= needed) {
				best = &search->candidates[i];
				needed = gain + gain_needed(search);
			}
		}
		if (best == NULL)
			return;
		add_base(bases, best);
		anchor_set_add(&covered, &best->shared);
	}
}

enum error base_search_run(struct base_search *search, struct bytes bytes,
			   const struct base_hints *hints, struct bases *bases)
{
	drop_candidates(search);
	search->bytes = bytes;
	search->hash = hash_index_hash(bytes);
	search->depth_max = hints->depth_max;
	search->has_anchors = search->found_equal = false;
	search->covered = (struct anchor_set){0};
	TRY(gather(search, hints));

	*bases = (struct bases){.equal = search->found_equal};
	if (search->found_equal)
		add_base(bases, &search->candidates[search->candidate_count - 1]);
	else
		choose(search, bases);
	for (size_t i = 0; i < BASES_MAX; i++)
		search->previous[i] = bytes.size == CHUNK_SIZE ? bases->entries[i] : NULL;
	/* A later version of the same file can help even if no anchor has survived. */
	if (bases->count == 0 && search->candidate_count > 0 &&
	    search->candidates[0].entry->id == hints->nearby[0])
		add_base(bases, &search->candidates[0]);
	return OK;
}

static void remember_recent(struct base_search *search, uint32_t hash,
			    const struct catalog_entry *entry)
{
	*recent_slot(search, hash) =
		(struct recent_chunk){hash, catalog_position(search->catalog, entry) + 1};
}

enum error base_search_remember(struct base_search *search, const struct catalog_entry *entry)
{
	if (search->found_equal && entry->depth > 0)
		return OK;
	const struct anchors *anchors = anchors_of(search);
	remember_recent(search, search->hash, entry);
	for (size_t i = 0; i < smaller(anchors->feature_count, RECENT_FEATURES); i++)
		remember_recent(search, anchors->features[i], entry);
	if (entry->depth > 0 || search->bytes.size < INDEXED_LENGTH_MIN)
		return OK;
	struct store *store = search->catalog->store;
	TRY(hash_index_add(store, search->hash, entry->id));
	for (size_t i = 0; i < smaller(anchors->feature_count, INDEXED_FEATURES); i++)
		TRY(hash_index_add(store, anchors->features[i], entry->id));
	return OK;
}
