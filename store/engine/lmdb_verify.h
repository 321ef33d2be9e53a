/* Verifies the structure of an LMDB file before LMDB, which trusts the file, is given it. */
#pragma once

#include "store/base/error.h"

#define LMDB_META_PAGES 2

/* ERR_CORRUPT names the page and the table. Nothing may write to the file meanwhile. */
enum error lmdb_verify(int file, const char *name);
