/* It runs beside the follower, so that no event waits for a round trip. */
#include "mvcc/etcd/replica/lease_recorder.h"

#include <stdlib.h>

#include "mvcc/etcd/schema/lease_note.h"
#include "mvcc/index/ordered_map.h"
#include "mvcc/replica.h"
#include "store/base/thread.h"

#define ROUND_MS 100
#define RETRY_MS 5000

struct lease_recorder {
	struct mvcc *mvcc;
	struct dialer *dialer;
	struct follower *follower;
	struct thread thread;
	struct ordered_map known; /* by ID, of int64_t: the last revision at which a key had it */
	struct buffer ids;	  /* of int64_t */
	int64_t revision;	  /* as of the last round that succeeded */
	int64_t compacted;
};

static void list_id(void *ids, int64_t id)
{
	buffer_append(ids, bytes_of(&id, sizeof id));
}

static enum error ask_and_note(struct mvcc *mvcc, int64_t id)
{
	struct lease_info info;
	const enum error error = lease_describe(mvcc, id, &info, NULL, NULL);
	if (error != OK)
		return error == ERR_NOT_FOUND ? OK : error;
	return lease_note_save(mvcc, id, info.granted_seconds);
}

/* Marks those in `recorder->ids` as in use at `revision`. */
static enum error take_ids(struct lease_recorder *recorder, int64_t revision, bool are_noted)
{
	TRY(buffer_status(&recorder->ids));
	const int64_t *ids = (const void *)recorder->ids.data;
	for (size_t i = 0; i < recorder->ids.size / sizeof *ids; i++) {
		struct number_key memory;
		const struct bytes key = number_key(&memory, ids[i]);
		if (!are_noted && ordered_map_find(&recorder->known, key) == NULL)
			TRY(ask_and_note(recorder->mvcc, ids[i]));
		int64_t *used = ordered_map_add(&recorder->known, key);
		if (used == NULL)
			return ERR_NO_MEMORY;
		*used = revision;
	}
	return OK;
}

static enum error forget_compacted(struct lease_recorder *recorder, int64_t compacted)
{
	struct map_cursor cursor;
	buffer_clear(&recorder->ids);
	for (const int64_t *used = ordered_map_seek(&recorder->known, BYTES(""), &cursor);
	     used != NULL; used = ordered_map_next(&cursor))
		if (*used < compacted)
			list_id(&recorder->ids,
				(int64_t)be64_load(ordered_map_key(&recorder->known, used).data));
	TRY(buffer_status(&recorder->ids));
	const int64_t *ids = (const void *)recorder->ids.data;
	for (size_t i = 0; i < recorder->ids.size / sizeof *ids; i++) {
		struct number_key key;
		TRY(lease_note_erase(recorder->mvcc, ids[i]));
		ordered_map_remove(&recorder->known,
				   ordered_map_find(&recorder->known, number_key(&key, ids[i])));
	}
	recorder->compacted = compacted;
	return OK;
}

static enum error run_round(struct lease_recorder *recorder)
{
	struct follower_health health;
	const int64_t compacted = mvcc_compact_revision(recorder->mvcc);
	const int64_t revision = mvcc_revision(recorder->mvcc);
	if (revision == recorder->revision && compacted == recorder->compacted)
		return OK;
	follower_health(recorder->follower, &health);
	if (!health.current)
		return OK;
	if (recorder->revision == 0) {
		buffer_clear(&recorder->ids);
		TRY(lease_note_each(recorder->mvcc, list_id, &recorder->ids));
		TRY(take_ids(recorder, revision, true));
	}
	buffer_clear(&recorder->ids);
	lease_each_attached(recorder->mvcc, list_id, &recorder->ids);
	TRY(take_ids(recorder, revision, false));
	recorder->revision = revision;
	return compacted != recorder->compacted ? forget_compacted(recorder, compacted) : OK;
}

/* After a failure the round is repeated. An export says which TTLs it lacks. */
static void *record(void *context)
{
	struct lease_recorder *recorder = context;
	while (dialer_pause(recorder->dialer, run_round(recorder) == OK ? ROUND_MS : RETRY_MS))
		continue;
	return NULL;
}

enum error lease_recorder_start(struct mvcc *mvcc, struct dialer *dialer, struct follower *follower,
				struct lease_recorder **recorder)
{
	*recorder = malloc(sizeof **recorder);
	if (*recorder == NULL)
		return ERR_NO_MEMORY;
	**recorder = (struct lease_recorder){.mvcc = mvcc,
					     .dialer = dialer,
					     .follower = follower,
					     .known = ORDERED_MAP_OF(int64_t)};
	return thread_start(&(*recorder)->thread, "leases", record, *recorder);
}

void lease_recorder_stop(struct lease_recorder *recorder)
{
	if (recorder == NULL)
		return;
	dialer_interrupt(recorder->dialer);
	thread_join(&recorder->thread);
	ordered_map_free(&recorder->known, NULL);
	buffer_free(&recorder->ids);
	free(recorder);
}
