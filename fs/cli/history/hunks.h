/* The hunks of a unified diff, from diff(1). */
#pragma once

#include "fs/cli/history/report.h"

enum error hunks_print(struct report *report, struct bytes before, struct bytes after);
