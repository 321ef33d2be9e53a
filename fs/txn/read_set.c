/* Recording and validating a transaction's read set. */
#include "fs/txn/read_set.h"

#include <inttypes.h>

#include "fs/text/escape.h"
#include "fs/text/paths.h"
#include "store/base/byte_list.h"

void read_set_init(struct read_set *reads)
{
	*reads = (struct read_set){.kinds = ORDERED_MAP_OF(uint8_t)};
}

void read_set_free(struct read_set *reads)
{
	ordered_map_free(&reads->kinds, NULL);
	ordered_map_free(&reads->deleted, NULL);
}

enum error read_set_add(struct read_set *reads, enum read_kind kind, struct bytes key)
{
	if (kind == READ_OF_KEY && (key.size == 0 || key.size > KEY_SIZE_MAX))
		return OK; /* there can be no such key */
	uint8_t *kinds = ordered_map_add(&reads->kinds, key);
	if (kinds == NULL)
		return ERR_NO_MEMORY;
	*kinds |= (uint8_t)(1U << kind);
	return OK;
}

/* Removing or renaming a directory relies on nothing new lying anywhere below it. */
static enum error add_deletion(struct read_set *reads, struct bytes root, struct bytes key)
{
	if (ordered_map_add(&reads->deleted, key) == NULL)
		return ERR_NO_MEMORY;
	for (size_t i = bytes_has_prefix(key, root) ? root.size : 0; i < key.size; i++)
		if (key.data[i] == '/')
			TRY(read_set_add(reads, READ_OF_DIRECTORY, bytes_of(key.data, i + 1)));
	return OK;
}

enum error read_set_add_writes(struct read_set *reads, struct bytes root,
			       const struct change *change)
{
	ordered_map_free(&reads->deleted, NULL);
	for (size_t i = 0; i < change->operation_count; i++) {
		const struct operation *operation = &change->operations[i];
		TRY(read_set_add(reads, READ_OF_KEY, operation->range.key));
		if (operation->kind == OPERATION_DELETE)
			TRY(add_deletion(reads, root, operation->range.key));
	}
	return OK;
}

static size_t take_revision(void *revision, const struct key_state *state)
{
	*(int64_t *)revision = state->modified.main;
	return WALK_STOP;
}

enum error txn_modified(struct view *view, struct bytes key, int64_t *revision)
{
	*revision = 0;
	return view_walk(view, (struct key_range){.key = key}, WALK_LIVE_KEYS, take_revision,
			 revision);
}

/* The key up to the end of its name in the directory, with the slash if one follows. */
static struct bytes entry_of(struct bytes prefix, struct bytes key)
{
	const size_t slash = prefix.size + bytes_find(bytes_after(key, prefix.size), '/');
	return bytes_of(key.data, slash < key.size ? slash + 1 : key.size);
}

struct proof_walk {
	const struct read_set *reads;
	struct bytes prefix;
	bool listed;
	struct buffer *keys;
};

static size_t take_proof(void *context, const struct key_state *state)
{
	const struct proof_walk *walk = context;
	if (ordered_map_find(&walk->reads->deleted, state->key) != NULL)
		return WALK_NEXT;
	byte_list_add(walk->keys, state->key);
	if (!walk->listed)
		return WALK_STOP;
	const struct bytes entry = entry_of(walk->prefix, state->key);
	return entry.size > walk->prefix.size && bytes_ends_with(entry, '/') ? entry.size
									     : WALK_NEXT;
}

enum error read_set_proof_keys(const struct read_set *reads, struct view *view, struct bytes prefix,
			       bool listed, struct buffer *keys)
{
	struct buffer end = {0};
	struct key_range range;
	buffer_clear(keys);
	enum error error = key_range_of_prefix(prefix, &end, &range);
	if (error == OK)
		error = view_walk(view, range, WALK_LIVE_KEYS, take_proof,
				  &(struct proof_walk){reads, prefix, listed, keys});
	buffer_free(&end);
	return error != OK ? error : buffer_status(keys);
}

struct validation {
	const struct read_set *reads;
	struct bytes root;
	struct view *then;
	struct view *now;
	struct buffer proofs_then;
	struct buffer proofs_now;
};

static enum error fail_conflict(const struct validation *validation, struct bytes key,
				const char *what)
{
	struct buffer path = {0};
	const bool has_path = path_of_key(validation->root, key, &path) && !path.failed;
	const enum error error = fail(
		ERR_CONFLICT, "%s was %s after revision %" PRId64 ", where it began",
		SHOWN(has_path ? buffer_bytes(&path) : key), what, view_revision(validation->then));
	buffer_free(&path);
	return error;
}

static enum error validate_key(const struct validation *validation, struct bytes key)
{
	int64_t then;
	int64_t now;
	TRY(txn_modified(validation->then, key, &then));
	TRY(txn_modified(validation->now, key, &now));
	if (then == now)
		return OK;
	return fail_conflict(validation, key,
			     then == 0	? "created"
			     : now == 0 ? "deleted"
					: "changed");
}

static enum error validate_prefix(struct validation *validation, struct bytes prefix, bool listed)
{
	TRY(read_set_proof_keys(validation->reads, validation->then, prefix, listed,
				&validation->proofs_then));
	TRY(read_set_proof_keys(validation->reads, validation->now, prefix, listed,
				&validation->proofs_now));
	struct bytes rest_then = buffer_bytes(&validation->proofs_then);
	struct bytes rest_now = buffer_bytes(&validation->proofs_now);
	for (;;) {
		struct bytes then = {0};
		struct bytes now = {0};
		const bool had = byte_list_next(&rest_then, &then);
		const bool has = byte_list_next(&rest_now, &now);
		if (had == has && (!had || !listed))
			return OK;
		const int order =
			had != has ? has - had
				   : bytes_compare(entry_of(prefix, then), entry_of(prefix, now));
		if (order != 0)
			return order < 0 ? fail_conflict(validation, then, "deleted")
					 : fail_conflict(validation, now, "created");
	}
}

static enum error validate_all(struct validation *validation)
{
	const struct ordered_map *map = &validation->reads->kinds;
	struct map_cursor cursor;
	for (const uint8_t *kinds = ordered_map_seek(map, BYTES(""), &cursor); kinds != NULL;
	     kinds = ordered_map_next(&cursor)) {
		const struct bytes key = ordered_map_key(map, kinds);
		const bool listed = read_kinds_have(kinds, READ_OF_LISTING);
		if (read_kinds_have(kinds, READ_OF_KEY))
			TRY(validate_key(validation, key));
		if (listed || read_kinds_have(kinds, READ_OF_DIRECTORY))
			TRY(validate_prefix(validation, key, listed));
	}
	return OK;
}

enum error read_set_validate(const struct read_set *reads, struct bytes root, struct view *then,
			     struct view *now)
{
	if (view_revision(then) == view_revision(now))
		return OK;
	struct validation validation = {.reads = reads, .root = root, .then = then, .now = now};
	const enum error error = validate_all(&validation);
	buffer_free(&validation.proofs_then);
	buffer_free(&validation.proofs_now);
	return error;
}
