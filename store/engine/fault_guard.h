/* Turns a fault in a mapped file, cut or overwritten while it is open, into an error. */
#pragma once

#include "store/base/error.h"

/* Installs the signal handlers, unless they are in place. */
void fault_guard_install(void);

/*
 * Yields what `job` does, or ERR_CORRUPT if it faults. The job is then left where it stood, so it
 * must take no lock, and keep what needs freeing in `context`. `name` is the file's.
 */
enum error fault_guard_run(const char *name, enum error (*job)(void *context), void *context);

/* Leaves the thread's job as a fault would. Returns only if there is none. */
void fault_guard_escape(void);
