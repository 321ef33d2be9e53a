/* The first half of `eject`: from a mount, or from none, to a bare directory with a marker. */
#pragma once

#include "fs/cli/adopt/eject_marker.h"

/*
 * Finds what is to be ejected at `directory`, which comes from path_resolve, and unmounts it.
 * `*opened` is then the directory. Close it even after a failure.
 */
enum error leave_mount(const char *directory, struct eject_job *job, int *opened);
