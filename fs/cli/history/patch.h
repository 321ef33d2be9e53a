/* Printing a delta as a unified diff with git's headers, which `patch -p1` applies at the root. */
#pragma once

#include "fs/cli/history/names.h"
#include "fs/cli/history/report.h"
#include "fs/history/action_report.h"

/*
 * Prints the patch of one delta. It fetches the two versions through `client`, which must have no
 * other call in progress.
 */
enum error patch_print(struct report *report, struct client *client,
		       const struct change_report *delta);

/* The same for one change of an action. It also shows renames, owners and directories. */
enum error patch_print_net(struct report *report, struct client *client, struct id_names *names,
			   const struct action_report *change);
