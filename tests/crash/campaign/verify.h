/* Holds a keyspace, a store or a mount against the model. A difference is ERR_WRONG. */
#pragma once

#include "mvcc/mvcc.h"
#include "tests/crash/campaign/model.h"

/*
 * Reads every file of every kept revision. With `refusals`, reads that report damage are counted
 * there and passed over.
 */
enum error verify_keyspace(struct mvcc *mvcc, const struct model *model,
			   const struct promises *promises, long *refusals);

/* `revfs check` as a function: a finding is ERR_CORRUPT. */
enum error verify_check(const char *path);

/*
 * Checks a store and verifies its keyspace without changing its files. Raises `promises` to what
 * it holds.
 */
enum error verify_store(const char *path, const struct model *model, struct promises *promises);

/* Reads the live tree through the mount whose root is open as `root`. */
enum error verify_mount(int root, const struct tree *tree);
