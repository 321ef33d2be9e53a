/* Finding what two values have in common without reading their bytes. */
#pragma once

#include "store/content.h"

/* Blobs share their bytes, and have their holes, in aligned blocks of this size. */
#define VALUE_BLOCK_SIZE 65536

/*
 * Sets `*size` to a number of bytes from `offset`, which starts a block, that both values keep in
 * the same pieces or both have as holes. It may reach past their ends. If it is 0, the bytes may
 * still be equal. The caller holds both values open.
 */
enum error values_shared_run(struct store *store, const struct value *a, const struct value *b,
			     uint64_t offset, uint64_t *size);
