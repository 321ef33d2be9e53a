/* How an unversioned value lies in TABLE_UNVERSIONED. */
#pragma once

#include "mvcc/unversioned.h"

#define UNVERSIONED_NAME_MAX 255

struct unversioned_key {
	uint8_t data[1 + UNVERSIONED_NAME_MAX];
};

/* ERR_NAME_TOO_LONG if a name is too long. The two functions below need names that passed this. */
enum error unversioned_check_all(const struct unversioned *unversioned, size_t count);
struct bytes unversioned_key(struct unversioned_key *key, enum unversioned_kind kind,
			     struct bytes name);
void unversioned_put_all(struct store_batch *batch, const struct unversioned *unversioned,
			 size_t count);
