/* A change's compares, with etcd's rules for missing keys. */
#include "mvcc/apply.h"

#define PIECE_SIZE 16384

struct trial {
	const struct reader *reader;
	const struct compare *compare;
	struct row row;
	bool any_key;
	bool holds;
	enum error error;
};

static bool relation_holds(enum compare_relation relation, int order)
{
	switch (relation) {
	case COMPARE_EQUAL:
		return order == 0;
	case COMPARE_GREATER:
		return order > 0;
	case COMPARE_LESS:
		return order < 0;
	case COMPARE_NOT_EQUAL:
		return order != 0;
	}
	return false;
}

static bool number_holds(const struct compare *compare, const struct key_version *version)
{
	const int64_t numbers[] = {
		[COMPARE_VERSION] = version->version,
		[COMPARE_CREATE] = version->create_revision,
		[COMPARE_MOD] = version->at.main,
		[COMPARE_LEASE] = version->lease,
	};
	const int64_t number = numbers[compare->target];
	return relation_holds(compare->relation,
			      (number > compare->number) - (number < compare->number));
}

/* Reads no more of the blob than `other` is long. */
static enum error order_blob(struct store *store, const struct value *value, struct bytes other,
			     int *order)
{
	struct content *content;
	TRY(content_open(store, value, &content));
	const uint64_t shared = value->size < other.size ? value->size : other.size;
	enum error error = OK;
	*order = 0;
	for (uint64_t offset = 0; offset < shared && *order == 0 && error == OK;
	     offset += PIECE_SIZE) {
		uint8_t piece[PIECE_SIZE];
		size_t got = 0;
		error = content_read(content, offset, piece,
				     shared - offset < PIECE_SIZE ? shared - offset : PIECE_SIZE,
				     &got);
		if (error == OK)
			*order = memcmp(piece, other.data + offset, got);
	}
	if (*order == 0)
		*order = (value->size > other.size) - (value->size < other.size);
	content_close(content);
	return error;
}

static enum error try_value(struct trial *trial, const struct visible_row *sight)
{
	TRY(reader_load(trial->reader, sight, &trial->row));
	const struct value *value = &trial->row.record.value;
	int order = 0;
	if (value->blob != 0)
		TRY(order_blob(trial->reader->mvcc->store, value, trial->compare->value, &order));
	else
		order = bytes_compare(bytes_of(value->data, value->size), trial->compare->value);
	trial->holds = relation_holds(trial->compare->relation, order);
	return OK;
}

static size_t try_key(void *context, const struct visible_row *sight)
{
	struct trial *trial = context;
	trial->any_key = true;
	if (trial->compare->target == COMPARE_VALUE)
		trial->error = try_value(trial, sight);
	else
		trial->holds = number_holds(trial->compare, &sight->version);
	return trial->holds && trial->error == OK ? WALK_NEXT : WALK_STOP;
}

enum error compares_hold(const struct reader *reader, const struct change *change, bool *hold)
{
	*hold = true;
	for (size_t i = 0; i < change->compare_count && *hold; i++) {
		const struct compare *compare = &change->compares[i];
		struct trial trial = {.reader = reader, .compare = compare};
		reader_walk(reader, compare->range, WALK_LIVE_KEYS, try_key, &trial);
		row_free(&trial.row);
		TRY(trial.error);
		*hold = trial.any_key ? trial.holds
				      : compare->target != COMPARE_VALUE &&
						number_holds(compare, &(struct key_version){0});
	}
	return OK;
}
