/* The verb behind `revfs du`, and its reply. */
#pragma once

#include "fs/commands/verb.h"

/*
 * The reply is the store's size in use, and then a row for each entry of PATH and each tag, largest
 * first. A row is its current bytes, its bytes of history, its path, and a NUL. Numbers have eight
 * big-endian bytes.
 */
#define DU_NUMBER_SIZE sizeof(uint64_t)

enum error run_du(struct call *call);
