/* What it means when a call ends without an answer. */
#pragma once

#include "mvcc/etcd/client/grpc.h"

/* Fails with etcd's own words. ERR_INTERRUPTED if the call may or may not have been applied. */
enum error refusal_of(const struct exchange *exchange);
