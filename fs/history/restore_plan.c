/*
 * Planning a restore.
 *
 * 1. A key that is as it was gets no new version, and no chunk is copied: records are put again.
 * 2. The names of one file are put together. Names outside the scope are no part of the restored
 *    file; those that lose a sibling are put again, with their new count.
 * 3. A file keeps the inode number of the one that it overwrites whole. Else it gets its old one
 *    back if the restore deletes the only name that has it, which undoes a rename. Else it gets a
 *    new one, since its old number may live on under another name.
 * 4. An excluded file stays as it is, and so does one whose version of that time was dropped.
 *    Nothing is restored if it would have to give way.
 */
#include "fs/history/restore_plan.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "fs/history/batches.h"
#include "fs/history/obstacle.h"
#include "fs/history/versions.h"
#include "fs/text/escape.h"
#include "fs/text/notice.h"
#include "mvcc/exclusion.h"
#include "mvcc/links.h"
#include "mvcc/replica.h"
#include "mvcc/staged_change.h"
#include "store/base/clock.h"
#include "store/base/thread.h"

#define STEPS_PER_PAUSE 1024

/* An operation's record, a key that has been dealt with, or a file that loses a hard link. */
struct mark {
	struct hash_entry entry;
	struct row row;
	bool changed;
};

static struct view *past(const struct restore_plan *plan)
{
	return difference_before(plan->difference);
}

static struct view *present(const struct restore_plan *plan)
{
	return difference_after(plan->difference);
}

/* A missing key is NULL. */
static enum error read_key(struct view *view, struct bytes key, struct row *row,
			   const struct record **record)
{
	const enum error error = view_get(view, key, row);
	*record = error == OK ? &row->record : NULL;
	return error == ERR_NOT_FOUND ? OK : error;
}

static enum error add_mark(struct hash_table *table, uint64_t hash, const struct record *record,
			   struct mark **mark)
{
	*mark = calloc(1, sizeof **mark);
	if (*mark == NULL)
		return ERR_NO_MEMORY;
	hash_table_add(table, &(*mark)->entry, hash);
	return row_set(&(*mark)->row, record);
}

static struct mark *find_key(const struct restore_plan *plan, struct bytes key)
{
	for (struct hash_entry *entry = hash_table_first(&plan->keys, hash_bytes(key, 0));
	     entry != NULL; entry = hash_table_next(entry)) {
		struct mark *mark = CONTAINER_OF(entry, struct mark, entry);
		if (bytes_equal(mark->row.record.key, key))
			return mark;
	}
	return NULL;
}

static enum error mark_key(struct restore_plan *plan, struct bytes key, bool changed)
{
	struct mark *mark = find_key(plan, key);
	if (mark == NULL)
		TRY(add_mark(&plan->keys, hash_bytes(key, 0), &(struct record){.key = key}, &mark));
	mark->changed |= changed;
	return OK;
}

static enum error mark_split(struct restore_plan *plan, const struct record *now)
{
	if (now == NULL || now->attrs.links <= 1)
		return OK;
	const uint64_t id = now->attrs.file_id;
	for (struct hash_entry *entry = hash_table_first(&plan->split_files, id); entry != NULL;
	     entry = hash_table_next(entry))
		if (record_file_revision(&CONTAINER_OF(entry, struct mark, entry)->row.record) ==
		    record_file_revision(now))
			return OK;
	struct mark *mark;
	return add_mark(&plan->split_files, id, now, &mark);
}

/* Puts `record` as it stands, or deletes its key. `now` is what the key holds, or NULL. */
static enum error add_operation(struct restore_plan *plan, enum operation_kind kind,
				const struct record *record, const struct record *now)
{
	struct mark *mark;
	/* Only a hard link, or a directory above the scope, can be met a second time. */
	if (plan->in_parents || record->attrs.links > 1 || (now != NULL && now->attrs.links > 1))
		TRY(mark_key(plan, record->key, true));
	TRY(add_mark(&plan->batch, plan->batch.count, record, &mark));
	plan->batch_bytes += mark->row.memory.size;
	const struct record *kept = &mark->row.record;
	struct operation operation = {.kind = kind, .range.key = kept->key};
	if (kind == OPERATION_PUT) {
		operation.value = kept->value;
		operation.attrs = kept->attrs;
		operation.lease = kept->lease;
		operation.keep_lease = kept->lease == 0;
		if (kept->attrs.mode != 0 && kept->attrs.ctime.tv_nsec != UTIME_OMIT)
			operation.attrs.ctime = plan->now;
	}
	const struct compare unchanged = {
		.range.key = kept->key,
		.target = COMPARE_MOD,
		.relation = COMPARE_EQUAL,
		.number = now != NULL ? now->at.main : 0,
	};
	buffer_append(&plan->operations, bytes_of(&operation, sizeof operation));
	buffer_append(&plan->compares, bytes_of(&unchanged, sizeof unchanged));
	TRY(buffer_status(&plan->operations));
	return buffer_status(&plan->compares);
}

static void note_freed_id(struct restore_plan *plan, const struct record *deleted)
{
	if (!plan->ids_known && deleted->attrs.file_id != 0 && deleted->attrs.links <= 1)
		buffer_append(&plan->freed_ids,
			      bytes_of(&deleted->attrs.file_id, sizeof(uint64_t)));
}

static enum error delete_key(struct restore_plan *plan, const struct record *now)
{
	plan->deleted++;
	if (plan->note_change != NULL)
		TRY(plan->note_change(plan, CHANGE_DELETED, now->key));
	note_freed_id(plan, now);
	TRY(mark_split(plan, now));
	return add_operation(plan, OPERATION_DELETE, &(struct record){.key = now->key}, now);
}

static bool collect_name(void *names, const struct record *record)
{
	key_list_add(names, record->key);
	return true;
}

/* Lists in order those names of `file` that `wanted` accepts; all, if it is NULL. */
static enum error list_names(const struct restore_plan *plan, struct view *view,
			     const struct record *file,
			     bool (*wanted)(const struct restore_plan *, struct bytes),
			     struct key_list *names)
{
	if (file->attrs.links <= 1) {
		key_list_add(names, file->key);
		return key_list_status(names);
	}
	struct key_list all = {0};
	enum error error = view_links(view, file, collect_name, &all);
	if (error == OK)
		error = key_list_status(&all);
	for (size_t i = 0; error == OK && i < key_list_count(&all); i++)
		if (wanted == NULL || wanted(plan, key_list_get(&all, i)))
			key_list_add(names, key_list_get(&all, i));
	key_list_free(&all);
	key_list_sort(names);
	return error != OK ? error : key_list_status(names);
}

static bool is_in_scope(const struct restore_plan *plan, struct bytes key)
{
	return scope_holds(plan->scope, key) && !mvcc_is_excluded(plan->fs->mvcc, key);
}

static bool is_unchanged(const struct restore_plan *plan, struct bytes key)
{
	const struct mark *mark = find_key(plan, key);
	return mark == NULL || !mark->changed;
}

/* Both are in order. */
static bool is_subset(const struct key_list *part, const struct key_list *whole)
{
	size_t matched = 0;
	for (size_t i = 0; i < key_list_count(whole) && matched < key_list_count(part); i++)
		matched += bytes_equal(key_list_get(part, matched), key_list_get(whole, i));
	return matched == key_list_count(part);
}

/* Whether a restored file with `names` takes the place, and the number, of the present one. */
static enum error overwrites_whole(const struct restore_plan *plan, struct version_pair pair,
				   const struct key_list *names, bool *whole)
{
	*whole = false;
	if (pair.after == NULL)
		return OK;
	const uint32_t type = version_attrs(plan->fs, pair.before).mode & S_IFMT;
	if (type != (version_attrs(plan->fs, pair.after).mode & S_IFMT) ||
	    (type != S_IFREG && type != S_IFDIR))
		return OK;
	struct key_list overwritten = {0};
	const enum error error = list_names(plan, present(plan), pair.after, NULL, &overwritten);
	*whole = error == OK && is_subset(&overwritten, names);
	key_list_free(&overwritten);
	return error;
}

/* `row` is scratch space. */
static enum error put_names(struct restore_plan *plan, struct record file,
			    const struct key_list *names, struct row *row)
{
	if (file.attrs.mode != 0)
		file.attrs.links = (uint32_t)key_list_count(names);
	for (size_t i = 0; i < key_list_count(names); i++) {
		const struct record *now;
		file.key = key_list_get(names, i);
		TRY(read_key(present(plan), file.key, row, &now));
		TRY(mark_split(plan, now));
		TRY(add_operation(plan, OPERATION_PUT, &file, now));
	}
	return OK;
}

/* How the present version would change by being made the past one. */
static enum error compare_pair(const struct restore_plan *plan, struct version_pair pair,
			       enum compare_depth depth, enum change_status *status)
{
	struct record wanted = *pair.before;
	if (plan->touch && pair.after != NULL)
		wanted.attrs.mtime.tv_nsec = UTIME_OMIT;
	return version_compare(plan->fs, (struct version_pair){pair.after, &wanted}, depth, status);
}

/* `row` is scratch space. */
static enum error note_names(struct restore_plan *plan, struct version_pair pair,
			     const struct key_list *names, struct row *row)
{
	for (size_t i = 0; plan->note_change != NULL && i < key_list_count(names); i++) {
		const struct bytes key = key_list_get(names, i);
		enum change_status status;
		TRY(read_key(present(plan), key, row, &pair.after));
		TRY(compare_pair(plan, pair, COMPARE_BY_BYTES, &status));
		/* It is put back all the same, for its hard links or to share the old blob. */
		TRY(plan->note_change(plan, status != CHANGE_NONE ? status : CHANGE_ATTRIBUTES,
				      key));
	}
	return OK;
}

static enum error put_file(struct restore_plan *plan, struct version_pair pair, int64_t lease,
			   const struct key_list *names)
{
	struct record file = *pair.before;
	file.lease = lease;
	/* A put with no attributes would keep those that the key has now. */
	if (file.attrs.mode == 0 && pair.after != NULL && pair.after->attrs.mode != 0)
		file.attrs = version_attrs(plan->fs, pair.before);
	if (plan->touch && file.attrs.mode != 0 && file.attrs.mtime.tv_nsec != UTIME_OMIT)
		file.attrs.mtime = plan->now;
	bool whole;
	TRY(overwrites_whole(plan, pair, names, &whole));
	if (whole) {
		/* Several names can share only a number that is stored. */
		file.attrs.file_id = key_list_count(names) > 1
					     ? version_attrs(plan->fs, pair.after).file_id
					     : pair.after->attrs.file_id;
	} else if (pair.before->attrs.file_id != 0 || pair.after != NULL) {
		const struct new_file fresh = {plan->operations.size / sizeof(struct operation),
					       key_list_count(names),
					       version_attrs(plan->fs, pair.before).file_id};
		buffer_append(&plan->new_files, bytes_of(&fresh, sizeof fresh));
		TRY(buffer_status(&plan->new_files));
	}
	plan->restored += key_list_count(names);
	struct row row = {0};
	enum error error = note_names(plan, pair, names, &row);
	if (error == OK)
		error = put_names(plan, file, names, &row);
	row_free(&row);
	return error;
}

/* Whether the file is as it was, with the same `names` in the scope. They are then marked. */
static enum error is_settled(struct restore_plan *plan, struct version_pair pair,
			     const struct key_list *names, bool *settled)
{
	enum change_status status;
	/* A cluster's values are small, and each comes back from it as a blob of its own. */
	const bool local = mvcc_upstream(plan->fs->mvcc) == NULL;
	TRY(compare_pair(plan, pair, local ? COMPARE_BY_RECORDS : COMPARE_BY_BYTES, &status));
	*settled = false;
	if (status != CHANGE_NONE)
		return OK;
	struct key_list now = {0};
	enum error error = list_names(plan, present(plan), pair.after, is_in_scope, &now);
	const size_t count = key_list_count(names);
	*settled = key_list_count(&now) == count && is_subset(&now, names);
	for (size_t i = 0; error == OK && *settled && count > 1 && i < count; i++)
		error = mark_key(plan, key_list_get(names, i), false);
	key_list_free(&now);
	return error;
}

/* Sets `*lease` to 0 if it has ended. */
static enum error check_lease(const struct restore_plan *plan, int64_t *lease)
{
	struct lease_info info;
	if (*lease == 0)
		return OK;
	const enum error error = lease_describe(plan->fs->mvcc, *lease, &info, NULL, NULL);
	if (error == ERR_NOT_FOUND)
		*lease = 0;
	return error == ERR_NOT_FOUND ? OK : error;
}

/* `names` is scratch space. */
static enum error restore_file(struct restore_plan *plan, struct version_pair pair,
			       struct key_list *names)
{
	bool settled;
	TRY(list_names(plan, past(plan), pair.before, is_in_scope, names));
	TRY(is_settled(plan, pair, names, &settled));
	if (settled)
		return OK;
	int64_t lease = pair.before->lease;
	TRY(check_lease(plan, &lease));
	/*
	 * A key whose lease has ended, such as a lock, would never expire if it came back without
	 * one. So it is restored only if it was asked for by name.
	 */
	if (lease != pair.before->lease &&
	    !bytes_equal(pair.before->key, buffer_bytes(&plan->scope->keys.file))) {
		plan->expired++;
		return OK;
	}
	return put_file(plan, pair, lease, names);
}

/* Whether a key that the past lacks is to be deleted. A directory stays for an excluded file. */
static enum error is_newer(struct restore_plan *plan, struct bytes key, bool *newer)
{
	struct mvcc *mvcc = plan->fs->mvcc;
	bool stays;
	TRY(view_was_dropped(past(plan), key, &stays));
	if (stays && !key_is_directory(key))
		notice_add(
			"files whose version of that time was purged or excluded stay as they are");
	if (!stays)
		TRY(exclusion_covers_any(mvcc, present(plan), key, &stays));
	*newer = !stays;
	return OK;
}

/* Without a record it would be open to all, though the mode that was dropped may not have been. */
static enum error close_directory(struct restore_plan *plan, struct bytes key)
{
	bool dropped;
	bool exists = true;
	TRY(view_was_dropped(past(plan), key, &dropped));
	if (dropped && find_key(plan, key) == NULL)
		TRY(version_exists(present(plan), key, &exists));
	if (exists)
		return OK;
	const struct record directory = {.key = key,
					 .attrs = {.mode = S_IFDIR | S_IRWXU,
						   .uid = plan->fs->uid,
						   .gid = plan->fs->gid,
						   .atime = plan->now,
						   .mtime = plan->now}};
	notice_add("directories whose mode of that time was purged come back with the mode 0700");
	plan->restored++;
	if (plan->note_change != NULL)
		TRY(plan->note_change(plan, CHANGE_ADDED, key));
	TRY(mark_key(plan, key, true));
	return add_operation(plan, OPERATION_PUT, &directory, NULL);
}

/* For a key that comes back, in a store that has had a purge or an exclusion. */
static enum error prepare_place(struct restore_plan *plan, struct bytes key)
{
	const size_t root = plan->fs->config.prefix.size;
	TRY(obstacle_check(plan->fs, past(plan), present(plan), key));
	for (struct bytes above = key_parent(key); above.size > root; above = key_parent(above))
		TRY(close_directory(plan, above));
	return OK;
}

static enum error restore_pair(struct restore_plan *plan, struct version_pair pair)
{
	bool newer = false;
	if (pair.before == NULL && pair.after != NULL)
		TRY(is_newer(plan, pair.after->key, &newer));
	if (pair.before == NULL)
		return newer ? delete_key(plan, pair.after) : OK;
	if (pair.after == NULL && mvcc_last_purge(plan->fs->mvcc) != 0)
		TRY(prepare_place(plan, pair.before->key));
	if (find_key(plan, pair.before->key) != NULL)
		return OK;
	struct key_list names = {0};
	const enum error error = restore_file(plan, pair, &names);
	key_list_free(&names);
	return error;
}

struct search {
	const struct scope *scope; /* or NULL, for any key */
	bool found;
};

static size_t stop_at_first(void *context, const struct key_state *state)
{
	struct search *search = context;
	if (search->scope != NULL && !scope_holds(search->scope, state->key))
		return scope_skip(search->scope, state->key);
	search->found = true;
	return WALK_STOP;
}

/* Brings back the directory with `prefix` if it is missing, in place of a file of its name. */
static enum error restore_parent(struct restore_plan *plan, struct bytes prefix, struct row rows[2],
				 struct buffer *end)
{
	struct search search = {0};
	struct key_range below;
	struct version_pair pair = {0};
	buffer_clear(end);
	TRY(key_range_of_prefix(prefix, end, &below));
	TRY(view_walk(present(plan), below, WALK_LIVE_KEYS, stop_at_first, &search));
	if (search.found)
		return OK;
	TRY(read_key(past(plan), prefix, &rows[0], &pair.before));
	TRY(restore_pair(plan, pair));

	const struct bytes file = bytes_of(prefix.data, prefix.size - 1);
	if (file.size == 0 || bytes_ends_with(file, '/'))
		return OK;
	TRY(read_key(past(plan), file, &rows[0], &pair.before));
	TRY(read_key(present(plan), file, &rows[1], &pair.after));
	return pair.before == NULL ? restore_pair(plan, pair) : OK;
}

static enum error restore_parents(struct restore_plan *plan)
{
	const struct bytes key = buffer_bytes(&plan->scope->keys.file);
	const struct bytes root = plan->fs->config.prefix;
	struct row rows[2] = {0};
	struct buffer end = {0};
	enum error error = OK;
	for (size_t i = bytes_has_prefix(key, root) ? root.size : 0; error == OK && i < key.size;
	     i++)
		if (key.data[i] == '/')
			error = restore_parent(plan, bytes_of(key.data, i + 1), rows, &end);
	row_free(&rows[0]);
	row_free(&rows[1]);
	buffer_free(&end);
	return error;
}

static int compare_ids(const void *first, const void *second)
{
	const uint64_t a = *(const uint64_t *)first;
	const uint64_t b = *(const uint64_t *)second;
	return (a > b) - (a < b);
}

static enum error sort_freed_ids(struct restore_plan *plan)
{
	TRY(buffer_status(&plan->freed_ids));
	if (!plan->ids_known && plan->freed_ids.size > 0)
		qsort(plan->freed_ids.data, plan->freed_ids.size / sizeof(uint64_t),
		      sizeof(uint64_t), compare_ids);
	plan->ids_known = true;
	return OK;
}

/* A plan in batches needs these before its first put, so it goes through the difference twice. */
static enum error find_freed_ids(struct restore_plan *plan, int64_t revision)
{
	struct difference *difference;
	TRY(difference_open(plan->fs->mvcc, plan->scope, revision, plan->base, &difference));
	enum error error = OK;
	for (size_t steps = 1; error == OK && !difference_has_ended(difference); steps++) {
		struct version_pair pair;
		error = difference_next(difference, &pair);
		bool newer = false;
		if (error == OK && pair.before == NULL && pair.after != NULL)
			error = is_newer(plan, pair.after->key, &newer);
		if (newer)
			note_freed_id(plan, pair.after);
		if (steps % STEPS_PER_PAUSE == 0)
			thread_let_others_run();
	}
	difference_close(difference);
	return error != OK ? error : sort_freed_ids(plan);
}

/* Leaves a new file its old inode number only if the plan frees that. */
static void keep_freed_ids(struct restore_plan *plan)
{
	struct new_file *files = (struct new_file *)(void *)plan->new_files.data;
	const size_t count = plan->freed_ids.size / sizeof(uint64_t);
	for (size_t i = 0; i < plan->new_files.size / sizeof *files; i++)
		if (count == 0 || bsearch(&files[i].file_id, plan->freed_ids.data, count,
					  sizeof(uint64_t), compare_ids) == NULL)
			files[i].file_id = 0;
}

static void free_marks(struct hash_table *table)
{
	struct hash_entry *entry = table->count > 0 ? hash_table_each(table, NULL) : NULL;
	while (entry != NULL) {
		struct mark *mark = CONTAINER_OF(entry, struct mark, entry);
		entry = hash_table_each(table, entry);
		row_free(&mark->row);
		free(mark);
	}
	hash_table_free(table);
}

/* Call it between files, so that the names of one stay in one batch. */
static enum error end_batch_if_full(struct restore_plan *plan)
{
	if (mvcc_upstream(plan->fs->mvcc) != NULL ||
	    (plan->batch.count < STAGED_BATCH_OPERATIONS && plan->batch_bytes < STAGED_BATCH_BYTES))
		return OK;
	plan->large = true;
	if (plan->take_batch == NULL)
		return ERR_TOO_LONG;
	keep_freed_ids(plan);
	TRY(plan->take_batch(plan));
	buffer_clear(&plan->operations);
	buffer_clear(&plan->compares);
	buffer_clear(&plan->new_files);
	plan->batch_bytes = 0;
	free_marks(&plan->batch);
	return hash_table_init(&plan->batch);
}

static enum error recount_links(struct restore_plan *plan)
{
	struct key_list names = {0};
	struct row row = {0};
	enum error error = OK;
	for (struct hash_entry *entry = hash_table_each(&plan->split_files, NULL);
	     error == OK && entry != NULL; entry = hash_table_each(&plan->split_files, entry)) {
		struct record file = CONTAINER_OF(entry, struct mark, entry)->row.record;
		file.lease = 0;
		key_list_clear(&names);
		error = list_names(plan, present(plan), &file, is_unchanged, &names);
		if (error == OK)
			error = put_names(plan, file, &names, &row);
		if (error == OK)
			error = end_batch_if_full(plan);
	}
	key_list_free(&names);
	row_free(&row);
	return error;
}

static enum error check_has_past(struct restore_plan *plan, int64_t revision, bool found)
{
	const struct path_keys *keys = &plan->scope->keys;
	struct mvcc *mvcc = plan->fs->mvcc;
	const struct bytes file = buffer_bytes(&keys->file);
	const struct bytes name = key_name(file);
	bool dropped = false;
	bool was_file;
	if (file.size == 0)
		return found ? OK : ERR_NOT_FOUND;
	TRY(version_exists(past(plan), file, &was_file));
	if (mvcc_is_excluded(mvcc, file) ||
	    (!keys->file_only && mvcc_is_excluded(mvcc, buffer_bytes(&keys->below)) && !was_file))
		return fail(ERR_INVALID, EXCLUDED_MESSAGE, SHOWN(name));
	if (!found)
		TRY(view_was_dropped(past(plan), file, &dropped));
	if (dropped)
		return fail(ERR_INVALID,
			    "the version of %s at revision %" PRId64 " was purged or excluded",
			    SHOWN(name), revision);
	return found ? OK : ERR_NOT_FOUND;
}

enum error restore_plan_make(const struct fs *fs, const struct scope *scope, int64_t revision,
			     struct restore_plan *plan)
{
	struct search search = {.scope = scope, .found = scope->is_root};
	plan->fs = fs;
	plan->scope = scope;
	plan->now = clock_now(CLOCK_REALTIME);
	plan->base = mvcc_revision(fs->mvcc);
	TRY(hash_table_init(&plan->keys));
	TRY(hash_table_init(&plan->batch));
	TRY(hash_table_init(&plan->split_files));
	TRY(difference_open(fs->mvcc, scope, revision, plan->base, &plan->difference));
	TRY(view_walk(past(plan), scope->range, WALK_LIVE_KEYS, stop_at_first, &search));
	TRY(check_has_past(plan, revision, search.found));
	plan->in_parents = true;
	TRY(restore_parents(plan));
	plan->in_parents = false;
	if (plan->take_batch != NULL)
		TRY(find_freed_ids(plan, revision));
	while (!difference_has_ended(plan->difference)) {
		struct version_pair pair;
		TRY(difference_next(plan->difference, &pair));
		TRY(restore_pair(plan, pair));
		TRY(end_batch_if_full(plan));
	}
	TRY(sort_freed_ids(plan));
	TRY(recount_links(plan));
	keep_freed_ids(plan);
	return OK;
}

void restore_plan_free(struct restore_plan *plan)
{
	free_marks(&plan->keys);
	free_marks(&plan->batch);
	free_marks(&plan->split_files);
	difference_close(plan->difference);
	buffer_free(&plan->operations);
	buffer_free(&plan->compares);
	buffer_free(&plan->new_files);
	buffer_free(&plan->freed_ids);
}

enum error restore_plan_explain_limits(const struct restore_plan *plan, enum error error)
{
	if (!is_over_cluster_limits(error))
		return error;
	return error_context(error,
			     "the restore of %zu keys is too large for one revision, so use revfs "
			     "restore --batched",
			     plan->operations.size / sizeof(struct operation));
}

/* A file that stands where the scope's directory has to be is deleted too. */
bool restore_affects(void *keys, const struct open_name *name)
{
	const struct bytes path = buffer_bytes(&((const struct path_keys *)keys)->file);
	return path_keys_hold(keys, name->key) ||
	       (path.size > name->key.size && bytes_has_prefix(path, name->key) &&
		path.data[name->key.size] == '/');
}
