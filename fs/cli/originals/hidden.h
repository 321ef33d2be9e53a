/* Whether a mount hides files that its user should know of. */
#pragma once

#include "store/base/buffer.h"

/*
 * Appends the warning for a mount of `store` over the directory `beneath`, whose path is
 * `mountpoint`, or nothing. Files that the store adopted count only once they have changed.
 */
void hidden_files_describe(int beneath, const char *mountpoint, const char *store,
			   struct bytes prefix, struct buffer *warning);
