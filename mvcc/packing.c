/* The passes that the packer runs over a keyspace's store, in their order. */
#include "mvcc/packing.h"

#include "mvcc/index_pass.h"
#include "mvcc/mvcc.h"
#include "store/delta/content_pass.h"
#include "store/packer.h"
#include "store/record_packer.h"
#include "store/scrubber.h"

static int64_t current_revision(void *mvcc)
{
	return mvcc_revision(mvcc);
}

static struct history_bounds bounds_of(void *mvcc)
{
	return (struct history_bounds){mvcc_revision(mvcc), mvcc_compact_revision(mvcc)};
}

enum error packing_start(struct mvcc *mvcc)
{
	TRY(index_pass_add(mvcc));
	TRY(store_add_record_pass(mvcc_store(mvcc), current_revision, mvcc));
	TRY(content_pass_add(mvcc_store(mvcc), bounds_of, mvcc));
	TRY(store_add_scrub_pass(mvcc_store(mvcc)));
	return store_start_packer(mvcc_store(mvcc));
}
