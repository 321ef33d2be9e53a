/* The passes that the packer runs over a keyspace's store, in their order. */
#include "mvcc/packing.h"

#include "mvcc/mvcc.h"
#include "store/packer.h"

enum error packing_start(struct mvcc *mvcc)
{
	return store_start_packer(mvcc_store(mvcc));
}
