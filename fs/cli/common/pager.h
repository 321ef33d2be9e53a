/* Showing a long output a screen at a time. */
#pragma once

#include <sys/types.h>

#include "store/base/error.h"

/* Zero it first. */
struct pager {
	pid_t pid;	/* 0 while none runs */
	int outputs[2]; /* what stdout and stderr were before */
};

/*
 * If stdout is a terminal, starts $REVFS_PAGER, $PAGER or less, and sends it stdout and stderr. A
 * pager that is empty or not installed means none. When the user leaves the pager, the next write
 * ends the program with status 0. Ask isatty and cli_wants_colour before this.
 */
enum error pager_start(struct pager *pager);

/* For a long search: shows what was printed so far, and ends the program if the pager has ended. */
void pager_flush(const struct pager *pager);

/* Waits until the user leaves the pager. Does nothing if none runs. */
void pager_finish(struct pager *pager);
