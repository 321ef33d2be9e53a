/* Telling one store from another. */
#include "store/store_id.h"

#include "store/store_internal.h"

uint64_t store_id(const struct store *store)
{
	return store->tables.log.id;
}
