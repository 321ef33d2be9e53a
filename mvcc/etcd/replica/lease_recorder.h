/* The thread that asks the cluster for the TTL of each lease that a key has, and notes it. */
#pragma once

#include "mvcc/etcd/replica/follower.h"

struct lease_recorder;

/* Call it once the keyspace has its upstream. */
enum error lease_recorder_start(struct mvcc *mvcc, struct dialer *dialer, struct follower *follower,
				struct lease_recorder **recorder);

/* Interrupts the dialer and ends the thread. NULL is ignored. */
void lease_recorder_stop(struct lease_recorder *recorder);
