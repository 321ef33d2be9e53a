/* Verifies what lies below the records. */
#include "store/inspect.h"

#include <inttypes.h>
#include <stdlib.h>

#include "store/blob/chunk_reader.h"
#include "store/store_internal.h"
#include "store/tables/batch.h"

#define STEP_BYTES (64 * KIB)

struct checker {
	struct store *store;
	const struct damage_reporter *reporter;
	const struct progress *progress;
	uint64_t done;
	uint64_t total;
	struct store_batch rows; /* of one step, checked once the store is unlocked */
	enum table table;
	struct buffer next_key;	  /* empty at the end of the table */
	struct buffer counts;	  /* a struct reference for each node, in the order of ids */
	struct buffer empty;	  /* a byte for each of those: whether it has no chunks */
	struct buffer references; /* a struct reference for each child and each base */
};

/* Reports damage and goes on. Other failures end the check. */
static enum error report_damage(const struct checker *checker, enum error error)
{
	if (error != ERR_CORRUPT)
		return error;
	checker->reporter->report(checker->reporter->context, error_message(error));
	return OK;
}

static void remember(struct buffer *list, uint64_t id, int64_t change)
{
	buffer_append(list, bytes_of(&(struct reference){id, change}, sizeof(struct reference)));
}

static enum error check_node(struct checker *checker, struct bytes key, struct bytes row)
{
	if (blob_key_is_part(key) ||
	    (key.size == sizeof(uint64_t) && be64_load(key.data) == NODE_ID_COUNTER))
		return OK;
	uint64_t id;
	struct blob_node node;
	TRY(blob_node_decode(key, row, &id, &node));
	remember(&checker->counts, id, (int64_t)node.references);
	buffer_append_byte(&checker->empty, node.chunk_count == 0);
	size_t link_count;
	const uint64_t *links = blob_node_links(&node, &link_count);
	for (size_t i = 0; i < link_count; i++)
		if (links[i] != 0)
			remember(&checker->references, links[i], 1);
	if (id >= atomic_load(&checker->store->blobs.next_id))
		return fail(ERR_CORRUPT, "piece %" PRIu64 " has an id that was never given out",
			    id);
	if (node.level > 0)
		return OK;
	checker->done += node.place.stored;
	return chunk_verify(&checker->store->blobs, id);
}

static bool gather_row(void *context, struct bytes key, struct bytes value)
{
	struct checker *checker = context;
	if (checker->rows.encoded.size >= STEP_BYTES) {
		buffer_append(&checker->next_key, key);
		return false;
	}
	store_batch_put(&checker->rows, checker->table, key, value);
	return true;
}

static enum error check_step(struct checker *checker, struct buffer *from)
{
	store_batch_clear(&checker->rows);
	buffer_clear(&checker->next_key);
	TRY(report_damage(checker, store_scan(checker->store, checker->table, buffer_bytes(from),
					      FORWARD, gather_row, checker)));
	TRY(batch_status(&checker->rows));
	TRY(buffer_status(&checker->next_key));
	struct bytes encoded = buffer_bytes(&checker->rows.encoded);
	checker->done += encoded.size;
	for (struct row_change row; batch_next(&encoded, &row);) {
		if (row.table == TABLE_CHUNKS)
			TRY(report_damage(checker, check_node(checker, row.key, row.value)));
	}
	progress_report(checker->progress, smaller(checker->done, checker->total), checker->total);
	return buffer_set(from, buffer_bytes(&checker->next_key));
}

static enum error check_table(struct checker *checker, enum table table)
{
	struct buffer from = {0};
	enum error error;
	checker->table = table;
	do
		error = check_step(checker, &from);
	while (error == OK && from.size > 0);
	buffer_free(&from);
	return error;
}

/* `position` is the node's among `checker->counts`. */
static enum error check_count(const struct checker *checker, size_t position, int64_t named)
{
	const struct reference *counts = (const void *)checker->counts.data;
	const struct reference counted = counts[position];
	if (counted.change == named)
		return OK;
	if (counted.change > named && checker->empty.data[position] != 0 &&
	    checker->reporter->repairable != NULL)
		++*checker->reporter->repairable;
	return fail(ERR_CORRUPT,
		    "piece %" PRIu64 " counts %" PRId64 " references, and has %" PRId64,
		    counted.blob, counted.change, named);
}

static enum error check_counts(struct checker *checker, const uint64_t *blobs, size_t blob_count)
{
	for (size_t i = 0; i < blob_count; i++)
		remember(&checker->references, blobs[i], 1);
	TRY(buffer_status(&checker->counts));
	TRY(buffer_status(&checker->empty));
	TRY(buffer_status(&checker->references));
	const struct reference *counts = (const void *)checker->counts.data;
	const size_t node_count = checker->counts.size / sizeof *counts;
	const struct reference *found = (const void *)checker->references.data;
	const size_t found_count = references_merge(&checker->references);
	for (size_t i = 0, j = 0; i < node_count || j < found_count;) {
		const uint64_t id = smaller(i < node_count ? counts[i].blob : UINT64_MAX,
					    j < found_count ? found[j].blob : UINT64_MAX);
		const int64_t named =
			j < found_count && found[j].blob == id ? found[j++].change : 0;
		enum error error = OK;
		if (i == node_count || counts[i].blob != id)
			error = fail(ERR_CORRUPT, "the table of chunks has lost piece %" PRIu64,
				     id);
		else
			error = check_count(checker, i++, named);
		TRY(report_damage(checker, error));
	}
	return OK;
}

static struct checker *checker_new(struct store *store, const struct damage_reporter *reporter,
				   const struct progress *progress)
{
	struct checker *checker = malloc(sizeof *checker);
	struct store_status status;
	store_status(store, &status);
	if (checker != NULL)
		*checker = (struct checker){store, reporter, progress, .total = status.in_use};
	return checker;
}

static void checker_free(struct checker *checker)
{
	store_batch_free(&checker->rows);
	buffer_free(&checker->next_key);
	buffer_free(&checker->counts);
	buffer_free(&checker->empty);
	buffer_free(&checker->references);
	free(checker);
}

static enum error verify_pages(struct tables *tables)
{
	pthread_mutex_lock(&tables->commit_lock);
	struct engine *engine = tables->engine;
	const enum error error = engine->verify != NULL ? engine->verify(engine) : OK;
	pthread_mutex_unlock(&tables->commit_lock);
	return error;
}

enum error store_check(struct store *store, const uint64_t *blobs, size_t blob_count,
		       const struct damage_reporter *reporter, const struct progress *progress)
{
	struct checker *checker = checker_new(store, reporter, progress);
	if (checker == NULL)
		return ERR_NO_MEMORY;
	blobs_finish_loading(&store->blobs);
	enum error error = report_damage(checker, verify_pages(&store->tables));
	if (store->tables.log_damage[0] != '\0')
		reporter->report(reporter->context, store->tables.log_damage);
	/* The records are the caller's to check. */
	for (enum table table = 0; error == OK && table < TABLE_COUNT; table++)
		if (table != TABLE_REVISIONS)
			error = check_table(checker, table);
	if (error == OK)
		error = check_counts(checker, blobs, blob_count);
	progress_report(progress, checker->total, checker->total);
	checker_free(checker);
	return error;
}

/* The last generation that the engine covers; 0 if the engine does not open. */
static uint64_t covered_generation(const struct directory *directory)
{
	struct engine *engine;
	struct engine_state state = {0};
	if (engine_open_lmdb(directory, FILE_ENGINE, ENGINE_READ_ONLY, &engine) == OK) {
		(void)state_load(engine, &state);
		engine->close(engine);
	}
	return state.generation;
}

static int compare_frames(const void *a, const void *b)
{
	const uint64_t first = ((const struct log_frame_info *)a)->sequence;
	const uint64_t second = ((const struct log_frame_info *)b)->sequence;
	return (first > second) - (first < second);
}

static enum error list_frames(const struct log *log, uint64_t covered, struct buffer *list)
{
	uint8_t *image = malloc(log->segment_size);
	enum error error = image != NULL ? OK : ERR_NO_MEMORY;
	for (size_t i = 0; error == OK && i < LOG_SEGMENTS; i++) {
		error = log_read(log, i, image);
		for (size_t at = LOG_SECTOR; error == OK && at < log->segment_size;
		     at += LOG_SECTOR) {
			struct log_frame frame;
			if (!log_frame_at(log, image, at, 0, &frame))
				continue;
			const struct log_frame_info info = {
				log_segment_name(i), at, frame.chain.sequence, frame.changes.size,
				frame.generation <= covered};
			buffer_append(list, bytes_of(&info, sizeof info));
		}
	}
	free(image);
	return error != OK ? error : buffer_status(list);
}

enum error store_each_frame(const char *path,
			    void (*visit)(void *context, const struct log_frame_info *frame),
			    void *context)
{
	struct directory directory;
	struct log log = {.files = {-1, -1}};
	struct buffer list = {0};
	enum error error =
		directory_open(&(struct store_config){.path = path, .inspect = true}, &directory);
	if (error == OK)
		error = error_context(log_open(&log, directory.file, false), "%s", path);
	if (error == OK)
		error = list_frames(&log, covered_generation(&directory), &list);
	struct log_frame_info *frames = (void *)list.data;
	const size_t count = error == OK ? list.size / sizeof *frames : 0;
	if (count > 1)
		qsort(frames, count, sizeof *frames, compare_frames);
	for (size_t i = 0; i < count; i++)
		visit(context, &frames[i]);
	buffer_free(&list);
	log_close(&log);
	directory_close(&directory);
	return error;
}
