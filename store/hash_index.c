/*
 * A row holds the entries of a range of hashes in order, and its key is the last hash of the range.
 * An entry is a hash of 4 bytes and an id of 5.
 */
#include "store/hash_index.h"

#include "store/checked_row.h"
#include "store/store_internal.h"

#define HASH_SIZE 4
#define ID_SIZE 5
#define ENTRY_SIZE (HASH_SIZE + ID_SIZE)
#define ROW_ENTRIES_MAX 48
#define ID_LIMIT (UINT64_C(1) << (8 * ID_SIZE))

struct bucket {
	uint32_t last; /* of its range */
	bool damaged;
	bool unreachable; /* behind a damaged page, so it is empty and stays so */
	size_t count;
	uint8_t entries[ROW_ENTRIES_MAX + 1][ENTRY_SIZE];
};

static uint64_t load_number(const uint8_t *in, size_t size)
{
	uint64_t number = 0;
	for (size_t i = 0; i < size; i++)
		number = number << 8 | in[i];
	return number;
}

static void store_number(uint8_t *out, size_t size, uint64_t number)
{
	for (; size > 0; number >>= 8)
		out[--size] = (uint8_t)number;
}

static uint32_t hash_at(const struct bucket *bucket, size_t position)
{
	return (uint32_t)load_number(bucket->entries[position], HASH_SIZE);
}

static uint64_t id_at(const struct bucket *bucket, size_t position)
{
	return load_number(bucket->entries[position] + HASH_SIZE, ID_SIZE);
}

uint32_t hash_index_hash(struct bytes bytes)
{
	return (uint32_t)hash_bytes(bytes, 0) & ~HASH_OF_FEATURE;
}

static bool take_bucket(void *context, struct bytes key, struct bytes stored)
{
	struct bucket *bucket = context;
	if (key.size != HASH_SIZE)
		return true;
	struct bytes value;
	bucket->last = (uint32_t)load_number(key.data, HASH_SIZE);
	bucket->damaged = checked_row_verify(TABLE_HASHES, key, stored, &value) != RECORD_SOUND ||
			  value.size > (size_t)ROW_ENTRIES_MAX * ENTRY_SIZE;
	if (!bucket->damaged) {
		bucket->count = value.size / ENTRY_SIZE;
		memcpy(bucket->entries, value.data, value.size);
	}
	return false;
}

static enum error load_bucket(struct store *store, uint32_t hash, struct bucket *bucket)
{
	uint8_t key[HASH_SIZE];
	store_number(key, HASH_SIZE, hash);
	bucket->last = UINT32_MAX;
	bucket->damaged = false;
	bucket->count = 0;
	const enum error error = store_scan(store, TABLE_HASHES, bytes_of(key, HASH_SIZE), FORWARD,
					    take_bucket, bucket);
	bucket->unreachable = error == ERR_CORRUPT;
	return bucket->unreachable ? OK : error;
}

static void put_row(struct store_batch *batch, uint32_t last, const void *entries, size_t count)
{
	uint8_t key[HASH_SIZE];
	store_number(key, HASH_SIZE, last);
	if (count == 0)
		store_batch_delete(batch, TABLE_HASHES, bytes_of(key, HASH_SIZE));
	else
		checked_row_put(batch, TABLE_HASHES, bytes_of(key, HASH_SIZE),
				bytes_of(entries, count * ENTRY_SIZE));
}

/* A bucket that is too full is split, though never between equal hashes. */
static enum error save_bucket(struct store *store, const struct bucket *bucket)
{
	if (bucket->unreachable)
		return OK;
	struct store_batch batch = {0};
	size_t split = 0;
	if (bucket->count > ROW_ENTRIES_MAX) {
		split = bucket->count / 2;
		while (split < ROW_ENTRIES_MAX &&
		       hash_at(bucket, split) == hash_at(bucket, split - 1))
			split++;
		put_row(&batch, hash_at(bucket, split - 1), bucket->entries, split);
	}
	put_row(&batch, bucket->last, bucket->entries[split], bucket->count - split);
	const enum error error = store_write(store, &batch, NULL);
	store_batch_free(&batch);
	return error;
}

/* Gives the position of the first entry with that hash, or where it would go. */
static size_t match(const struct bucket *bucket, uint32_t hash, struct hash_matches *matches)
{
	size_t first = 0;
	while (first < bucket->count && hash_at(bucket, first) < hash)
		first++;
	matches->count = 0;
	for (size_t i = first;
	     i < smaller(bucket->count, first + HASH_MATCHES_MAX) && hash_at(bucket, i) == hash;
	     i++)
		matches->ids[matches->count++] = id_at(bucket, i);
	return first;
}

enum error hash_index_find(struct store *store, uint32_t hash, struct hash_matches *matches)
{
	struct bucket bucket;
	TRY(load_bucket(store, hash, &bucket));
	(void)match(&bucket, hash, matches);
	return OK;
}

static enum error add_locked(struct store *store, uint32_t hash, uint64_t id)
{
	struct bucket bucket;
	struct hash_matches matches;
	TRY(load_bucket(store, hash, &bucket));
	const size_t first = match(&bucket, hash, &matches);
	for (size_t i = 0; i < matches.count; i++)
		if (matches.ids[i] == id)
			return OK;
	const bool evicts = matches.count == HASH_MATCHES_MAX;
	const size_t moved = evicts ? HASH_MATCHES_MAX - 1 : bucket.count++ - first;
	memmove(bucket.entries + first + 1, bucket.entries + first, moved * ENTRY_SIZE);
	store_number(bucket.entries[first], HASH_SIZE, hash);
	store_number(bucket.entries[first] + HASH_SIZE, ID_SIZE, id);
	return save_bucket(store, &bucket);
}

enum error hash_index_add(struct store *store, uint32_t hash, uint64_t id)
{
	pthread_mutex_lock(&store->blobs.hashes_lock);
	const enum error error = id < ID_LIMIT ? add_locked(store, hash, id) : OK;
	pthread_mutex_unlock(&store->blobs.hashes_lock);
	return error;
}

enum error hash_index_sweep(struct store *store, uint64_t *next,
			    bool (*keep)(void *context, uint32_t hash, uint64_t id), void *context)
{
	struct bucket bucket;
	pthread_mutex_lock(&store->blobs.hashes_lock);
	enum error error = load_bucket(store, (uint32_t)*next, &bucket);
	const size_t count = bucket.count;
	bucket.count = 0;
	for (size_t i = 0; i < count; i++)
		if (keep(context, hash_at(&bucket, i), id_at(&bucket, i)))
			memmove(bucket.entries[bucket.count++], bucket.entries[i], ENTRY_SIZE);
	if (error == OK && (bucket.count < count || bucket.damaged))
		error = save_bucket(store, &bucket);
	pthread_mutex_unlock(&store->blobs.hashes_lock);
	*next = (uint64_t)bucket.last + 1;
	return error;
}
