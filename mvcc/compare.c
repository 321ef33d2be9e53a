/* A change's compares, with etcd's rules for missing keys. */
#include "mvcc/change_internal.h"

#define READ_SIZE 16384

struct evaluation {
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
	     offset += READ_SIZE) {
		uint8_t block[READ_SIZE];
		size_t got = 0;
		error = content_read(content, offset, block,
				     shared - offset < READ_SIZE ? shared - offset : READ_SIZE,
				     &got);
		if (error == OK)
			*order = memcmp(block, other.data + offset, got);
	}
	if (*order == 0)
		*order = (value->size > other.size) - (value->size < other.size);
	content_close(content);
	return error;
}

static enum error try_value(struct evaluation *evaluation, const struct visible_row *visible)
{
	TRY(reader_load(evaluation->reader, visible, &evaluation->row));
	const struct value *value = &evaluation->row.record.value;
	int order = 0;
	if (value->blob != 0)
		TRY(order_blob(evaluation->reader->mvcc->store, value, evaluation->compare->value,
			       &order));
	else
		order = bytes_compare(bytes_of(value->data, value->size),
				      evaluation->compare->value);
	evaluation->holds = relation_holds(evaluation->compare->relation, order);
	return OK;
}

static size_t try_key(void *context, const struct visible_row *visible)
{
	struct evaluation *evaluation = context;
	evaluation->any_key = true;
	if (evaluation->compare->target == COMPARE_VALUE)
		evaluation->error = try_value(evaluation, visible);
	else
		evaluation->holds = number_holds(evaluation->compare, &visible->version);
	return evaluation->holds && evaluation->error == OK ? WALK_NEXT : WALK_STOP;
}

enum error compares_hold(const struct reader *reader, const struct change *change, bool *hold)
{
	*hold = true;
	for (size_t i = 0; i < change->compare_count && *hold; i++) {
		const struct compare *compare = &change->compares[i];
		struct evaluation evaluation = {.reader = reader, .compare = compare};
		const enum error error =
			reader_walk(reader, compare->range, WALK_LIVE_KEYS, try_key, &evaluation);
		row_free(&evaluation.row);
		TRY(error);
		TRY(evaluation.error);
		*hold = evaluation.any_key
				? evaluation.holds
				: compare->target != COMPARE_VALUE &&
					  number_holds(compare, &(struct key_version){0});
	}
	return OK;
}
