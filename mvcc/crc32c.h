/* CRC-32C, the Castagnoli polynomial. */
#pragma once

#include "store/base/bytes.h"

/* Extends the checksum of what came before, which is 0 for nothing. */
uint32_t crc32c_extend(uint32_t crc, struct bytes bytes);

/* The same, without the processor's instruction for it. */
uint32_t crc32c_extend_portably(uint32_t crc, struct bytes bytes);
