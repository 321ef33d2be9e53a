/* Repairing the reference counts that earlier programs left too high. */
#include "store/refcount_repair.h"

#include "store/store_internal.h"
#include "store/tables/batch.h"

void store_count_blob_reference(struct store *store, uint64_t blob)
{
	blobs_count_reference(&store->blobs, blob);
}

enum error store_repair_refcounts(struct store *store)
{
	struct buffer *list = &store->blobs.empty_nodes;
	const struct reference *excess_counts = (const void *)list->data;
	/* A damaged row may hold the very reference that seems to be missing. */
	const size_t count =
		health_has(&store->health, ALARM_CORRUPT) ? 0 : list->size / sizeof *excess_counts;
	struct store_batch batch = {0};
	for (size_t i = 0; i < count; i++)
		if (excess_counts[i].change > 0)
			batch_refer(&batch, (struct reference){excess_counts[i].blob,
							       -excess_counts[i].change});
	enum error error = batch_status(&batch);
	if (error == OK && batch.references.size > 0)
		error = store_write(store, &batch, NULL);
	store_batch_free(&batch);
	buffer_free(list);
	/* A full store must still mount, and the repair can wait for the next mount. */
	return is_out_of_space(error) ? OK : error;
}
