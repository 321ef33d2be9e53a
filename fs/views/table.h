/* Every @ entry and every verb. A new one is declared here and listed in table.c. */
#pragma once

#include "fs/views/command.h"
#include "fs/views/virtual.h"

extern const struct virtual_kind view_at;
extern const struct virtual_kind view_counter;
extern const struct virtual_kind view_ctl;
extern const struct virtual_kind view_diff;
extern const struct virtual_kind view_history;
extern const struct virtual_kind view_inline;
extern const struct virtual_kind view_lease;
extern const struct virtual_kind view_log;
extern const struct virtual_kind view_meta;
extern const struct virtual_kind view_metrics;
extern const struct virtual_kind view_rev;
extern const struct virtual_kind view_tag;
extern const struct virtual_kind view_txn;
extern const struct virtual_kind view_watch;

extern const struct verb history_verbs[]; /* tag, restore, and what log and diff need */
extern const struct verb kv_verbs[];	  /* raw keys, leases and locks */
extern const struct verb store_verbs[];	  /* status, compact, sync, defrag, hash, alarm, backup */
extern const struct verb txn_verbs[];	  /* commit, abort */
extern const struct verb watch_verbs[];

/* The verb with that name in any letter case, or NULL. */
const struct verb *verb_find(struct bytes name);

/* Appends the verbs that @ctl takes and that start with `prefix`, with commas between them. */
void verbs_of_ctl(struct bytes prefix, struct buffer *names);
