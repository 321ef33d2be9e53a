/* How a note lies in TABLE_UNVERSIONED. */
#pragma once

#include "mvcc/unversioned.h"

#define UNVERSIONED_NAME_MAX 255

struct unversioned_key {
	uint8_t data[1 + UNVERSIONED_NAME_MAX];
};

/* ERR_NAME_TOO_LONG if a note's name is. The other two take only notes that pass. */
enum error unversioned_check_all(const struct unversioned *notes, size_t count);
struct bytes unversioned_key(struct unversioned_key *key, enum unversioned_kind kind,
			     struct bytes name);
void unversioned_put_all(struct store_batch *batch, const struct unversioned *notes, size_t count);
