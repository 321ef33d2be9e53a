/* The thread that resizes the reserve, and that notices lost files while nothing is flushed. */
#include "store/base/clock.h"
#include "store/parts.h"

#define CHECK_EVERY_MS 1000

enum error store_check_files(struct store *store)
{
	if (store_is_in_memory(store) || !store->tables.writable)
		return OK;
	if (atomic_load(&store->health.lost))
		return health_check_writable(&store->health);
	TRY(presence_check(&store->presence));
	TRY(tables_check_files(&store->tables));
	return chunk_file_check_size(&store->blobs.pack.chunks);
}

static void *run_keeper(void *context)
{
	struct store *store = context;
	int64_t due_ms = clock_steady_ms() + CHECK_EVERY_MS;
	while (!atomic_load(&store->closing)) {
		space_await_tending(&store->space, due_ms);
		space_tend(&store->space);
		if (clock_steady_ms() >= due_ms) {
			(void)store_check_files(store);
			due_ms = clock_steady_ms() + CHECK_EVERY_MS;
		}
	}
	return NULL;
}

enum error store_start_keeper(struct store *store)
{
	if (store_is_in_memory(store))
		return OK;
	TRY(presence_watch(&store->presence, &store->directory));
	return thread_start(&store->keeper, "revfs-keep", run_keeper, store);
}

void store_stop_keeper(struct store *store)
{
	atomic_store(&store->closing, true);
	space_wake_tender(&store->space);
	thread_join(&store->keeper);
}
