/* Every @ entry. A new one is declared here and listed in table.c. */
#pragma once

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

/* What the entry's `start` callback made for this mount. `entry` must be one of those above. */
void *entry_state(struct fs *fs, const struct virtual_kind *entry);
