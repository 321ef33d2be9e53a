/* Every @ entry and every verb. A new one is declared here and listed in table.c. */
#pragma once

#include "fs/commands/command.h"
#include "fs/virtual/virtual.h"

extern const struct virtual_kind entry_at;
extern const struct virtual_kind entry_counter;
extern const struct virtual_kind entry_ctl;
extern const struct virtual_kind entry_diff;
extern const struct virtual_kind entry_history;
extern const struct virtual_kind entry_inline;
extern const struct virtual_kind entry_lease;
extern const struct virtual_kind entry_log;
extern const struct virtual_kind entry_meta;
extern const struct virtual_kind entry_metrics;
extern const struct virtual_kind entry_rev;
extern const struct virtual_kind entry_tag;
extern const struct virtual_kind entry_txn;
extern const struct virtual_kind entry_watch;

extern const struct verb history_verbs[]; /* tag, restore, and what log and diff need */
extern const struct verb kv_verbs[];	  /* raw keys, leases and locks */
extern const struct verb store_verbs[];	  /* status, compact, sync, defrag, hash, alarm, backup */
extern const struct verb txn_verbs[];	  /* commit, abort */
extern const struct verb watch_verbs[];

/* The verb with that name in any letter case, or NULL. */
const struct verb *verb_find(struct bytes name);

/* Appends the verbs that @ctl takes and that start with `prefix`, with commas between them. */
void verbs_of_ctl(struct bytes prefix, struct buffer *names);
