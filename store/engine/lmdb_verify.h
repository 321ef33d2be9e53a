/* Verifies the structure of a whole LMDB file. */
#pragma once

#include "store/base/error.h"

/* ERR_CORRUPT names the page and the table. Nothing may commit to the file meanwhile. */
enum error lmdb_verify(int file);
