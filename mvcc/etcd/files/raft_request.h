/* The request in an entry of the log. */
#pragma once

#include "mvcc/etcd/files/member.pb-c.h"
#include "store/base/error.h"

/*
 * Free it with member__request__free_unpacked. A bare request to etcd's old store comes back as
 * the kind `v2`. ERR_CORRUPT if it does not decode.
 */
enum error raft_request_decode(const Member__Entry *entry, Member__Request **request);
