/* The note by which a store knows of the last stream that it received. */
#pragma once

#include "store/base/bytes.h"

#define RECEIPT_NAME BYTES("last")
#define RECEIPT_SIZE 16 /* the sender's ID, and the revision that the stream brought */
#define RECEIPT_REVISION_OFFSET 8
