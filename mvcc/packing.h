/* The passes that the packer runs over a keyspace's store. */
#pragma once

#include "store/base/error.h"

struct mvcc;

/* Adds the passes and starts the packer. store_stop_packer undoes it, after a failure too. */
enum error packing_start(struct mvcc *mvcc);
