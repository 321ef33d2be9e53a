/* Telling what an undo did, or why it did nothing. Needs no lock. */
#pragma once

#include "fs/undo/choice.h"
#include "fs/undo/plan.h"
#include "fs/undo/undo.h"

/*
 * `revision` is the one that the plan became, or would, and `first` is 0 unless it was batched.
 * ERR_CONFLICT if the plan has conflicts.
 */
enum error undo_describe(const struct choice *choice, const struct undo_plan *plan, int64_t first,
			 int64_t revision, struct undo_result *result);
