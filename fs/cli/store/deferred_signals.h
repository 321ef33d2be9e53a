/* Lets a command that is told to end clean up first. */
#pragma once

#include <signal.h>
#include <stdbool.h>

/* Blocks the signals that would end the program. Setting the mask `before` lets them through. */
void defer_ending_signals(sigset_t *before);
bool ending_signal_is_pending(void);
