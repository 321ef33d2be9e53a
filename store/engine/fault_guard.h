/* Turns SIGBUS and SIGSEGV into an error when a mapped file is truncated or overwritten in use. */
#pragma once

#include "store/base/error.h"

/* Installs the signal handlers, unless they are in place. */
void fault_guard_install(void);

/*
 * Returns the result of `job`, or ERR_CORRUPT if it faults. A fault abandons the job by a longjmp,
 * so the job may hold a lock only around a job of its own, and must keep whatever needs freeing in
 * `context`. `name` is the name of the file, for the error message.
 */
enum error fault_guard_run(const char *name, enum error (*job)(void *context), void *context);

/* Abandons the thread's job as a fault would. Returns only if no job is running. */
void fault_guard_escape(void);
