/* Printing a delta as a unified diff with git's headers, which `patch -p1` applies at the root. */
#pragma once

#include "fs/cli/history/report.h"

/*
 * Prints the patch of one delta. It fetches the two versions through `client`, which must have no
 * other call in progress.
 */
enum error patch_print(struct report *report, struct client *client,
		       const struct change_report *delta);
