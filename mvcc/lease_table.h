/* The leases in memory, and what the rest of the keyspace asks of lease.c. */
#pragma once

#include "mvcc/index/ordered_map.h"

#define LEASE_SECONDS_MIN 2
#define LEASE_SECONDS_MAX INT64_C(9000000000)

struct mvcc;

/* Private to lease.c. */
struct lease_table {
	struct ordered_map by_id;
	int64_t next_expiry_ms; /* on the steady clock; no lease expires sooner */
	int64_t received;	/* the revision that the last stream brought, or 0 */
};

void lease_table_init(struct lease_table *leases);
void lease_table_free(struct lease_table *leases);

/* For opening: takes a row of TABLE_LEASES, and starts its TTL. ERR_CORRUPT if it is damaged. */
enum error lease_load_row(struct mvcc *mvcc, struct bytes key, struct bytes stored);
/*
 * For opening a copy. Its leases are the sender's to end, so they start over instead of running out
 * for as long as the store stays at `revision`, unless somebody renews them here.
 */
void lease_note_received(struct mvcc *mvcc, int64_t revision);

/* ERR_NOT_FOUND if there is no such lease. Needs the keyspace's lock. */
enum error lease_check_exists(const struct mvcc *mvcc, int64_t id);
/* When to call lease_expire next, on the steady clock, or NEVER. Needs the keyspace's lock. */
int64_t lease_next_expiry_ms(const struct mvcc *mvcc);
/* Revokes the leases that have expired. Takes the keyspace's lock itself. */
enum error lease_expire(struct mvcc *mvcc);
