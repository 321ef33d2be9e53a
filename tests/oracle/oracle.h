/*
 * Sends the same random operations to etcd and to a mount. Each side writes what it was answered
 * into a transcript, as lines in one form, and the two transcripts have to be equal.
 */
#pragma once

#include <stdio.h>

#include "fs/cli/kv/kv_client.h"

#define LEASES 6
#define REQUESTS_MAX 5

/* The random source, and what it has to know to hit something. */
struct dice {
	uint64_t state;
	int64_t revision;
	int64_t compacted;
	void **blocks; /* what the current operation has allocated */
	size_t block_count;
};

uint64_t roll(struct dice *dice, uint64_t sides);
int64_t roll_between(struct dice *dice, int64_t least, int64_t most);
int64_t roll_lease(struct dice *dice);
int64_t roll_revision(struct dice *dice); /* now and then a compacted or a future one */

/* These last until dice_release. */
ProtobufCBinaryData roll_value(struct dice *dice);
void roll_range(struct dice *dice, ProtobufCBinaryData *key, ProtobufCBinaryData *end);
Etcd__TxnRequest *roll_lone_request(struct dice *dice);
Etcd__TxnRequest *roll_txn(struct dice *dice);
void dice_release(struct dice *dice);

/* Appends a transaction as a user would type it for `revfs kv txn`. */
void spell_txn(const Etcd__TxnRequest *txn, struct buffer *out);

/* Appends the line of one piece. `request` is what a pair answers, or NULL. */
void transcribe(const Kv__Piece *piece, const Etcd__RangeRequest *request, int64_t count,
		struct buffer *out);

enum lease_call {
	LEASE_GRANT,
	LEASE_RENEW,
	LEASE_REVOKE,
	LEASE_DESCRIBE,
	LEASE_LIST,
	LEASE_CALL_COUNT,
};

#define LEASE_SECONDS 100000 /* so that none expires */
#define WATCHES 3

/* One of the two. A call that is refused returns the error, and its transcript does not count. */
struct side {
	const struct side_ops *ops;
	struct buffer transcript;
	int64_t revision; /* the last that a reply showed */
};

struct side_ops {
	/* `lone` if it is one request with no compare, to be sent as that. */
	enum error (*txn)(struct side *, const Etcd__TxnRequest *, bool lone);
	enum error (*lease)(struct side *, enum lease_call, int64_t id);
	enum error (*compact)(struct side *, int64_t revision);
	enum error (*hash)(struct side *, int64_t revision);
	/* As a program would save and read the file with the key `key`. */
	enum error (*save)(struct side *, const char *key, struct bytes value);
	enum error (*load)(struct side *, const char *key);
	enum error (*watch)(struct side *, size_t slot, const Etcd__WatchRequest__Create *);
	/* Reads a watch up to a revision that it has an event in, and ends it. */
	enum error (*drain)(struct side *, size_t slot, int64_t until, int64_t compacted);
	void (*close)(struct side *);
};

/* Each ends the program if it fails. */
struct side *etcd_side_open(const char *url);
struct side *mount_side_open(const char *mountpoint);
void must(enum error error);
void *allocate(size_t size);

/* Shared by the sides, so that both leave out the same. */
void transcribe_event(const Kv__Piece *piece, int64_t revision, int64_t compacted,
		      struct buffer *out);
void transcribe_leases(struct buffer *ids, struct buffer *out);
