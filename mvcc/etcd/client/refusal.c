/* The errors that etcd names. */
#include "mvcc/etcd/client/refusal.h"

/*
 * gRPC's codes are too coarse, so etcd's own clients go by these words too. ERR_UNAVAILABLE is for
 * what was turned away unseen, and ERR_CONFLICT for a token that has to be renewed.
 */
static const struct {
	const char *words;
	enum error error;
} refusals[] = {
	{"no leader", ERR_UNAVAILABLE},
	{"too many requests", ERR_UNAVAILABLE},
	{"proposal dropped", ERR_UNAVAILABLE},
	{"not supported for learner", ERR_UNAVAILABLE},
	{"invalid auth token", ERR_CONFLICT},
	{"revision of auth store is old", ERR_CONFLICT},
	{"revision in header is old", ERR_CONFLICT},
	{"user name is empty", ERR_CONFLICT},
	{"authentication is not enabled", ERR_UNSUPPORTED},
	{"authentication failed", ERR_DENIED},
	{"permission denied", ERR_DENIED},
	{"user name not found", ERR_DENIED},
	{"too many operations", ERR_CROSS_DEVICE},
	{"request is too large", ERR_FILE_TOO_BIG},
	{"message larger than max", ERR_FILE_TOO_BIG},
	{"database space exceeded", ERR_NO_SPACE},
	{"has been compacted", ERR_COMPACTED},
	{"is a future revision", ERR_FUTURE},
	{"lease not found", ERR_NOT_FOUND},
	{"key not found", ERR_NOT_FOUND},
	{"lease already exists", ERR_EXISTS},
	{"too large lease TTL", ERR_RANGE},
	{"duplicate key", ERR_INVALID},
	{"key is not provided", ERR_INVALID},
	{"corrupt cluster", ERR_IO},
};

enum error refusal_of(const struct exchange *exchange)
{
	for (size_t i = 0; i < COUNT_OF(refusals); i++)
		if (strstr(exchange->reason, refusals[i].words) != NULL)
			return fail(refusals[i].error, "%s", exchange->reason);
	switch (exchange->status) {
	case GRPC_OK:
		return fail(ERR_INTERRUPTED, "it ended the call without an answer");
	case GRPC_CANCELLED:
	case GRPC_UNKNOWN:
	case GRPC_DEADLINE_EXCEEDED:
	case GRPC_INTERNAL:
	case GRPC_UNAVAILABLE:
		return fail(ERR_INTERRUPTED, "%s", exchange->reason);
	case GRPC_UNIMPLEMENTED:
		return fail(ERR_UNSUPPORTED, "%s", exchange->reason);
	default:
		return fail(ERR_IO, "%s", exchange->reason);
	}
}
