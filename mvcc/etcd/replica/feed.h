/*
 * The watch on the cluster. etcd sends up to a thousand revisions in one message, of any size, so
 * the feed takes it in pieces, and holds back only the revision that a piece ends in.
 */
#pragma once

#include "mvcc/etcd/replica/ingest.h"

/* Zero it first. */
struct feed {
	struct buffer responses; /* the pieces that `events` point into */
	struct buffer events;
	int64_t revision; /* the member's, when it sent the latest message */
	bool in_fragment;
	size_t unfinished_size; /* of the message that is arriving */
	bool wants_fragments;
};

/* Blocks. Watches from `revision` on. */
enum error feed_open(struct feed *feed, struct ingest *ingest, int64_t revision);

/* Blocks. Applies the revisions that `response` completes, and takes it over. */
enum error feed_take(struct feed *feed, struct ingest *ingest, Etcd__WatchResponse *response);

/* `reason` is the failure that ends the watch, or OK. The feed can be opened again. */
void feed_close(struct feed *feed, struct ingest *ingest, enum error reason);
