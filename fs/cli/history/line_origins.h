/* Finding the revision that made each line of a file. */
#pragma once

#include "fs/cli/common/client.h"
#include "fs/history/action_report.h"

/* A revision that made some lines. */
struct origin {
	struct action_facts facts; /* `last` is the revision, or 0 for lines that are not saved */
	bool compacted;		   /* the lines may be older, since the history ends here */
	size_t program_size;
	uint8_t program[ACTION_PROGRAM_MAX];
	size_t host_size;
	uint8_t host[ACTION_HOST_MAX];
};

struct line_origins {
	struct buffer origins; /* an array of struct origin */
	size_t *of_line;       /* for each line, an index into that */
	size_t line_count;
};

/*
 * `text` is what the file at `path`, from the root, holds at the REV `revision`, with any unsaved
 * changes. Free `result` even after a failure.
 */
enum error line_origins_find(const char *mountpoint, struct bytes path, struct bytes revision,
			     struct bytes text, struct line_origins *result);
void line_origins_free(struct line_origins *result);
