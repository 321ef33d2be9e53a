/*
 * One round: a new store, and a plain directory that says what its mount must show. The round's
 * process works in a directory of its own, which holds `plain`, `mnt` and `disk/store`.
 */
#pragma once

#include "tests/model/compare.h"
#include "tests/model/dice.h"
#include "tests/model/journal.h"
#include "tests/model/shell.h"

#define SNAPSHOTS_MAX 6

/* The classes of operation that can be left out. main.c describes them. */
enum feature {
	FEATURE_MAPS,
	FEATURE_LINKS,
	FEATURE_HOLES,
	FEATURE_COMMITS,
	FEATURE_RESTORES,
	FEATURE_RAW,
	FEATURE_LEASES,
	FEATURE_EXPIRY,
	FEATURE_QUOTA,
	FEATURE_DISK,
	FEATURE_REMOUNTS,
	FEATURE_COMPACTIONS,
	FEATURE_OPEN,
	FEATURE_UNSAVED,
	FEATURE_COUNT,
};

struct options {
	uint32_t seed;
	uint32_t steps;
	unsigned features; /* a BIT for each enum feature */
	unsigned fields;   /* a BIT for each field of stat that must hold still */
	const char *etcd;  /* URLs, or NULL */
	bool thinned;	   /* each round leaves out some more features, by chance */
	bool verbose;
};

/* A revision, whose tree is kept in the plain directory copy-REVISION. */
struct snapshot {
	int64_t revision;
	struct image image; /* of the live tree, at the time */
	uint64_t lease;	    /* the lease that some of its keys had, or 0 */
};

struct model {
	struct options options;
	struct dice dice;
	struct shell shell;
	struct shell atomic_shell; /* for `revfs atomic`, during which other commands run */
	struct pair live;
	char prefix[64];       /* of the mount's keys */
	uint32_t check_period; /* checks warm the caches, so some rounds make few */
	uint64_t quota;	       /* 0 for none */
	bool disk_is_full;
	uint64_t lease; /* 0 for none */
	int64_t compacted;
	struct snapshot snapshots[SNAPSHOTS_MAX]; /* oldest first */
	size_t snapshot_count;
};

static inline bool model_has(const struct model *model, enum feature feature)
{
	return (model->options.features & BIT(feature)) != 0;
}

/* Whether a change may be refused for want of space. */
static inline bool model_is_full(const struct model *model)
{
	return model->quota != 0 || model->disk_is_full;
}

/* round.c: returns if the round passes. */
void round_run(const struct options *options);

/* choose.c: random calls and paths, which favour the files that exist and those that are open. */
struct call choose_call(struct model *model, const struct side *plain);
void choose_path(struct model *model, const struct side *plain, char path[PATH_SIZE]);
struct bytes choose_data(struct model *model);

/* The size of a huge hole, once in `odds` times, and else 0. */
off_t choose_hole(struct model *model, uint32_t odds);

/* step.c: makes a call on both sides, and returns the result that they must share. */
long step_call(struct model *model, struct pair *pair, struct call *call);
bool is_stale(const struct side *plain, const struct call *call, long result);
void step_random_call(struct model *model);
void step_rewrite(struct model *model);
void step_many_links(struct model *model);
void step_compare(struct model *model);
void save_slot(struct model *model, size_t index);
void save_open_files(struct model *model);
void close_open_files(struct model *model);

/* txn.c, snapshot.c, restore.c, raw.c and lease.c */
void step_transaction(struct model *model);
void step_snapshot(struct model *model);
void step_compare_snapshot(struct model *model);
void step_compact(struct model *model);
void step_defrag(struct model *model);
void compare_snapshots(struct model *model);
void snapshot_open_copy(const struct snapshot *snapshot, struct side *copy);
void step_restore(struct model *model);
void step_undo_removal(struct model *model);
void step_raw(struct model *model);
void step_lease(struct model *model);
void step_expiry(struct model *model);

/* Puts a random key under `lease`. False if none was put. */
bool raw_put_leased(struct model *model, uint64_t lease, bool expiring, char path[PATH_SIZE]);
bool lease_has_keys(struct model *model);

/* space.c */
void disk_create(struct model *model);
void step_quota(struct model *model);
void step_disk(struct model *model);
bool is_refusal(const struct model *model, long result);
bool command_was_refused(const struct model *model, const struct shell *shell);

/* full_map.c: a store through a map when there may be no free space for it, and its writeback. */
void store_when_full(struct model *model, struct call *call);

/* mounting.c */
void mount_store(struct model *model);
void unmount_store(struct model *model);
void check_store(struct model *model);
void step_remount(struct model *model);
void remount_with_quota(struct model *model, uint64_t quota);
int64_t current_revision(void);
uint64_t status_number(const char *name);

/* Writes a line to @ctl. Returns 0 or a negative errno. */
__attribute__((format(printf, 1, 2))) long control(const char *format, ...);
