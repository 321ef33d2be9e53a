/* Resolving a REV for someone who will be shown its number. */
#include "fs/history/revision_lookup.h"

#include <inttypes.h>
#include <stdio.h>

#include "fs/runtime/syncer.h"
#include "mvcc/history.h"

enum error lookup_revision(struct fs *fs, const struct revision_spec *spec, int64_t *revision)
{
	const enum error error = revision_resolve(fs->mvcc, spec, revision);
	TRY(fs_make_durable(fs, error == OK ? *revision : mvcc_revision(fs->mvcc)));
	return error;
}

enum error lookup_diff_end(struct fs *fs, const struct revision_spec *spec, int64_t *revision)
{
	const enum error error = lookup_revision(fs, spec, revision);
	if (error != ERR_RANGE || spec->kind != REVISION_TIME)
		return error;
	/* Imported changes have no times, so any of them may have been made by then. */
	int64_t first_ms;
	TRY(history_time_of(fs->mvcc, 2, &first_ms));
	if (first_ms == 0 && mvcc_revision(fs->mvcc) > 1)
		return error;
	*revision = 1;
	return revision_check(fs->mvcc, *revision);
}

enum error absent_if_unknown(enum error error)
{
	const bool unknown = error == ERR_INVALID || error == ERR_RANGE || error == ERR_COMPACTED ||
			     error == ERR_FUTURE;
	return unknown ? ERR_NOT_FOUND : error;
}

enum error lookup_revision_link(struct virtual_node *directory, struct bytes name,
				const struct revision_spec *spec, struct node **node)
{
	int64_t revision;
	char target[32];
	TRY(absent_if_unknown(lookup_revision(directory->node.fs, spec, &revision)));
	(void)snprintf(target, sizeof target, "../@rev/%" PRId64, revision);
	return virtual_symlink(directory, name, bytes_of_string(target), node);
}
