/* The packer's pass that gathers records into blocks, and moves their larger values into blobs. */
#pragma once

#include "store/store.h"

/* Returns the current revision. Records above it are staged, and stay as they are. */
typedef int64_t revision_source(void *context);

enum error store_add_record_pass(struct store *store, revision_source *current, void *context);
