/* Sums what the store keeps for each entry of one directory. */
#include "fs/commands/du.h"

#include <stdlib.h>

#include "fs/runtime/fs_lock.h"
#include "fs/text/escape.h"
#include "fs/text/paths.h"
#include "mvcc/usage.h"

struct sum {
	struct hash_entry entry;
	uint64_t current;
	uint64_t history;
	size_t path_size;
	uint8_t path[];
};

struct sums {
	struct bytes prefix;
	struct path_keys keys;
	size_t depth; /* the names in the path of a row */
	struct hash_table by_path;
	struct buffer all; /* pointers to the same */
	struct buffer path;
};

static struct bytes path_of(const struct sum *sum)
{
	return bytes_of(sum->path, sum->path_size);
}

/* NULL without memory. */
static struct sum *sum_for(struct sums *sums, struct bytes path)
{
	const uint64_t hash = hash_bytes(path, 0);
	for (struct hash_entry *entry = hash_table_first(&sums->by_path, hash); entry != NULL;
	     entry = hash_table_next(entry))
		if (bytes_equal(path_of(CONTAINER_OF(entry, struct sum, entry)), path))
			return CONTAINER_OF(entry, struct sum, entry);
	struct sum *sum = malloc(sizeof *sum + path.size);
	if (sum != NULL)
		buffer_append(&sums->all, bytes_of(&sum, sizeof(struct sum *)));
	if (sum == NULL || sums->all.failed) {
		free(sum);
		return NULL;
	}
	*sum = (struct sum){.path_size = path.size};
	memcpy(sum->path, path.data, path.size);
	hash_table_add(&sums->by_path, &sum->entry, hash);
	return sum;
}

/* Up to `count` names from the start of a path, without a slash after them. */
static struct bytes first_names(struct bytes path, size_t count)
{
	size_t size = bytes_find(path, '/');
	while (--count > 0 && size + 1 < path.size)
		size += 1 + bytes_find(bytes_after(path, size + 1), '/');
	return bytes_of(path.data, size);
}

static enum error add_charge(void *context, const struct charge *charge)
{
	struct sums *sums = context;
	buffer_clear(&sums->path);
	if ((!sums->keys.is_root && !path_keys_hold(&sums->keys, charge->key)) ||
	    !path_of_key(sums->prefix, charge->key, &sums->path))
		return OK;
	const bool by_tag = charge->keeper == KEPT_BY_TAG;
	if (by_tag) {
		TRY(buffer_set(&sums->path, BYTES("@tag/")));
		buffer_append(&sums->path, charge->tag);
	}
	TRY(buffer_status(&sums->path));
	const struct bytes path = buffer_bytes(&sums->path);
	struct sum *sum = sum_for(sums, by_tag ? path : first_names(path, sums->depth));
	if (sum == NULL)
		return ERR_NO_MEMORY;
	if (charge->keeper == KEPT_AS_CURRENT)
		sum->current += charge->size;
	else
		sum->history += charge->size;
	return OK;
}

static int compare_sums(const void *a, const void *b)
{
	const struct sum *first = *(struct sum *const *)a;
	const struct sum *second = *(struct sum *const *)b;
	const uint64_t first_size = first->current + first->history;
	const uint64_t second_size = second->current + second->history;
	if (first_size != second_size)
		return first_size < second_size ? 1 : -1;
	return bytes_compare(path_of(first), path_of(second));
}

static void append_number(struct buffer *reply, uint64_t number)
{
	uint8_t encoded[DU_NUMBER_SIZE];
	be64_store(encoded, number);
	buffer_append(reply, bytes_of(encoded, sizeof encoded));
}

/* Runs without the file system's lock. */
static enum error measure(struct call *call, struct sums *sums)
{
	struct mvcc *mvcc = call->fs->mvcc;
	TRY(hash_table_init(&sums->by_path));
	TRY(mvcc_usage(mvcc, add_charge, sums, call->progress));
	struct sum **all = (struct sum **)(void *)sums->all.data;
	const size_t count = sums->all.size / sizeof(struct sum *);
	if (count == 0 && !sums->keys.is_root)
		return ERR_NOT_FOUND;
	if (count > 1)
		qsort((void *)all, count, sizeof(struct sum *), compare_sums);
	struct store_status status;
	store_status(mvcc_store(mvcc), &status);
	append_number(&call->reply, status.in_use);
	for (size_t i = 0; i < count; i++) {
		append_number(&call->reply, all[i]->current);
		append_number(&call->reply, all[i]->history);
		buffer_append(&call->reply, path_of(all[i]));
		buffer_append_byte(&call->reply, '\0');
	}
	return OK;
}

static void sums_free(struct sums *sums)
{
	struct sum **all = (struct sum **)(void *)sums->all.data;
	for (size_t i = 0; i < sums->all.size / sizeof(struct sum *); i++)
		free(all[i]);
	buffer_free(&sums->all);
	hash_table_free(&sums->by_path);
	buffer_free(&sums->path);
	path_keys_free(&sums->keys);
}

/* PATH is from the root, as client_path gives it. */
enum error run_du(struct call *call)
{
	struct fs *fs = call->fs;
	const struct bytes path = call->arguments[0];
	struct sums sums = {.prefix = fs->config.prefix, .depth = path.size > 0 ? 2 : 1};
	for (size_t i = 0; i < path.size; i++)
		sums.depth += path.data[i] == '/';
	fs_block_begin(fs);
	enum error error = path_keys_parse(fs->mvcc, sums.prefix, path, &sums.keys);
	if (error == OK)
		error = measure(call, &sums);
	sums_free(&sums);
	fs_block_end(fs);
	if (error == ERR_NOT_FOUND)
		return fail(error, "the store keeps nothing of %s", SHOWN(path));
	return error;
}
