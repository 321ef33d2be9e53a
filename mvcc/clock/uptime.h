/* The time since the boot, which no setting of the wall clock moves. */
#pragma once

#include <stdint.h>

/*
 * A preloaded library such as libfaketime shifts CLOCK_BOOTTIME along with the wall clock. A shift
 * of up to CLOCK_PAUSE_MAX_MS passes for time, as it does on the wall clock. A larger one is
 * ignored.
 */
int64_t uptime_now_ms(void);
