/* The thread that resizes the reserve, and that notices lost files while nothing is flushed. */
#include "store/base/clock.h"
#include "store/store_internal.h"

#define CHECK_EVERY_MS 1000

enum error store_check_files(struct store *store)
{
	if (store_is_in_memory(store) || !store->tables.writable)
		return OK;
	if (atomic_load(&store->health.lost))
		return health_check_writable(&store->health);
	TRY(file_watch_check(&store->file_watch));
	TRY(tables_check_files(&store->tables));
	return chunk_file_check_size(&store->blobs.chunks.file);
}

static void *run_monitor(void *context)
{
	struct store *store = context;
	int64_t due_ms = clock_steady_ms() + CHECK_EVERY_MS;
	while (!atomic_load(&store->closing)) {
		space_wait_for_resize_request(&store->space, due_ms);
		space_resize_reserve(&store->space);
		if (clock_steady_ms() >= due_ms) {
			(void)store_check_files(store);
			due_ms = clock_steady_ms() + CHECK_EVERY_MS;
		}
	}
	return NULL;
}

enum error store_start_monitor(struct store *store)
{
	if (store_is_in_memory(store))
		return OK;
	TRY(file_watch_start(&store->file_watch, &store->directory));
	return thread_start(&store->monitor, "revfs-monitor", run_monitor, store);
}

void store_stop_monitor(struct store *store)
{
	atomic_store(&store->closing, true);
	space_request_resize(&store->space);
	thread_join(&store->monitor);
}
