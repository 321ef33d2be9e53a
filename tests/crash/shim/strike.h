/* Inside the preloaded library: its orders, and whether the present call is the one to fail. */
#pragma once

#include "tests/crash/shim/shim.h"

/* NULL until the library is initialised, or if it has none. */
const struct orders *shim_orders(void);

/* Counts a call on the device. If it is to fail, sets errno and returns true. `fd` may be -1. */
bool strike_io(const char *call, int fd);

/* The path of an open file; empty if it cannot be told. */
void name_descriptor(int fd, char path[PATH_MAX]);
