/*
 * What a restore would do. It makes the same plan, and allows for the saves that would come
 * first.
 */
#include "fs/history/restore_preview.h"

#include <stdlib.h>

#include "fs/history/restore_plan.h"
#include "fs/runtime/fs_lock.h"
#include "fs/text/escape.h"
#include "mvcc/exclusion.h"
#include "mvcc/replica.h"

struct preview {
	struct restore_plan plan;
	struct fs *fs;
	struct scope *scope;
	struct buffer *listing;	 /* or NULL */
	struct key_list unsaved; /* the names of the open files that would be saved, in order */
	bool *planned;		 /* for each of those: the plan changes it anyway */
	struct buffer path;
};

static bool note_unsaved(void *context, const struct open_name *name)
{
	struct preview *preview = context;
	if (restore_affects(&preview->scope->keys, name))
		key_list_add(&preview->unsaved, name->key);
	return false; /* so that the file's other names are shown too */
}

static enum error list_change(struct preview *preview, enum change_status status, struct bytes key)
{
	buffer_clear(&preview->path);
	if (preview->listing == NULL ||
	    !path_of_key(preview->fs->config.prefix, key, &preview->path))
		return OK;
	TRY(buffer_status(&preview->path));
	buffer_printf(preview->listing, "%c\t", (char)status);
	escape_c(buffer_bytes(&preview->path), preview->listing);
	buffer_append_byte(preview->listing, '\n');
	return buffer_status(preview->listing);
}

static enum error note_change(struct restore_plan *plan, enum change_status status,
			      struct bytes key)
{
	struct preview *preview = CONTAINER_OF(plan, struct preview, plan);
	for (size_t low = 0, high = key_list_count(&preview->unsaved); low < high;) {
		const size_t middle = low + (high - low) / 2;
		const int order = bytes_compare(key, key_list_get(&preview->unsaved, middle));
		if (order == 0) {
			preview->planned[middle] = true;
			return list_change(
				preview, status == CHANGE_DELETED ? status : CHANGE_MODIFIED, key);
		}
		if (order < 0)
			high = middle;
		else
			low = middle + 1;
	}
	return list_change(preview, status, key);
}

static enum error drop_batch(struct restore_plan *plan)
{
	(void)plan;
	return OK;
}

/* Once saved, an open file would differ from its past version, or have none. */
static enum error add_unsaved(struct preview *preview)
{
	struct restore_plan *plan = &preview->plan;
	struct row row = {0};
	enum error error = OK;
	for (size_t i = 0; error == OK && i < key_list_count(&preview->unsaved); i++) {
		const struct bytes key = key_list_get(&preview->unsaved, i);
		if (preview->planned[i] || mvcc_is_excluded(preview->fs->mvcc, key))
			continue;
		error = view_get(difference_before(plan->difference), key, &row);
		if (error == OK) {
			plan->restored++;
			error = list_change(preview, CHANGE_MODIFIED, key);
		} else if (error == ERR_NOT_FOUND) {
			plan->deleted++;
			error = list_change(preview, CHANGE_DELETED, key);
		}
	}
	row_free(&row);
	return error;
}

/*
 * A cluster does not tell its limits, but checks a transaction against them before its compares.
 * So it is sent the restore with a compare that cannot hold.
 */
static enum error check_cluster_limits(struct mvcc *mvcc, struct restore_plan *plan)
{
	struct compare *compares = (struct compare *)(void *)plan->compares.data;
	const size_t count = plan->operations.size / sizeof(struct operation);
	if (count == 0)
		return OK;
	compares[0].number = INT64_MAX;
	const struct change change = {
		.compares = compares,
		.compare_count = count,
		.operations = (const struct operation *)(const void *)plan->operations.data,
		.operation_count = count,
		.author = AUTHOR_NOBODY,
	};
	struct outcome outcome = {0};
	return restore_plan_explain_limits(plan, mvcc_apply(mvcc, &change, &outcome));
}

/* Called without the file system's lock. */
static enum error plan_preview(struct preview *preview, const struct restore_request *request)
{
	struct upstream *upstream = mvcc_upstream(preview->fs->mvcc);
	key_list_sort(&preview->unsaved);
	TRY(key_list_status(&preview->unsaved));
	preview->planned = calloc(key_list_count(&preview->unsaved) + 1, sizeof *preview->planned);
	if (preview->planned == NULL)
		return ERR_NO_MEMORY;
	if (upstream != NULL)
		TRY(upstream->catch_up(upstream));
	TRY(restore_plan_make(preview->fs, preview->scope, request->revision, &preview->plan));
	TRY(add_unsaved(preview));
	if (upstream == NULL || request->batched)
		return OK;
	return check_cluster_limits(preview->fs->mvcc, &preview->plan);
}

enum error restore_preview(struct fs *fs, struct scope *scope,
			   const struct restore_request *request, struct restore_result *result)
{
	const struct file_filter affected = {restore_affects, &scope->keys};
	TRY(tree_collect_mapped_writes(fs->root, &affected));
	struct preview preview = {
		.plan = {.take_batch = drop_batch,
			 .note_change = note_change,
			 .touch = request->touch},
		.fs = fs,
		.scope = scope,
		.listing = request->listing,
	};
	const int64_t saves = tree_count_changed_files(fs->root, &affected);
	(void)tree_count_changed_files(fs->root, &(struct file_filter){note_unsaved, &preview});
	fs_block_begin(fs);
	const enum error error = plan_preview(&preview, request);
	const struct restore_plan *plan = &preview.plan;
	*result = (struct restore_result){plan->base + saves + (plan->restored + plan->deleted > 0),
					  0, plan->restored, plan->deleted, plan->expired};
	restore_plan_free(&preview.plan);
	fs_block_end(fs);
	key_list_free(&preview.unsaved);
	free(preview.planned);
	buffer_free(&preview.path);
	return error;
}
