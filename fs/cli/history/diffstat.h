/* The lines of --stat, as git prints them: each path with its changed lines, and then the sums. */
#pragma once

#include "fs/cli/history/change_spool.h"
#include "fs/cli/history/report.h"

/* It fetches the versions through `client`, which must have no other call in progress. */
enum error diffstat_print(struct report *report, struct client *client,
			  struct change_spool *changes);
