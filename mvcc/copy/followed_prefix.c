/* Which prefix of a cluster a store is limited to. */
#include "mvcc/copy/followed_prefix.h"

#include "mvcc/etcd/replica/cluster.h"

enum error followed_prefix_find(struct mvcc *mvcc, bool *is_replica, struct buffer *prefix)
{
	TRY(cluster_followed_prefix(mvcc, is_replica, prefix));
	if (*is_replica)
		return OK;
	const enum error error =
		unversioned_get(mvcc, UNVERSIONED_CLUSTER, COPIED_PREFIX_NAME, prefix);
	return error == ERR_NOT_FOUND ? OK : error;
}
