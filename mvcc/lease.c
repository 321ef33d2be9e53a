/* Leases. The store keeps each one's TTL; deadlines live in memory alone. */
#include "mvcc/lease.h"

#include <inttypes.h>
#include <sys/random.h>

#include "mvcc/change_internal.h"
#include "store/base/clock.h"
#include "store/checked_row.h"

#define EXPIRY_INTERVAL_MS 20 /* each round looks at every lease */
#define EXPIRY_RETRY_MS 1000

struct lease {
	int64_t seconds;
	int64_t deadline_ms; /* on the steady clock */
	bool is_claimed;     /* it has been granted or renewed since the store was opened */
};

void lease_table_init(struct lease_table *leases)
{
	*leases = (struct lease_table){.by_id = ORDERED_MAP_OF(struct lease)};
}

void lease_table_free(struct lease_table *leases)
{
	ordered_map_free(&leases->by_id, NULL);
}

enum error lease_load_row(struct mvcc *mvcc, struct bytes key, struct bytes stored)
{
	struct lease *lease = ordered_map_add(&mvcc->leases.by_id, key);
	if (lease == NULL)
		return ERR_NO_MEMORY;
	if (!checked_row_read_numbers(TABLE_LEASES, key, stored, &lease->seconds, 1))
		return ERR_CORRUPT;
	lease->deadline_ms = clock_steady_ms() + lease->seconds * 1000;
	return OK;
}

void lease_note_received(struct mvcc *mvcc, int64_t revision)
{
	mvcc->leases.received = revision;
}

/* Ending such a lease could make a revision, after which the copy would take no more streams. */
static bool is_senders(const struct mvcc *mvcc, const struct lease *lease)
{
	return !lease->is_claimed && mvcc->leases.received == mvcc->head.revision;
}

int64_t lease_next_expiry_ms(const struct mvcc *mvcc)
{
	return mvcc->leases.next_expiry_ms;
}

static enum error list_keys(const struct mvcc *mvcc, int64_t id, struct buffer *keys)
{
	return attachments_list(&mvcc->attachments, mvcc->index, mvcc->head.revision, id, keys);
}

static int64_t id_of(const struct mvcc *mvcc, const struct lease *lease)
{
	return (int64_t)be64_load(ordered_map_key(&mvcc->leases.by_id, lease).data);
}

static enum error find(const struct mvcc *mvcc, int64_t id, struct lease **lease)
{
	struct number_key key;
	*lease = ordered_map_find(&mvcc->leases.by_id, number_key(&key, id));
	return *lease != NULL
		       ? OK
		       : fail(ERR_NOT_FOUND, "lease %016" PRIx64 " was not found", (uint64_t)id);
}

enum error lease_check_exists(const struct mvcc *mvcc, int64_t id)
{
	struct lease *lease;
	return find(mvcc, id, &lease);
}

static void describe(const struct mvcc *mvcc, const struct lease *lease, struct lease_info *info)
{
	const int64_t left_ms = lease->deadline_ms - clock_steady_ms();
	*info = (struct lease_info){id_of(mvcc, lease), lease->seconds,
				    left_ms > 0 ? left_ms / 1000 : 0};
	if (mvcc->read_only || is_senders(mvcc, lease))
		info->remaining_seconds = lease->seconds;
}

static void refresh(const struct mvcc *mvcc, struct lease *lease, struct lease_info *info)
{
	lease->deadline_ms = clock_steady_ms() + lease->seconds * 1000;
	lease->is_claimed = true;
	*info = (struct lease_info){id_of(mvcc, lease), lease->seconds, lease->seconds};
}

static enum error grant_locked(struct mvcc *mvcc, int64_t id, int64_t seconds,
			       struct lease_info *info)
{
	struct number_key key_memory;
	const struct bytes key = number_key(&key_memory, id);
	if (ordered_map_find(&mvcc->leases.by_id, key) != NULL)
		return fail(ERR_EXISTS, "lease %016" PRIx64 " exists already", (uint64_t)id);
	struct lease *lease = ordered_map_add(&mvcc->leases.by_id, key);
	if (lease == NULL)
		return ERR_NO_MEMORY;
	struct head head = mvcc->head;
	head.leases++;
	checked_row_put_numbers(&mvcc->batch, TABLE_LEASES, key, &seconds, 1);
	const enum error error = keyspace_write(mvcc, &head);
	if (error != OK) {
		ordered_map_remove(&mvcc->leases.by_id, lease);
		return error;
	}
	lease->seconds = seconds;
	refresh(mvcc, lease, info);
	if (lease->deadline_ms < mvcc->leases.next_expiry_ms) {
		mvcc->leases.next_expiry_ms = lease->deadline_ms;
		background_wake(mvcc);
	}
	return OK;
}

static enum error grant(struct mvcc *mvcc, int64_t id, int64_t seconds, struct lease_info *info)
{
	if (seconds > LEASE_SECONDS_MAX)
		return fail(ERR_RANGE, "a lease's TTL is at most %" PRId64 " seconds",
			    LEASE_SECONDS_MAX);
	while (id == 0) {
		if (getrandom(&id, sizeof id, 0) < 0)
			return fail_errno("cannot pick a lease's ID");
		id &= INT64_MAX;
	}
	keyspace_lock(mvcc);
	const enum error error = grant_locked(
		mvcc, id, seconds > LEASE_SECONDS_MIN ? seconds : LEASE_SECONDS_MIN, info);
	keyspace_unlock(mvcc);
	return error;
}

enum error lease_grant(struct mvcc *mvcc, int64_t id, int64_t seconds, struct lease_info *info)
{
	TRY(keyspace_check_writable(mvcc));
	if (mvcc->upstream != NULL)
		return mvcc->upstream->grant(mvcc->upstream, id, seconds, info);
	TRY(store_admit(mvcc->store, sizeof id + sizeof seconds));
	return grant(mvcc, id, seconds, info);
}

enum error replica_add_lease(struct mvcc *mvcc, int64_t id, int64_t seconds)
{
	struct lease_info info;
	return id != 0 ? grant(mvcc, id, seconds, &info)
		       : fail(ERR_INVALID, "a lease's ID cannot be 0");
}

enum error lease_renew(struct mvcc *mvcc, int64_t id, struct lease_info *info)
{
	TRY(keyspace_check_writable(mvcc));
	if (mvcc->upstream != NULL)
		return mvcc->upstream->renew(mvcc->upstream, id, info);
	struct lease *lease;
	keyspace_lock(mvcc);
	enum error error = find(mvcc, id, &lease);
	if (error == OK && lease->deadline_ms <= clock_steady_ms() && !is_senders(mvcc, lease))
		error = fail(ERR_NOT_FOUND, "lease %016" PRIx64 " has expired", (uint64_t)id);
	if (error == OK)
		refresh(mvcc, lease, info);
	keyspace_unlock(mvcc);
	return error;
}

static enum error revoke_locked(struct mvcc *mvcc, int64_t id, struct author author)
{
	struct lease *lease;
	struct buffer keys = {0};
	TRY(find(mvcc, id, &lease));
	enum error error = list_keys(mvcc, id, &keys);
	if (error == OK) {
		struct head head = mvcc->head;
		head.leases--;
		store_batch_delete(&mvcc->batch, TABLE_LEASES,
				   ordered_map_key(&mvcc->leases.by_id, lease));
		error = change_delete_keys(mvcc, (void *)keys.data,
					   keys.size / sizeof(struct bytes), author, head);
	}
	if (error == OK)
		ordered_map_remove(&mvcc->leases.by_id, lease);
	buffer_free(&keys);
	return error;
}

enum error lease_revoke(struct mvcc *mvcc, int64_t id, struct author author)
{
	TRY(keyspace_check_writable(mvcc));
	if (mvcc->upstream != NULL)
		return mvcc->upstream->revoke(mvcc->upstream, id);
	keyspace_lock(mvcc);
	const enum error error = revoke_locked(mvcc, id, author);
	keyspace_unlock(mvcc);
	if (error == OK)
		observer_notify(&mvcc->observer);
	return error;
}

enum error replica_remove_lease(struct mvcc *mvcc, int64_t id)
{
	keyspace_lock(mvcc);
	const enum error error = revoke_locked(mvcc, id, AUTHOR_NOBODY);
	keyspace_unlock(mvcc);
	return error;
}

/* The first lease that has run out, from an ID on. Lowers `*next_ms` to the others' deadlines. */
static const struct lease *next_expired(struct mvcc *mvcc, int64_t from, int64_t now_ms,
					int64_t *next_ms)
{
	struct number_key key;
	struct map_cursor cursor;
	struct lease *lease =
		ordered_map_seek(&mvcc->leases.by_id, number_key(&key, from), &cursor);
	for (; lease != NULL; lease = ordered_map_next(&cursor)) {
		if (lease->deadline_ms <= now_ms && !is_senders(mvcc, lease))
			break;
		if (lease->deadline_ms <= now_ms)
			lease->deadline_ms = now_ms + lease->seconds * 1000;
		if (lease->deadline_ms < *next_ms)
			*next_ms = lease->deadline_ms;
	}
	return lease;
}

enum error lease_expire(struct mvcc *mvcc)
{
	const int64_t now_ms = clock_steady_ms();
	int64_t *next_ms = &mvcc->leases.next_expiry_ms;
	enum error error = OK;
	keyspace_lock(mvcc);
	*next_ms = NEVER;
	for (int64_t id = 0; error == OK && mvcc->upstream == NULL;) {
		const struct lease *lease = next_expired(mvcc, id, now_ms, next_ms);
		if (lease == NULL)
			break;
		id = id_of(mvcc, lease);
		error = revoke_locked(mvcc, id, AUTHOR_NOBODY);
		keyspace_unlock(mvcc);
		if (error == OK)
			observer_notify(&mvcc->observer);
		keyspace_lock(mvcc);
	}
	if (error != OK)
		*next_ms = now_ms + EXPIRY_RETRY_MS;
	else if (*next_ms < now_ms + EXPIRY_INTERVAL_MS)
		*next_ms = now_ms + EXPIRY_INTERVAL_MS;
	keyspace_unlock(mvcc);
	return error;
}

enum error lease_describe(struct mvcc *mvcc, int64_t id, struct lease_info *info,
			  lease_key_visitor *visit, void *context)
{
	if (mvcc->upstream != NULL)
		return mvcc->upstream->describe(mvcc->upstream, id, info, visit, context);
	struct lease *lease;
	struct buffer keys = {0};
	keyspace_lock(mvcc);
	enum error error = find(mvcc, id, &lease);
	if (error == OK)
		describe(mvcc, lease, info);
	if (error == OK && visit != NULL) {
		error = list_keys(mvcc, id, &keys);
		for (size_t i = 0; error == OK && i < keys.size / sizeof(struct bytes); i++)
			visit(context, ((const struct bytes *)(void *)keys.data)[i]);
	}
	keyspace_unlock(mvcc);
	buffer_free(&keys);
	return error;
}

enum error lease_each(struct mvcc *mvcc, lease_visitor *visit, void *context)
{
	if (mvcc->upstream != NULL)
		return mvcc->upstream->each_lease(mvcc->upstream, visit, context);
	struct map_cursor cursor;
	keyspace_lock(mvcc);
	for (const struct lease *lease = ordered_map_seek(&mvcc->leases.by_id, BYTES(""), &cursor);
	     lease != NULL; lease = ordered_map_next(&cursor))
		visit(context, id_of(mvcc, lease));
	keyspace_unlock(mvcc);
	return OK;
}

void lease_each_attached(struct mvcc *mvcc, lease_visitor *visit, void *context)
{
	keyspace_lock(mvcc);
	attachments_each_lease(&mvcc->attachments, visit, context);
	keyspace_unlock(mvcc);
}
