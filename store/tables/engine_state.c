/* The engine's one row about the log: five big-endian numbers. */
#include "store/tables/engine_state.h"

#include <sys/random.h>

#include "store/disk/directory.h"
#include "store/disk/file.h"

#define STATE_KEY BYTES("log")
#define STATE_FIELDS 5
#define SEGMENT_USUAL (4 * MIB)
#define SEGMENT_SMALL (256 * KIB)
#define SEGMENT_SHARE_OF_DISK 32

struct state_source {
	change_source *next;
	void *context;
	uint8_t row[STATE_FIELDS][8];
	bool given;
};

enum error state_load(struct engine *engine, struct engine_state *state)
{
	struct buffer row = {0};
	enum error error = engine->get(engine, TABLE_STATE, STATE_KEY, &row);
	if (error == ERR_NOT_FOUND || (error == OK && row.size != STATE_FIELDS * sizeof(uint64_t)))
		error = fail(ERR_CORRUPT, "%s is damaged: it has no log position", FILE_ENGINE);
	if (error == OK)
		*state = (struct engine_state){be64_load(row.data),
					       be64_load(row.data + 8),
					       {be64_load(row.data + 16), be64_load(row.data + 24)},
					       be64_load(row.data + 32)};
	buffer_free(&row);
	return error;
}

static bool next_then_state(void *context, struct row_change *change)
{
	struct state_source *source = context;
	if (source->given)
		return false;
	if (source->next != NULL && source->next(source->context, change))
		return true;
	*change = (struct row_change){.table = TABLE_STATE,
				      .key = STATE_KEY,
				      .value = bytes_of(source->row, sizeof source->row)};
	source->given = true;
	return true;
}

enum error state_apply(struct engine *engine, const struct engine_state *state, change_source *next,
		       void *context)
{
	const uint64_t fields[STATE_FIELDS] = {state->log_id, state->generation,
					       state->chain.sequence, state->chain.checksum,
					       state->begun};
	struct state_source source = {.next = next, .context = context};
	for (size_t i = 0; i < STATE_FIELDS; i++)
		be64_store(source.row[i], fields[i]);
	return engine->apply(engine, next_then_state, &source);
}

static size_t pick_segment_size(int directory)
{
	const uint64_t share = file_disk_available(directory) / SEGMENT_SHARE_OF_DISK;
	size_t size = SEGMENT_USUAL;
	while (size > share && size > SEGMENT_SMALL)
		size /= 2;
	return size;
}

enum error state_create(struct engine *engine, int directory, size_t segment_size)
{
	struct log log = {.segment_size = segment_size};
	if (segment_size == 0)
		log.segment_size = pick_segment_size(directory);
	if (log.segment_size < LOG_SEGMENT_MIN || log.segment_size > LOG_SEGMENT_MAX ||
	    log.segment_size % LOG_SECTOR != 0)
		return fail(ERR_INVALID, "a log segment cannot have %zu bytes", segment_size);
	if (getrandom(&log.id, sizeof log.id, 0) != sizeof log.id)
		return fail_errno("cannot pick an id for the store");
	TRY(log_create(&log, directory));
	return state_apply(engine, &(struct engine_state){.log_id = log.id}, NULL, NULL);
}
