/* The unfinished undo is an unversioned value: its target's three numbers, and then its base. */
#include "fs/undo/resume.h"

#include "mvcc/view.h"

#define RESUME_NAME BYTES("undo")
#define NUMBER_SIZE sizeof(int64_t)
#define TARGET_SIZE (3 * NUMBER_SIZE)

static void encode_target(struct undo_target target, uint8_t *out)
{
	be64_store(out, (uint64_t)target.first);
	be64_store(out + NUMBER_SIZE, (uint64_t)target.last);
	be64_store(out + 2 * NUMBER_SIZE, target.is_action);
}

enum error resume_remember(struct mvcc *mvcc, struct undo_target target, int64_t base)
{
	uint8_t value[TARGET_SIZE + NUMBER_SIZE];
	encode_target(target, value);
	be64_store(value + TARGET_SIZE, (uint64_t)base);
	return unversioned_write(mvcc, &(struct unversioned){UNVERSIONED_CLUSTER, RESUME_NAME,
							     bytes_of(value, sizeof value), false});
}

enum error resume_forget(struct mvcc *mvcc)
{
	return unversioned_write(
		mvcc, &(struct unversioned){UNVERSIONED_CLUSTER, RESUME_NAME, .erase = true});
}

enum error resume_find(struct mvcc *mvcc, struct undo_target target, int64_t *base)
{
	uint8_t wanted[TARGET_SIZE];
	struct buffer stored = {0};
	encode_target(target, wanted);
	const enum error error = unversioned_get(mvcc, UNVERSIONED_CLUSTER, RESUME_NAME, &stored);
	if (error == OK && stored.size == TARGET_SIZE + NUMBER_SIZE &&
	    memcmp(stored.data, wanted, TARGET_SIZE) == 0) {
		const int64_t started = (int64_t)be64_load(stored.data + TARGET_SIZE);
		if (mvcc_check_revision(mvcc, started) == OK)
			*base = started;
	}
	buffer_free(&stored);
	return error == ERR_NOT_FOUND ? OK : error;
}

struct sifter {
	struct store *store;
	struct view *view;
	struct row row;
	struct buffer values[2];
};

static enum error has_value(struct sifter *sifter, const struct value *wanted, bool *has)
{
	buffer_clear(&sifter->values[0]);
	buffer_clear(&sifter->values[1]);
	TRY(value_load(sifter->store, wanted, &sifter->values[0]));
	TRY(value_load(sifter->store, &sifter->row.record.value, &sifter->values[1]));
	*has = bytes_equal(buffer_bytes(&sifter->values[0]), buffer_bytes(&sifter->values[1]));
	return OK;
}

static enum error is_done(struct sifter *sifter, const struct operation *operation,
			  int64_t expected, bool *done)
{
	const enum error error = view_get(sifter->view, operation->range.key, &sifter->row);
	if (error != OK && error != ERR_NOT_FOUND)
		return error;
	*done = false;
	if ((error == OK ? sifter->row.record.at.main : 0) == expected)
		return OK;
	if (operation->kind == OPERATION_DELETE)
		*done = error == ERR_NOT_FOUND;
	else if (error == OK)
		TRY(has_value(sifter, &operation->value, done));
	return *done ? OK : ERR_CONFLICT;
}

enum error resume_drop_done(struct mvcc *mvcc, struct operation *operations,
			    struct compare *compares, size_t *count)
{
	struct sifter sifter = {.store = mvcc_store(mvcc)};
	TRY(view_open(mvcc, VIEW_PINNED, 0, &sifter.view));
	enum error error = OK;
	size_t kept = 0;
	for (size_t i = 0; error == OK && i < *count; i++) {
		bool done = false;
		error = is_done(&sifter, &operations[i], compares[i].number, &done);
		operations[kept] = operations[i];
		compares[kept] = compares[i];
		kept += !done;
	}
	*count = kept;
	view_close(sifter.view);
	row_free(&sifter.row);
	buffer_free(&sifter.values[0]);
	buffer_free(&sifter.values[1]);
	return error;
}
