/* @diff/A..B: a line for each path that differs between two revisions. */
#include "fs/entries/table.h"
#include "fs/history/revision_lookup.h"
#include "fs/history/streams.h"

/*
 * The argument is the two revision numbers, so that "-1..latest" keeps the meaning that it had at
 * its lookup.
 */
static enum error open_lines(struct virtual_node *file, struct bytes request,
			     struct stream **stream)
{
	(void)request;
	int64_t ends[2];
	memcpy(ends, file->argument.data, sizeof ends);
	const struct diff_query query = {.before = ends[0], .after = ends[1]};
	return diff_stream_open(file->node.fs, &query, stream);
}

static const struct virtual_kind lines_kind = {.name = "@diff/A..B", .open_stream = open_lines};

static enum error look_up_range(struct virtual_node *directory, struct bytes name,
				struct node **node)
{
	struct fs *fs = directory->node.fs;
	struct revision_spec specs[2];
	int64_t ends[2];
	TRY(absent_if_unknown(revision_parse_range(name, specs)));
	for (size_t i = 0; i < 2; i++)
		TRY(absent_if_unknown(lookup_diff_end(fs, &specs[i], &ends[i])));
	return virtual_open(fs, &lines_kind, bytes_of(ends, sizeof ends), node);
}

const struct virtual_kind entry_diff = {.name = "@diff", .lookup = look_up_range};
