/* Keeps found rows in arrays, and reads them as an engine does. */
#include "store/salvage/found_rows.h"

#include <stdlib.h>

#include "store/base/byte_list.h"
#include "store/disk/directory.h"
#include "store/disk/file.h"

static struct found_row *rows_of(const struct found_rows *found, enum table table)
{
	return (void *)found->tables[table].rows.data;
}

static struct bytes key_of(const struct found_rows *found, const struct found_row *row)
{
	return bytes_of(found->keys.data + row->key_at, row->key_size);
}

enum error found_add(struct found_rows *found, enum table table, struct bytes key,
		     struct found_row row)
{
	row.key_at = found->keys.size;
	row.key_size = (uint16_t)key.size;
	buffer_append(&found->keys, key);
	TRY(buffer_status(&found->keys));
	buffer_append(&found->tables[table].rows, bytes_of(&row, sizeof row));
	return buffer_status(&found->tables[table].rows);
}

/* The hole follows the highest of the rows from `first` on. */
static enum error add_hole(struct found_rows *found, enum table table, size_t first)
{
	struct bytes highest = {0};
	for (size_t i = first; i < found_count(found, table); i++) {
		const struct found_row *row = &rows_of(found, table)[i];
		if (!row->deleted && bytes_compare(key_of(found, row), highest) > 0)
			highest = key_of(found, row);
	}
	byte_list_add(&found->tables[table].holes, highest);
	return buffer_status(&found->tables[table].holes);
}

enum error found_add_hole(struct found_rows *found, enum table table)
{
	return add_hole(found, table, excess(found_count(found, table), 1));
}

enum error found_add_hole_at_end(struct found_rows *found, enum table table)
{
	return add_hole(found, table, 0);
}

static int compare_rows(const void *a, const void *b, void *found)
{
	const struct found_row *first = a;
	const struct found_row *second = b;
	const int order = bytes_compare(key_of(found, first), key_of(found, second));
	return order != 0 ? order
			  : (first->key_at > second->key_at) - (first->key_at < second->key_at);
}

void found_sort(struct found_rows *found)
{
	for (enum table table = 0; table < ENGINE_TABLES; table++) {
		struct found_row *rows = rows_of(found, table);
		const size_t count = found_count(found, table);
		size_t kept = 0;
		if (count > 1)
			qsort_r(rows, count, sizeof *rows, compare_rows, found);
		for (size_t i = 0; i < count; i++) {
			const bool replaced =
				i + 1 < count &&
				bytes_equal(key_of(found, &rows[i]), key_of(found, &rows[i + 1]));
			if (!replaced && !rows[i].deleted)
				rows[kept++] = rows[i];
		}
		found->tables[table].rows.size = kept * sizeof *rows;
	}
}

void found_free(struct found_rows *found)
{
	buffer_free(&found->keys);
	for (enum table table = 0; table < ENGINE_TABLES; table++) {
		buffer_free(&found->tables[table].rows);
		buffer_free(&found->tables[table].holes);
	}
	*found = (struct found_rows){0};
}

static struct found_engine *engine_of(struct engine *engine)
{
	return CONTAINER_OF(engine, struct found_engine, engine);
}

/* How many rows have a key below `key`, or with `inclusive` one that is not above it. */
static size_t rank(const struct found_rows *found, enum table table, struct bytes key,
		   bool inclusive)
{
	size_t low = 0;
	for (size_t high = found_count(found, table); low < high;) {
		const size_t middle = (low + high) / 2;
		const int order = bytes_compare(key_of(found, &rows_of(found, table)[middle]), key);
		if (order < 0 || (order == 0 && inclusive))
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static enum error load(int file, const struct found_row *row, struct buffer *value)
{
	if (row->memory != NULL || row->size == 0)
		return buffer_set(value, bytes_of(row->memory, row->size));
	buffer_clear(value);
	void *bytes = buffer_extend(value, row->size);
	return bytes != NULL ? file_read(file, FILE_ENGINE, row->offset, bytes, row->size)
			     : ERR_NO_MEMORY;
}

static enum error get(struct engine *engine, enum table table, struct bytes key,
		      struct buffer *value)
{
	const struct found_rows *found = engine_of(engine)->found;
	const size_t at = rank(found, table, key, false);
	if (at == found_count(found, table) ||
	    !bytes_equal(key_of(found, &rows_of(found, table)[at]), key))
		return ERR_NOT_FOUND;
	return load(engine_of(engine)->file, &rows_of(found, table)[at], value);
}

static enum error scan(struct engine *engine, enum table table, struct bytes from,
		       enum direction direction, store_visitor *visit, void *context)
{
	struct found_engine *reader = engine_of(engine);
	const struct found_rows *found = reader->found;
	const size_t count = found_count(found, table);
	const bool forward = direction == FORWARD;
	size_t next = !forward && from.size == 0 ? count : rank(found, table, from, !forward);
	while (forward ? next < count : next > 0) {
		const struct found_row *row = &rows_of(found, table)[forward ? next++ : --next];
		TRY(load(reader->file, row, &reader->value));
		if (!visit(context, key_of(found, row), buffer_bytes(&reader->value)))
			break;
	}
	return OK;
}

static struct engine_usage usage(struct engine *engine)
{
	const uint64_t size = file_allocated(engine_of(engine)->file);
	return (struct engine_usage){size, size};
}

static void close_engine(struct engine *engine)
{
	buffer_free(&engine_of(engine)->value);
}

void found_engine_init(struct found_engine *engine, const struct found_rows *found, int file)
{
	*engine = (struct found_engine){
		.engine = {.get = get, .scan = scan, .usage = usage, .close = close_engine},
		.found = found,
		.file = file};
}
