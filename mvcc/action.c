/* Actions in memory while they get revisions, and their stored rows. docs/internals/format.md has
 * those. */
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "mvcc/action_row.h"
#include "mvcc/keyspace.h"
#include "mvcc/unversioned_row.h"
#include "store/base/clock.h"
#include "store/base/varint.h"
#include "store/checked_row.h"
#include "store/record_table.h"

#define USE_SEARCH_ROWS 256 /* an action among more rows than these keeps its label */

enum undo_flag {
	UNDO_OF_ACTION = 1,
	UNDO_PARTIAL = 2,
};

struct action {
	atomic_size_t references;
	pthread_mutex_t lock; /* guards the rest; taken last */
	struct action_extent extent;
	bool restarts;
	int64_t started_ns;
	struct action_label label;
	uint8_t program[ACTION_PROGRAM_MAX];
	uint8_t host[ACTION_HOST_MAX];
	uint8_t message[];
};

static struct bytes copy_text(uint8_t *room, size_t room_size, struct bytes text)
{
	const size_t size = text.size < room_size ? text.size : room_size;
	if (size > 0)
		memcpy(room, text.data, size);
	return bytes_of(room, size);
}

enum error action_check_message(struct bytes message)
{
	if (message.size > ACTION_MESSAGE_MAX)
		return fail(ERR_INVALID, "the message has %zu bytes, and may have %d at most",
			    message.size, ACTION_MESSAGE_MAX);
	return OK;
}

enum error action_new(const struct action_label *label, struct action **action)
{
	const size_t room =
		label->message.size < ACTION_MESSAGE_MAX ? label->message.size : ACTION_MESSAGE_MAX;
	struct action *made = malloc(sizeof *made + room);
	if (made == NULL)
		return ERR_NO_MEMORY;
	*made = (struct action){.references = 1,
				.lock = PTHREAD_MUTEX_INITIALIZER,
				.started_ns = clock_steady_ns(),
				.label = *label};
	made->label.host = copy_text(made->host, sizeof made->host, label->host);
	made->label.program = copy_text(made->program, sizeof made->program, label->program);
	made->label.message = copy_text(made->message, room, label->message);
	*action = made;
	return OK;
}

struct action *action_hold(struct action *action)
{
	if (action != NULL)
		atomic_fetch_add(&action->references, 1);
	return action;
}

void action_release(struct action *action)
{
	if (action != NULL && atomic_fetch_sub(&action->references, 1) == 1)
		free(action);
}

void action_set_program(struct action *action, struct bytes program)
{
	pthread_mutex_lock(&action->lock);
	action->label.program = copy_text(action->program, sizeof action->program, program);
	pthread_mutex_unlock(&action->lock);
}

void action_set_entries(struct action *action, uint64_t entries)
{
	pthread_mutex_lock(&action->lock);
	action->label.entries = entries;
	pthread_mutex_unlock(&action->lock);
}

void action_set_undid(struct action *action, struct undo_target undid)
{
	pthread_mutex_lock(&action->lock);
	action->label.undid = undid;
	pthread_mutex_unlock(&action->lock);
}

int64_t action_first(struct action *action)
{
	pthread_mutex_lock(&action->lock);
	const int64_t first = action->extent.first;
	pthread_mutex_unlock(&action->lock);
	return first;
}

void action_restart(struct action *action)
{
	pthread_mutex_lock(&action->lock);
	action->restarts = true;
	action->started_ns = clock_steady_ns();
	pthread_mutex_unlock(&action->lock);
}

uint64_t action_describe(struct action *action, struct action_label *label,
			 uint8_t program[ACTION_PROGRAM_MAX])
{
	pthread_mutex_lock(&action->lock);
	*label = action->label;
	label->program = copy_text(program, ACTION_PROGRAM_MAX, action->label.program);
	/* A clock may be too coarse to tell two actions apart, and an address is used again. */
	const uint64_t number = hash_bytes(bytes_of(&action->started_ns, sizeof action->started_ns),
					   (uintptr_t)action);
	pthread_mutex_unlock(&action->lock);
	return number;
}

struct action_extent action_extend(struct action *action, int64_t revision)
{
	pthread_mutex_lock(&action->lock);
	if (action->restarts)
		action->extent = (struct action_extent){0};
	action->restarts = false;
	const struct action_extent old = action->extent;
	pthread_mutex_unlock(&action->lock);
	return (struct action_extent){old.first != 0 ? old.first : revision, revision,
				      old.revisions + 1};
}

void action_set_extent(struct action *action, struct action_extent extent)
{
	pthread_mutex_lock(&action->lock);
	action->extent = extent;
	pthread_mutex_unlock(&action->lock);
}

static void encode(const struct action_label *label, struct action_extent extent,
		   struct buffer *out)
{
	varint_append(out, (uint64_t)(extent.last - extent.first));
	varint_append(out, (uint64_t)(extent.last - extent.first + 1 - extent.revisions));
	varint_append(out, label->kind);
	varint_append(out, (uint32_t)(label->uid + 1));
	varint_append(out, (uint32_t)(label->login_uid + 1));
	varint_append(out, label->program.size);
	buffer_append(out, label->program);
	varint_append(out, label->message.size);
	buffer_append(out, label->message);
	if (label->kind == ACTION_ADOPT)
		varint_append(out, label->entries);
	if (label->kind == ACTION_UNDO) {
		varint_append(out, (uint64_t)label->undid.first);
		varint_append(out, (uint64_t)label->undid.last);
		varint_append(out, (label->undid.is_action ? UNDO_OF_ACTION : 0U) |
					   (label->undid.is_partial ? UNDO_PARTIAL : 0U));
	}
	if (label->host.size > 0) {
		varint_append(out, label->host.size);
		buffer_append(out, label->host);
	}
}

void action_put(struct action *action, struct action_extent extent, struct store_batch *batch,
		struct buffer *scratch)
{
	uint8_t name[8];
	be64_store(name, (uint64_t)extent.first);
	buffer_clear(scratch);
	pthread_mutex_lock(&action->lock);
	encode(&action->label, extent, scratch);
	pthread_mutex_unlock(&action->lock);
	batch->encoded.failed |= scratch->failed;
	const struct unversioned row = {UNVERSIONED_ACTION, bytes_of(name, sizeof name),
					buffer_bytes(scratch), false};
	unversioned_put_all(batch, &row, 1);
}

static bool take_numbers(struct bytes *rest, uint64_t *numbers, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (!varint_take(rest, &numbers[i]) || numbers[i] > REVISION_MAX)
			return false;
	return true;
}

/* `row->first` is set. Bytes after the known fields are for later versions. */
static bool decode(struct bytes rest, struct action_row *row)
{
	struct action_label *label = &row->label;
	uint64_t head[5];
	uint64_t undid[3] = {0};
	if (!take_numbers(&rest, head, COUNT_OF(head)) || head[1] > head[0] ||
	    head[2] == ACTION_UNLABELLED || head[2] > ACTION_ADOPT)
		return false;
	row->last = row->first + (int64_t)head[0];
	row->revisions = (int64_t)(head[0] + 1 - head[1]);
	*label = (struct action_label){.kind = (enum action_kind)head[2],
				       .uid = (uint32_t)head[3] - 1,
				       .login_uid = (uint32_t)head[4] - 1};
	if (!varint_take_bytes(&rest, &label->program) ||
	    !varint_take_bytes(&rest, &label->message))
		return false;
	if ((label->kind == ACTION_ADOPT && !varint_take(&rest, &label->entries)) ||
	    (label->kind == ACTION_UNDO && !take_numbers(&rest, undid, COUNT_OF(undid))))
		return false;
	label->undid = (struct undo_target){(int64_t)undid[0], (int64_t)undid[1],
					    (undid[2] & UNDO_OF_ACTION) != 0,
					    (undid[2] & UNDO_PARTIAL) != 0};
	return rest.size == 0 || varint_take_bytes(&rest, &label->host);
}

enum error action_of_record(struct mvcc *mvcc, const struct record *record, struct action_row *row)
{
	enum error error = ERR_NOT_FOUND;
	if (record->action != 0) {
		uint8_t name[8];
		be64_store(name, (uint64_t)record->action);
		error = unversioned_get(mvcc, UNVERSIONED_ACTION, bytes_of(name, sizeof name),
					&row->memory);
	}
	row->first = record->action;
	if (error == OK && decode(buffer_bytes(&row->memory), row) &&
	    row->first <= record->at.main && record->at.main <= row->last)
		return OK;
	/* A damaged label has raised the alarm, and must not hide the revisions themselves. */
	if (error != OK && error != ERR_NOT_FOUND && error != ERR_CORRUPT)
		return error;
	row->first = row->last = record->at.main;
	row->revisions = 1;
	row->label = (struct action_label){.uid = record->author, .login_uid = AUTHOR_UNKNOWN};
	return OK;
}

void action_row_free(struct action_row *row)
{
	buffer_free(&row->memory);
}

struct pruning {
	struct store_batch *batch;
	int64_t until;
	int64_t compacted;
};

static bool prune_row(void *context, struct bytes key, struct bytes stored)
{
	const struct pruning *pruning = context;
	struct bytes value;
	const enum record_health health =
		checked_row_verify(TABLE_UNVERSIONED, key, stored, &value);
	if (health == RECORD_LOST)
		return true;
	if (key.size != 1 + sizeof(uint64_t) || key.data[0] != UNVERSIONED_ACTION)
		return false;
	struct action_row row = {.first = (int64_t)be64_load(key.data + 1)};
	if (row.first > pruning->until)
		return false;
	if (health != RECORD_SOUND || !decode(value, &row) || row.last < pruning->compacted)
		store_batch_delete(pruning->batch, TABLE_UNVERSIONED, key);
	return true;
}

struct use_search {
	int64_t first;
	size_t rows_left;
	bool found;
};

static bool find_use(void *context, const struct record *record)
{
	struct use_search *search = context;
	search->found = record->action == search->first || --search->rows_left == 0;
	return !search->found;
}

enum error action_delete_if_unused(struct mvcc *mvcc, int64_t first)
{
	uint8_t name[8];
	struct action_row row = {0};
	struct use_search search = {first, USE_SEARCH_ROWS, false};
	enum error error =
		action_of_record(mvcc, &(struct record){.at.main = first, .action = first}, &row);
	if (error == OK && row.label.kind != ACTION_UNLABELLED)
		error = record_table_scan(mvcc->store, (struct revision){first, 0}, row.last,
					  FORWARD, find_use, &search);
	be64_store(name, (uint64_t)first);
	if (error == OK && row.label.kind != ACTION_UNLABELLED && !search.found)
		unversioned_put_all(&mvcc->batch,
				    &(struct unversioned){UNVERSIONED_ACTION,
							  bytes_of(name, sizeof name),
							  .erase = true},
				    1);
	action_row_free(&row);
	return error;
}

enum error actions_delete_compacted(struct mvcc *mvcc, int64_t from, int64_t until,
				    int64_t compacted)
{
	struct pruning pruning = {&mvcc->batch, until, compacted};
	struct unversioned_key key;
	uint8_t name[8];
	be64_store(name, (uint64_t)from);
	return store_scan(mvcc->store, TABLE_UNVERSIONED,
			  unversioned_key(&key, UNVERSIONED_ACTION, bytes_of(name, sizeof name)),
			  FORWARD, prune_row, &pruning);
}
