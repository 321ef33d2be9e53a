/* The passes that the packer runs over a keyspace's store, in their order. */
#include "mvcc/packing.h"

#include "mvcc/mvcc.h"
#include "store/packer.h"
#include "store/record_packer.h"

static int64_t current_revision(void *mvcc)
{
	return mvcc_revision(mvcc);
}

enum error packing_start(struct mvcc *mvcc)
{
	TRY(store_add_record_pass(mvcc_store(mvcc), current_revision, mvcc));
	return store_start_packer(mvcc_store(mvcc));
}
