/* The mount options that a directory's files need, and the line of fstab that has them. */
#pragma once

#include "fs/cli/adopt/intake.h"
#include "fs/cli/mount/mount_plan.h"

/*
 * Turns on those that the user has not decided. The mount gets no `suid`, `dev` or `exec` that the
 * file system of `beneath` lacks. Sets `*shuts_others_out` if --allow-other is needed and denied.
 */
enum error options_add_needed(struct mount_options *options, int beneath, struct needs needs,
			      bool *shuts_others_out);

/* Appends it, with its newline. */
void fstab_line(const struct mount_plan *plan, struct buffer *line);
