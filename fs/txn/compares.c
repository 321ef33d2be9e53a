/*
 * A transaction's reads as compares for a cluster. One compare over a range notices any key that
 * is created in it, but none that is deleted, so each key that has to be there takes its own.
 */
#include "fs/txn/compares.h"

#include "store/base/byte_list.h"

/* etcd's default limit, less one for the compare that the replica adds. */
#define COMPARES_MAX 127

struct absence {
	struct buffer end; /* owns the end of the range, if that needs memory */
	struct key_range range;
};

static enum error guard_presence(struct txn_compares *guards, struct bytes key, int64_t revision)
{
	int64_t *wanted = ordered_map_add(&guards->present, key);
	if (wanted == NULL)
		return ERR_NO_MEMORY;
	if (revision != 0)
		*wanted = revision;
	return OK;
}

static enum error guard_absence(struct txn_compares *guards, struct bytes key, bool as_prefix)
{
	struct absence *absence = ordered_map_add(&guards->absent, key);
	if (absence == NULL)
		return ERR_NO_MEMORY;
	key = ordered_map_key(&guards->absent, absence);
	if (as_prefix)
		return key_range_of_prefix(key, &absence->end, &absence->range);
	buffer_append(&absence->end, key);
	buffer_append_byte(&absence->end, 0);
	absence->range = (struct key_range){key, buffer_bytes(&absence->end)};
	return buffer_status(&absence->end);
}

static enum error guard_key(struct txn_compares *guards, struct view *view, struct bytes key)
{
	int64_t revision;
	TRY(txn_modified(view, key, &revision));
	return revision != 0 ? guard_presence(guards, key, revision)
			     : guard_absence(guards, key, false);
}

static enum error guard_prefix(struct txn_compares *guards, const struct read_set *reads,
			       struct view *view, struct bytes prefix, bool listed)
{
	struct buffer proofs = {0};
	enum error error = read_set_proof_keys(reads, view, prefix, listed, &proofs);
	if (error == OK && (listed || proofs.size == 0))
		error = guard_absence(guards, prefix, true);
	struct bytes rest = buffer_bytes(&proofs);
	for (struct bytes key; error == OK && byte_list_next(&rest, &key);)
		error = guard_presence(guards, key, 0);
	buffer_free(&proofs);
	return error;
}

static enum error collect(struct txn_compares *guards, const struct read_set *reads,
			  struct view *view)
{
	struct map_cursor cursor;
	for (const uint8_t *kinds = ordered_map_seek(&reads->kinds, BYTES(""), &cursor);
	     kinds != NULL; kinds = ordered_map_next(&cursor)) {
		const struct bytes key = ordered_map_key(&reads->kinds, kinds);
		const bool listed = read_kinds_have(kinds, READ_OF_LISTING);
		if (read_kinds_have(kinds, READ_OF_KEY))
			TRY(guard_key(guards, view, key));
		if (listed || read_kinds_have(kinds, READ_OF_DIRECTORY))
			TRY(guard_prefix(guards, reads, view, key, listed));
	}
	return OK;
}

/* Ranges either nest or lie apart. Returns how many compares it made. */
static size_t compare_absences(const struct txn_compares *guards, int64_t revision,
			       struct compare *compares)
{
	struct map_cursor cursor;
	size_t count = 0;
	for (const struct absence *absence = ordered_map_seek(&guards->absent, BYTES(""), &cursor);
	     absence != NULL; absence = ordered_map_next(&cursor))
		if (count == 0 || !key_range_holds(compares[count - 1].range, absence->range.key))
			compares[count++] = (struct compare){.range = absence->range,
							     .target = COMPARE_CREATE,
							     .relation = COMPARE_LESS,
							     .number = revision + 1};
	return count;
}

/* Merges neighbouring compares into ranges, until only `limit` are left. */
static size_t coarsen(struct compare *compares, size_t count, size_t limit)
{
	if (count <= limit)
		return count;
	for (size_t i = 0; i < limit; i++) {
		const struct bytes end = compares[(i + 1) * count / limit - 1].range.end;
		compares[i] = compares[i * count / limit];
		compares[i].range.end = end;
	}
	return limit;
}

enum error txn_compares_make(struct txn_compares *guards, const struct read_set *reads,
			     struct view *validated, struct change *change)
{
	*guards = (struct txn_compares){.present = ORDERED_MAP_OF(int64_t),
					.absent = ORDERED_MAP_OF(struct absence)};
	TRY(collect(guards, reads, validated));
	const size_t present = guards->present.count;
	struct compare *compares = buffer_extend(
		&guards->compares, (present + guards->absent.count) * sizeof *compares);
	if (compares == NULL)
		return ERR_NO_MEMORY;
	size_t count = compare_absences(guards, view_revision(validated), compares);
	count = coarsen(compares, count, present < COMPARES_MAX ? COMPARES_MAX - present : 1);

	struct map_cursor cursor;
	for (const int64_t *wanted = ordered_map_seek(&guards->present, BYTES(""), &cursor);
	     wanted != NULL; wanted = ordered_map_next(&cursor))
		compares[count++] =
			(struct compare){.range.key = ordered_map_key(&guards->present, wanted),
					 .target = COMPARE_MOD,
					 .relation = *wanted != 0 ? COMPARE_EQUAL : COMPARE_GREATER,
					 .number = *wanted};
	change->compares = compares;
	change->compare_count = count;
	return OK;
}

static void release_absence(void *item)
{
	buffer_free(&((struct absence *)item)->end);
}

void txn_compares_free(struct txn_compares *guards)
{
	ordered_map_free(&guards->present, NULL);
	ordered_map_free(&guards->absent, release_absence);
	buffer_free(&guards->compares);
}
