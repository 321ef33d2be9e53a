/* Opening and closing a keyspace, and what it says of itself. */
#include "mvcc/mvcc.h"

#include <malloc.h>
#include <stdlib.h>

#include "mvcc/load.h"
#include "mvcc/packing.h"
#include "store/packer.h"
#include "store/scrubber.h"

enum error mvcc_close(struct mvcc *mvcc)
{
	if (mvcc->store != NULL)
		store_stop_packer(mvcc->store);
	background_stop(mvcc);
	index_close(mvcc->index);
	const enum error error = mvcc->store != NULL ? store_close(mvcc->store) : OK;
	stage_free(&mvcc->stage);
	pins_free(&mvcc->pins);
	tag_table_free(&mvcc->tags);
	lease_table_free(&mvcc->leases);
	attachments_free(&mvcc->attachments);
	gaps_free(&mvcc->gaps);
	eras_free(&mvcc->eras);
	points_free(&mvcc->points);
	exclusions_free(&mvcc->exclusions);
	compaction_free(&mvcc->compaction);
	store_batch_free(&mvcc->batch);
	free(mvcc);
	return error;
}

enum error mvcc_open(const struct mvcc_config *config, struct mvcc **opened)
{
	struct mvcc *mvcc = malloc(sizeof *mvcc);
	if (mvcc == NULL)
		return ERR_NO_MEMORY;
	*mvcc = (struct mvcc){
		.read_only = config->read_only,
		.lock = PTHREAD_MUTEX_INITIALIZER,
	};
	pins_init(&mvcc->pins);
	tag_table_init(&mvcc->tags);
	lease_table_init(&mvcc->leases);
	gaps_init(&mvcc->gaps);
	points_init(&mvcc->points, config);
	compaction_init(&mvcc->compaction);
	background_init(&mvcc->background, config);
	observer_init(&mvcc->observer);

	struct store *store = NULL;
	enum error error = store_open(&config->store, &store);
	if (error == OK) {
		mvcc->store = store;
		mvcc->read_only |= !store_is_writable(store);
		error = keyspace_load(mvcc, config);
	}
	if (error == OK && !mvcc->read_only)
		error = background_start(mvcc);
	if (error == OK && store_is_writable(store) && !config->store.read_only)
		error = packing_start(mvcc);
	else if (error == OK && config->store.read_only)
		error = store_start_scrubber(store);
	if (error != OK) {
		(void)mvcc_close(mvcc);
		return error;
	}
	/* Building the index has left holes in the heap. */
	(void)malloc_trim(0);
	*opened = mvcc;
	return OK;
}

struct store *mvcc_store(struct mvcc *mvcc)
{
	return mvcc->store;
}

int64_t mvcc_revision(const struct mvcc *mvcc)
{
	return mvcc->revision;
}

int64_t mvcc_compact_revision(const struct mvcc *mvcc)
{
	return mvcc->compacted;
}

int64_t mvcc_durable_revision(const struct mvcc *mvcc)
{
	return mvcc->durable;
}

uint64_t mvcc_past_changes(const struct mvcc *mvcc)
{
	return mvcc->past_changes;
}

static void raise_durable(struct mvcc *mvcc, int64_t revision)
{
	int64_t known = mvcc->durable;
	while (known < revision && !atomic_compare_exchange_weak(&mvcc->durable, &known, revision))
		continue;
}

enum error mvcc_wait_durable(struct mvcc *mvcc, int64_t revision)
{
	if (revision <= mvcc->durable)
		return OK;
	keyspace_lock(mvcc);
	const int64_t latest = mvcc->head.revision;
	const uint64_t ticket = mvcc->ticket;
	keyspace_unlock(mvcc);
	if (revision > latest)
		return keyspace_fail_future(mvcc, revision);
	TRY(store_wait(mvcc->store, ticket));
	raise_durable(mvcc, latest);
	return OK;
}

enum error mvcc_sync(struct mvcc *mvcc)
{
	keyspace_lock(mvcc);
	const int64_t latest = mvcc->head.revision;
	keyspace_unlock(mvcc);
	TRY(store_wait(mvcc->store, EVERY_TICKET));
	raise_durable(mvcc, latest);
	return OK;
}

enum error mvcc_check_revision(struct mvcc *mvcc, int64_t revision)
{
	keyspace_lock(mvcc);
	const enum error error = keyspace_check_revision(mvcc, revision);
	keyspace_unlock(mvcc);
	return error;
}

void mvcc_observe(struct mvcc *mvcc, void (*changed)(void *context), void *context)
{
	observer_set(&mvcc->observer, changed, context);
}

void mvcc_status(struct mvcc *mvcc, struct mvcc_status *status)
{
	keyspace_lock(mvcc);
	*status = mvcc->counts;
	status->revision = mvcc->head.revision;
	status->compact_revision = mvcc->compacted;
	status->versions = (uint64_t)mvcc->head.rows;
	status->leases = (uint64_t)mvcc->head.leases;
	keyspace_unlock(mvcc);
}
