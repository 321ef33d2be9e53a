/* Proves an LMDB file's structure sound before LMDB, which trusts it, follows any of it. */
#pragma once

#include <stdint.h>

#include "store/base/error.h"

#define LMDB_META_PAGES 2
#define CACHE_LINE UINT64_C(64)

/* Unless it is inlined, GCC takes a function that only prefetches to do nothing, and drops it. */
#define PREFETCHING static inline __attribute__((always_inline))

/* ERR_CORRUPT names the page and the table. Nothing may write to the file meanwhile. */
enum error lmdb_verify(int file, const char *name);
