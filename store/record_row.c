/* The records in one row of TABLE_REVISIONS. */
#include "store/record_row.h"

#include "store/record_block.h"

bool record_row_place(struct bytes key, struct revision *last, bool *packed)
{
	bool tombstone;
	*packed = block_key_parse(key, last);
	return *packed || row_key_parse(key, last, &tombstone);
}

static bool visit_loose(struct row_visit *visit, struct bytes key, struct bytes stored)
{
	if (!visit->peek) {
		const enum error error = record_decode(key, stored, &visit->row);
		if (error == OK)
			return visit->visit(visit->context, RECORD_SOUND, &visit->row.record);
		if (error != ERR_CORRUPT) {
			visit->error = error;
			return false;
		}
	}
	struct record peeked;
	const enum record_health health = record_peek(key, stored, &peeked);
	if (visit->peek && health == RECORD_SOUND)
		return visit->visit(visit->context, health, &peeked);
	const bool lost = health == RECORD_LOST;
	struct record known = {.key = lost ? (struct bytes){0} : peeked.key};
	if (!row_key_parse(key, &known.at, &known.tombstone))
		known.at = (struct revision){0};
	return visit->visit(visit->context, lost ? RECORD_LOST : RECORD_DAMAGED, &known);
}

static bool visit_lost_block(const struct row_visit *visit, const struct block_reader *reader)
{
	return visit->visit(visit->context, RECORD_LOST, &(struct record){.at = reader->last});
}

static bool visit_forwards(struct row_visit *visit, struct block_reader *reader)
{
	while (block_reader_next(reader)) {
		if (revision_compare(reader->state.at, visit->from) < 0)
			continue;
		struct record record;
		block_reader_record(reader, &record);
		record.key = block_reader_key(reader, reader->count - 1, visit->row.memory.data);
		if (!visit->visit(visit->context, reader->health, &record))
			return false;
	}
	return reader->health != RECORD_LOST || visit_lost_block(visit, reader);
}

struct decoded {
	struct record record;
	enum record_health health;
};

static bool visit_backwards(struct row_visit *visit, struct block_reader *reader)
{
	buffer_clear(&visit->records);
	while (block_reader_next(reader) && revision_compare(reader->state.at, visit->from) <= 0) {
		struct decoded *decoded = buffer_extend(&visit->records, sizeof *decoded);
		if (decoded == NULL) {
			visit->error = ERR_NO_MEMORY;
			return false;
		}
		block_reader_record(reader, &decoded->record);
		decoded->health = reader->health;
	}
	if (reader->health == RECORD_LOST && !visit_lost_block(visit, reader))
		return false;
	struct decoded *all = (void *)visit->records.data;
	for (size_t i = visit->records.size / sizeof *all; i-- > 0;) {
		all[i].record.key = block_reader_key(reader, i, visit->row.memory.data);
		if (!visit->visit(visit->context, all[i].health, &all[i].record))
			return false;
	}
	return true;
}

bool record_row_visit(void *context, struct bytes key, struct bytes stored)
{
	struct row_visit *visit = context;
	struct block_reader reader;
	if (!block_key_parse(key, &reader.last))
		return visit_loose(visit, key, stored);
	if (!block_reader_open(&reader, key, stored))
		return visit_lost_block(visit, &reader);
	buffer_clear(&visit->row.memory);
	if (buffer_extend(&visit->row.memory, stored.size) == NULL) {
		visit->error = ERR_NO_MEMORY;
		return false;
	}
	return visit->direction == FORWARD ? visit_forwards(visit, &reader)
					   : visit_backwards(visit, &reader);
}

void row_visit_free(struct row_visit *visit)
{
	row_free(&visit->row);
	buffer_free(&visit->records);
}

static bool require_sound(void *context, enum record_health health, const struct record *record)
{
	enum error *error = context;
	*error = health == RECORD_SOUND ? OK : record_fail_damaged(record->at);
	return *error == OK;
}

enum error record_row_verify(struct bytes key, struct bytes stored)
{
	enum error damage = OK;
	struct row_visit visit = {.visit = require_sound, .context = &damage};
	(void)record_row_visit(&visit, key, stored);
	row_visit_free(&visit);
	return visit.error != OK ? visit.error : damage;
}
