/* Every verb. Add a new one to one of these arrays; a new array is listed in table.c too. */
#pragma once

#include "fs/commands/verb.h"

extern const struct verb action_verbs[];    /* history, undo, run */
extern const struct verb copy_verbs[];	    /* send, export-git */
extern const struct verb etcd_verbs[];	    /* export --etcd */
extern const struct verb history_verbs[];   /* tag, restore, and what log, diff and watch need */
extern const struct verb kv_verbs[];	    /* raw keys, leases and locks */
extern const struct verb retention_verbs[]; /* exclude and purge */
extern const struct verb store_verbs[];	    /* status, du, and those that look after the store */
extern const struct verb txn_verbs[];	    /* begin, commit, abort */

/* The verb with that name in any letter case, or NULL. */
const struct verb *verb_find(struct bytes name);

/* Appends the verbs that @ctl takes and that start with `prefix`, with commas between them. */
void verbs_of_ctl(struct bytes prefix, struct buffer *names);
