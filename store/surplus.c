/* Mending the reference counts that earlier programs left too high. */
#include "store/surplus.h"

#include "store/parts.h"
#include "store/tables/batch.h"

void store_count_record(struct store *store, uint64_t blob)
{
	blobs_count_reference(&store->blobs, blob);
}

enum error store_mend_counts(struct store *store)
{
	struct buffer *list = &store->blobs.empty_pieces;
	const struct reference *surpluses = (const void *)list->data;
	/* A damaged row may hold the very reference that seems to be missing. */
	const size_t count =
		health_has(&store->health, ALARM_CORRUPT) ? 0 : list->size / sizeof *surpluses;
	struct store_batch batch = {0};
	for (size_t i = 0; i < count; i++)
		if (surpluses[i].change > 0)
			batch_refer(&batch,
				    (struct reference){surpluses[i].blob, -surpluses[i].change});
	enum error error = batch_status(&batch);
	if (error == OK && batch.references.size > 0)
		error = store_write(store, &batch, NULL);
	store_batch_free(&batch);
	buffer_free(list);
	/* A full store must mount, and the surplus does no harm until the next mount. */
	return is_out_of_space(error) ? OK : error;
}
