/* Turns a change's operations into the rows of one revision, or into rows of a write set. */
#include "mvcc/change.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "mvcc/change_internal.h"
#include "mvcc/links.h"
#include "mvcc/spill.h"
#include "mvcc/unversioned_row.h"
#include "mvcc/write_set.h"
#include "store/base/byte_list.h"
#include "store/base/clock.h"

/* A revision in the making. */
struct writer {
	struct reader base; /* the keyspace without it, and without a write set */
	struct reader now;  /* with the rows so far */
	struct revision next;
	int64_t time_ms;
	struct author author;
	bool grows;
};

static struct writer writer_over(const struct reader *reader, struct author author)
{
	return (struct writer){
		.base = {reader->mvcc, .revision = reader->revision},
		.now = {reader->mvcc, reader->revision + (reader->write_set == NULL),
			.write_set = reader->write_set},
		.next = {reader->revision + 1, 0},
		.time_ms = stage_now_ms(reader->mvcc),
		.author = author,
	};
}

static enum error write_row(struct writer *writer, struct record *record)
{
	struct mvcc *mvcc = writer->base.mvcc;
	record->at = writer->next;
	record->time_ms = writer->time_ms;
	record->author = writer->author.uid;
	if (writer->now.write_set == NULL)
		record->action = stage_label(mvcc, writer->author.action, record->at.main);
	writer->next.sub++;
	if (record->linked_since != 0)
		TRY(links_list(mvcc, record));
	if (writer->now.write_set == NULL)
		return stage_row(mvcc, record);
	struct visible_row visible;
	bool in_base;
	TRY(reader_find(&writer->base, record->key, &visible, &in_base));
	return write_set_stage(writer->now.write_set, mvcc->store, record, in_base);
}

struct file_attrs attrs_after_raw_put(struct bytes key, struct file_attrs attrs, int64_t revision,
				      struct timespec now)
{
	if (attrs.mode == 0)
		return attrs;
	const bool special = !S_ISREG(attrs.mode) && !S_ISDIR(attrs.mode);
	/* Not 0, since the number derived from the key may have gone elsewhere with a rename. */
	if ((special || attrs.links > 1) && attrs.file_id != 0)
		attrs.file_id = file_id_after_raw_put(key, attrs.file_id, revision);
	if (special)
		attrs.mode = S_IFREG | (S_ISLNK(attrs.mode) ? 0644 : attrs.mode & ACCESSPERMS);
	attrs.links = 0;
	attrs.device = 0;
	attrs.target = BYTES("");
	attrs.mtime = attrs.ctime = now;
	return attrs;
}

static enum error write_put(struct writer *writer, const struct operation *put)
{
	struct record record = {.key = put->range.key,
				.create_revision = writer->next.main,
				.version = 1,
				.value = put->value,
				.attrs = put->attrs,
				.linked_since =
					writer->now.write_set == NULL ? put->linked_since : 0};
	struct visible_row visible;
	bool exists;
	TRY(reader_find(&writer->base, record.key, &visible, &exists));
	if (exists) {
		record.create_revision = visible.version.create_revision;
		record.version = visible.version.version + 1;
	}
	if (writer->now.write_set != NULL)
		TRY(reader_find(&writer->now, record.key, &visible, &exists));
	if (!put->keep_lease && put->lease != 0 && writer->now.write_set == NULL)
		TRY(lease_check_exists(writer->base.mvcc, put->lease));
	record.lease = !put->keep_lease ? put->lease : exists ? visible.version.lease : 0;
	writer->grows = true;
	if (put->attrs.mode != 0)
		return write_row(writer, &record);

	struct row old = {0};
	enum error error = exists ? reader_load(&writer->now, &visible, &old) : OK;
	record.attrs = error == OK
			       ? attrs_after_raw_put(record.key, old.record.attrs,
						     old.record.at.main, clock_now(CLOCK_REALTIME))
			       : (struct file_attrs){0};
	/* Writing over a damaged record is how a user repairs it. */
	if (error == OK || error == ERR_CORRUPT)
		error = write_row(writer, &record);
	row_free(&old);
	return error;
}

static enum error write_tombstones(struct writer *writer, const struct bytes *keys, size_t count)
{
	for (size_t i = 0; i < count; i++)
		TRY(write_row(writer, &(struct record){.key = keys[i], .tombstone = true}));
	return OK;
}

static size_t collect_key(void *context, const struct visible_row *visible)
{
	byte_list_add(context, visible->key);
	return WALK_NEXT;
}

static enum error write_delete(struct writer *writer, struct key_range range)
{
	struct buffer keys = {0};
	enum error error = reader_walk(&writer->now, range, WALK_LIVE_KEYS, collect_key, &keys);
	if (error == OK)
		error = buffer_status(&keys);
	struct bytes rest = buffer_bytes(&keys);
	for (struct bytes key; error == OK && byte_list_next(&rest, &key);)
		error = write_tombstones(writer, &key, 1);
	buffer_free(&keys);
	return error;
}

static enum error write_operations(struct writer *writer, const struct operation *operations,
				   size_t count)
{
	for (size_t i = 0; i < count; i++)
		TRY(operations[i].kind == OPERATION_PUT
			    ? write_put(writer, &operations[i])
			    : write_delete(writer, operations[i].range));
	return OK;
}

/* Publishes the staged rows with the batch and `head`, or undoes them if `error` is a failure. */
static enum error finish_revision(const struct writer *writer, struct head head, enum error error)
{
	struct mvcc *mvcc = writer->base.mvcc;
	head.revision += writer->next.sub > 0;
	if (error == OK)
		error = stage_publish(mvcc, head);
	if (error != OK)
		stage_undo(mvcc, STAGE_EMPTY);
	return error;
}

static enum error check_nothing_staged(struct mvcc *mvcc)
{
	if (mvcc->stage.abandoned) {
		/* The caller may have begun its own batch. */
		const struct store_batch begun = mvcc->batch;
		mvcc->batch = (struct store_batch){0};
		const enum error error = stage_discard(mvcc);
		store_batch_free(&mvcc->batch);
		mvcc->batch = begun;
		TRY(error);
		mvcc->stage.abandoned = false;
	}
	return stage_position(mvcc).count == 0
		       ? OK
		       : fail(ERR_BUSY, "the store is taking in other history");
}

static enum error fail_overtaken(int64_t revision)
{
	return fail(ERR_CONFLICT, "revision %" PRId64 " is no longer the latest", revision);
}

enum error change_delete_keys(struct mvcc *mvcc, const struct bytes *keys, size_t count,
			      struct author author, struct head head)
{
	const enum error error = check_nothing_staged(mvcc);
	if (error != OK) {
		store_batch_clear(&mvcc->batch);
		return error;
	}
	struct writer writer =
		writer_over(&(struct reader){mvcc, .revision = head.revision}, author);
	return finish_revision(&writer, head, write_tombstones(&writer, keys, count));
}

static enum error apply_locked(const struct reader *reader, const struct change *change,
			       struct outcome *outcome)
{
	struct mvcc *mvcc = reader->mvcc;
	*outcome = (struct outcome){.base = reader->revision, .revision = reader->revision};
	if (change->expected_revision != 0 && change->expected_revision != reader->revision)
		return fail_overtaken(change->expected_revision);
	if (reader->write_set == NULL)
		TRY(check_nothing_staged(mvcc));
	TRY(compares_hold(reader, change, &outcome->succeeded));

	struct writer writer = writer_over(reader, change->author);
	const size_t unversioned_count = outcome->succeeded ? change->unversioned_count : 0;
	enum error error =
		outcome->succeeded
			? write_operations(&writer, change->operations, change->operation_count)
			: write_operations(&writer, change->otherwise, change->otherwise_count);
	if (reader->write_set != NULL) {
		if (error == OK)
			error = write_set_keep(reader->write_set, change->unversioned,
					       unversioned_count);
		else
			write_set_undo(reader->write_set);
	} else if (error != OK || writer.next.sub > 0 || unversioned_count > 0) {
		unversioned_put_all(&mvcc->batch, change->unversioned, unversioned_count);
		if (error == OK && writer.grows && !change->admitted)
			error = store_admit(mvcc->store, mvcc->batch.encoded.size);
		error = finish_revision(&writer, mvcc->head, error);
	}
	TRY(error);
	outcome->revision += writer.next.sub > 0;
	mvcc->counts.transactions += reader->write_set == NULL;
	return OK;
}

/* Points `*operations` at a copy, which `*copy` owns, if any value has to become a blob. */
static enum error spill_operations(struct spill *spill, struct store *store,
				   const struct operation **operations, size_t count,
				   struct operation **copy)
{
	for (size_t i = 0; i < count; i++) {
		if ((*operations)[i].kind != OPERATION_PUT ||
		    !spill_needed(&(*operations)[i].value))
			continue;
		if (*copy == NULL) {
			*copy = calloc(count, sizeof **copy);
			if (*copy == NULL)
				return ERR_NO_MEMORY;
			*operations = memcpy(*copy, *operations, count * sizeof **copy);
		}
		TRY(spill_value(spill, store, &(*copy)[i].value));
	}
	return OK;
}

/* Without a write set, the reader's revision is found here. */
static enum error apply(struct reader reader, const struct change *given, struct outcome *outcome)
{
	struct mvcc *mvcc = reader.mvcc;
	struct change change = *given;
	struct spill spill = {0};
	struct operation *copies[2] = {NULL, NULL};
	enum error error = spill_operations(&spill, mvcc->store, &change.operations,
					    change.operation_count, &copies[0]);
	if (error == OK)
		error = spill_operations(&spill, mvcc->store, &change.otherwise,
					 change.otherwise_count, &copies[1]);
	if (error == OK) {
		keyspace_lock(mvcc);
		if (reader.write_set == NULL)
			reader.revision = mvcc->head.revision;
		error = apply_locked(&reader, &change, outcome);
		keyspace_unlock(mvcc);
	}
	spill_free(&spill);
	free(copies[0]);
	free(copies[1]);
	return error;
}

static size_t take_modified(void *context, const struct visible_row *visible)
{
	*(int64_t *)context = visible->version.at.main;
	return WALK_STOP;
}

/* Writes an operation of a staged change, unless its key has a row in the revision already. */
static enum error write_once(struct writer *writer, const struct operation *operation)
{
	int64_t modified = 0;
	if (operation->range.end.size > 0)
		return fail(ERR_INVALID, "a staged change cannot delete a range");
	TRY(reader_walk(&writer->now, operation->range, WALK_WITH_DELETED, take_modified,
			&modified));
	if (modified != writer->next.main)
		return write_operations(writer, operation, 1);
	return operation->kind == OPERATION_DELETE
		       ? OK
		       : fail(ERR_INVALID, "duplicate key: a revision changes one key twice");
}

static enum error stage_batch_locked(struct mvcc *mvcc, struct staged_change *staged,
				     const struct operation *operations, size_t count)
{
	if (staged->base != mvcc->head.revision)
		return fail_overtaken(staged->base);
	if (staged->rows == 0)
		TRY(check_nothing_staged(mvcc));
	const struct stage_position before = stage_position(mvcc);
	struct writer writer =
		writer_over(&(struct reader){mvcc, .revision = staged->base}, staged->author);
	writer.next.sub = staged->rows;
	if (staged->rows > 0)
		writer.time_ms = staged->time_ms;
	enum error error = OK;
	for (size_t i = 0; i < count && error == OK; i++)
		error = write_once(&writer, &operations[i]);
	if (error == OK && writer.grows && !staged->admitted)
		error = store_admit(mvcc->store, mvcc->batch.encoded.size);
	if (error == OK && writer.next.sub > staged->rows)
		error = keyspace_write(mvcc, &mvcc->head);
	if (error != OK) {
		stage_undo(mvcc, before);
		return error;
	}
	staged->rows = writer.next.sub;
	staged->time_ms = writer.time_ms;
	return OK;
}

enum error change_stage_batch(struct mvcc *mvcc, struct staged_change *staged,
			      const struct operation *operations, size_t count)
{
	struct spill spill = {0};
	struct operation *copy = NULL;
	enum error error = spill_operations(&spill, mvcc->store, &operations, count, &copy);
	if (error == OK) {
		keyspace_lock(mvcc);
		error = stage_batch_locked(mvcc, staged, operations, count);
		keyspace_unlock(mvcc);
	}
	spill_free(&spill);
	free(copy);
	return error;
}

enum error change_apply_to_write_set(struct mvcc *mvcc, struct write_set *write_set,
				     int64_t revision, const struct change *change,
				     struct outcome *outcome)
{
	TRY(change_check(change));
	return apply((struct reader){mvcc, revision, .write_set = write_set}, change, outcome);
}

enum error mvcc_apply(struct mvcc *mvcc, const struct change *change, struct outcome *outcome)
{
	if (change->operation_count + change->otherwise_count + change->unversioned_count > 0)
		TRY(keyspace_check_writable(mvcc));
	TRY(change_check(change));
	if (mvcc->upstream != NULL)
		return mvcc->upstream->apply(mvcc->upstream, change, outcome);
	TRY(apply((struct reader){.mvcc = mvcc}, change, outcome));
	if (outcome->revision != outcome->base)
		observer_notify(&mvcc->observer);
	return OK;
}
