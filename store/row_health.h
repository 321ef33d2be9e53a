/* Verifying a row of any table by its own checksums. */
#pragma once

#include "store/engine/table.h"
#include "store/record.h"

/*
 * `stored` is the value as it lies in the engine's file. RECORD_DAMAGED means that the row is of
 * that table and has the right key, and that some of its value is wrong.
 */
enum record_health row_health(enum table table, struct bytes key, struct bytes stored);

/* A row_judge. */
bool row_is_sound(enum table table, struct bytes key, struct bytes stored);
