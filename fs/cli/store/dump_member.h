/* `revfs dump` of etcd's files. */
#pragma once

#include <stdbool.h>

#include "store/base/error.h"

/* Prints all that comes before any damage, and then fails. */
enum error dump_member(const char *path, bool json);
