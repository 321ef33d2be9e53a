/* The lines that an undo prints. */
#include "fs/undo/describe.h"

#include <inttypes.h>
#include <stdlib.h>

#include "fs/history/batches.h"
#include "fs/text/escape.h"

#define CONFLICTS_NAMED 5 /* in an error message */

static const char *const reasons[] = {
	[CONFLICT_TEXT] = "the same lines have changed again",
	[CONFLICT_BINARY] = "it has changed again, and is not text that can be merged",
	[CONFLICT_ATTRIBUTES] = "its mode, owner or extended attributes have changed again",
	[CONFLICT_PRIVILEGE] = "it has changed again, and would become a privileged program",
	[CONFLICT_CHANGED] = "it has changed again",
	[CONFLICT_DROPPED] = "its version from before was purged or excluded",
	[CONFLICT_GONE] = "it has been deleted since",
	[CONFLICT_RENAMED] = "it has been renamed since",
	[CONFLICT_OCCUPIED] = "another file has this name now",
};

static void append_path(const struct fs *fs, struct bytes key, struct buffer *out)
{
	struct buffer path = {0};
	if (!path_of_key(fs->config.prefix, key, &path))
		buffer_append(&path, key);
	escape_c(buffer_bytes(&path), out);
	out->failed |= path.failed;
	buffer_free(&path);
}

static void append_subject(const struct choice *choice, struct buffer *out)
{
	const struct undo_target *target = &choice->target;
	const struct action_label *label = &choice->walk.action.label;
	const bool named = target->is_action && label->program.size > 0;
	if (named && label->kind == ACTION_UNDO)
		buffer_append(out, BYTES("the undo"));
	else if (named && label->kind == ACTION_RESTORE)
		buffer_append(out, BYTES("the restore"));
	else if (named)
		escape_c(label->program, out);
	if (named)
		buffer_printf(out, " (%" PRId64, target->first);
	else
		buffer_printf(out, "revision%s %" PRId64, target->first < target->last ? "s" : "",
			      target->first);
	if (target->first < target->last)
		buffer_printf(out, "%s%" PRId64, named ? ".." : " to ", target->last);
	if (named)
		buffer_append_byte(out, ')');
}

static bool lacks_only_versions(const struct undo_plan *plan)
{
	for (size_t i = 0; i < plan->reasons.size; i++)
		if (plan->reasons.data[i] != CONFLICT_DROPPED)
			return false;
	return true;
}

static enum error describe_conflicts(const struct choice *choice, const struct undo_plan *plan,
				     struct undo_result *result)
{
	struct buffer *text = &result->summary;
	result->conflict_count = key_list_count(&plan->conflicts);
	buffer_append(text, BYTES("cannot undo "));
	append_subject(choice, text);
	buffer_append(text, lacks_only_versions(plan)
				    ? BYTES(", since no earlier version is kept of ")
				    : BYTES(", since later work is in the way in "));
	for (size_t i = 0; i < result->conflict_count; i++) {
		const struct bytes key = key_list_get(&plan->conflicts, i);
		append_path(plan->fs, key, &result->conflicts);
		buffer_printf(&result->conflicts, ": %s\n", reasons[plan->reasons.data[i]]);
		if (i < CONFLICTS_NAMED) {
			buffer_printf(text, "%s", i > 0 ? ", " : "");
			append_path(plan->fs, key, text);
		}
	}
	if (result->conflict_count > CONFLICTS_NAMED)
		buffer_printf(text, " and %" PRIu64 " more",
			      result->conflict_count - CONFLICTS_NAMED);
	const char *message = buffer_string(text);
	TRY(buffer_status(&result->conflicts));
	return message != NULL ? fail(ERR_CONFLICT, "%s; nothing was changed", message)
			       : ERR_NO_MEMORY;
}

static struct bytes key_shown(const struct item *item)
{
	return item->final.size > 0 ? item->final : item->now;
}

/* CHANGE_NONE if it gets no line. A name that is deleted and brought back gets one between them. */
static int status_of(const struct undo_plan *plan, const struct item *item)
{
	const struct file_state *state = &item->state;
	if (!item_is_active(item))
		return CHANGE_NONE;
	if (item->final.size == 0)
		return plan_find_final(plan, item->now) == NULL ? CHANGE_DELETED : CHANGE_NONE;
	if (item->now.size == 0) {
		const struct item *replaced = plan_find_now(plan, item->final);
		return replaced != NULL && replaced->final.size == 0 ? CHANGE_MODIFIED
								     : CHANGE_ADDED;
	}
	if (item_moves(item) && !item->is_carried)
		return 'R';
	return state->new_value	  ? CHANGE_MODIFIED
	       : state->new_attrs ? CHANGE_ATTRIBUTES
				  : CHANGE_NONE;
}

static int compare_items(const void *a, const void *b)
{
	return bytes_compare(key_shown(*(const struct item *const *)a),
			     key_shown(*(const struct item *const *)b));
}

static void list_changes(const struct undo_plan *plan, const struct item **items, size_t count,
			 struct buffer *out)
{
	qsort(items, count, sizeof(struct item *), compare_items);
	for (size_t i = 0; i < count; i++) {
		const int status = status_of(plan, items[i]);
		buffer_printf(out, "%c\t", status);
		if (status == 'R') {
			append_path(plan->fs, items[i]->now, out);
			buffer_append_byte(out, '\t');
		}
		append_path(plan->fs, key_shown(items[i]), out);
		buffer_append_byte(out, '\n');
	}
}

static void summarize(const struct choice *choice, const struct undo_plan *plan,
		      const struct item **items, size_t count, int64_t first, int64_t revision,
		      struct buffer *text)
{
	buffer_printf(text, "%s", count > 0 ? "undid " : "there is nothing left to undo of ");
	append_subject(choice, text);
	if (count == 1) {
		buffer_append(text, BYTES(" in "));
		append_path(plan->fs, key_shown(items[0]), text);
	} else if (count > 1) {
		buffer_printf(text, " in %zu paths", count);
	}
	if (count > 0) {
		buffer_append(text, BYTES(" as "));
		revisions_append(first, revision, text);
	}
	if (choice->leaves_start)
		buffer_printf(text, ", but not revision %" PRId64 ", where that action starts",
			      choice->target.first - 1);
	if (plan->expired > 0)
		buffer_printf(text, ", except for %" PRIu64 " whose lease has ended",
			      plan->expired);
	if (count > 0 && plan->was_begun)
		buffer_append(text, BYTES("; that finishes the undo that was interrupted"));
	else if (count > 0)
		buffer_printf(text, "; revfs undo %s%" PRId64 " takes that back",
			      first != 0 && first != revision ? "--batched " : "", revision);
	buffer_append_byte(text, '\n');
}

enum error undo_describe(const struct choice *choice, const struct undo_plan *plan, int64_t first,
			 int64_t revision, struct undo_result *result)
{
	if (key_list_count(&plan->conflicts) > 0)
		return describe_conflicts(choice, plan, result);
	const struct item **items = calloc(plan_count(plan) + 1, sizeof(struct item *));
	if (items == NULL)
		return ERR_NO_MEMORY;
	size_t count = 0;
	for (size_t i = 0; i < plan_count(plan); i++)
		if (status_of(plan, plan_item(plan, i)) != CHANGE_NONE)
			items[count++] = plan_item(plan, i);
	summarize(choice, plan, items, count, first, revision, &result->summary);
	if (count > 1 || (count == 1 && status_of(plan, items[0]) == 'R'))
		list_changes(plan, items, count, &result->changes);
	free(items);
	TRY(buffer_status(&result->changes));
	return buffer_status(&result->summary);
}
