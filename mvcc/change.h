/* How the keyspace is changed: compares, then puts and deletes, applied as one revision. */
#pragma once

#include "mvcc/action.h"
#include "mvcc/unversioned.h"

enum compare_target {
	COMPARE_VERSION,
	COMPARE_CREATE,
	COMPARE_MOD,
	COMPARE_VALUE,
	COMPARE_LEASE,
};

enum compare_relation {
	COMPARE_EQUAL,
	COMPARE_GREATER,
	COMPARE_LESS,
	COMPARE_NOT_EQUAL,
};

/* As in etcd. It must hold for every key in the range. */
struct compare {
	struct key_range range;
	enum compare_target target;
	enum compare_relation relation;
	int64_t number;
	struct bytes value;
};

enum operation_kind {
	OPERATION_PUT,
	OPERATION_DELETE,
};

struct operation {
	struct key_range range; /* a put takes `range.key` alone */
	struct value value;	/* inline bytes of any size, or a blob */
	/*
	 * A mode of 0 makes a raw put, such as etcdctl's. The key then keeps the attributes that it
	 * has, with new times, except that it stops being a hard link, and that a special file
	 * becomes a regular one.
	 */
	struct file_attrs attrs;
	int64_t lease;	      /* ERR_NOT_FOUND if there is no such lease; 0 detaches */
	int64_t linked_since; /* as in a record; only for mvcc_apply on a local store */
	enum operation_kind kind;
	bool keep_lease; /* ignore `lease`, and keep the lease that the key has, if any */
};

/*
 * The new inode number of a key when a raw put breaks its hard link, or makes it a regular file.
 * `file_id` and `revision` are those of its previous version.
 */
static inline uint64_t file_id_after_raw_put(struct bytes key, uint64_t file_id, int64_t revision)
{
	return file_id_derive(key, file_id + ((uint64_t)revision << 32));
}

/* A key's attributes after a raw put. `attrs` and `revision` are those of its previous version. */
struct file_attrs attrs_after_raw_put(struct bytes key, struct file_attrs attrs, int64_t revision,
				      struct timespec now);

struct change {
	const struct compare *compares;
	size_t compare_count;
	const struct operation *operations; /* when all compares hold */
	size_t operation_count;
	const struct operation *otherwise; /* when one does not */
	size_t otherwise_count;
	/* Written with `operations`. A transaction's view keeps them until its commit. */
	const struct unversioned *unversioned;
	size_t unversioned_count;
	/*
	 * Unless it is 0, the change fails with ERR_CONFLICT if this is not the current revision.
	 * An upstream ignores it.
	 */
	int64_t expected_revision;
	struct author author;
	bool admitted; /* the space was claimed beforehand, so skip store_admit */
};

struct outcome {
	bool succeeded;	  /* the compares held */
	int64_t base;	  /* the revision that they saw */
	int64_t revision; /* `base` if nothing changed, else the next */
};

/*
 * Applies all of a change or none, and does not wait for the disk. Two puts of one key, or a put
 * inside a deleted range, are ERR_INVALID. With an upstream it blocks until the cluster has
 * decided and the replica has caught up.
 */
enum error mvcc_apply(struct mvcc *mvcc, const struct change *change, struct outcome *outcome);
