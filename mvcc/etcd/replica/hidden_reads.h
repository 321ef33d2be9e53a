/*
 * A watch of a prefix does not bring the hidden keys, and a second watch would deliver them at some
 * other moment. So they are read, as of each event's revision, and many to a round trip.
 */
#pragma once

#include "mvcc/etcd/replica/ingest.h"

#define HIDDEN_READS_MAX 64 /* in one request */

/* The hidden keys that go with one event. Either may be NULL. */
struct hidden_pairs {
	const Etcd__KeyValue *side;
	const Etcd__KeyValue *receipt; /* only with the first event of a revision */
};

/* Zero it first. It can be filled many times. */
struct hidden_reads {
	struct buffer replies;
	struct buffer pairs;
};

/* Blocks. `*pairs` has one entry for each event, and lasts until the next call. */
enum error hidden_reads_fetch(struct hidden_reads *reads, struct ingest *ingest,
			      Etcd__Event *const *events, size_t count,
			      const struct hidden_pairs **pairs);
void hidden_reads_free(struct hidden_reads *reads);
