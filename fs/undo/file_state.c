/* The three-way merge of one file: its bytes, and each of its attributes by itself. */
#include "fs/undo/file_state.h"

#include <sys/stat.h>

#include "fs/text/acl.h"
#include "fs/text/merge.h"
#include "fs/text/xattrs.h"

static bool is_same_ref(struct version_ref a, struct version_ref b)
{
	return a.revision == b.revision && bytes_equal(a.key, b.key);
}

/* A directory that has no record is read as one without attributes. */
static enum error read_version(const struct undo_plan *plan, struct version_ref version,
			       struct row *row)
{
	const struct record *record;
	TRY(plan_read(plan, version, row, &record));
	if (record == NULL)
		row->record = (struct record){.key = version.key};
	return OK;
}

enum error state_build(const struct undo_plan *plan, const struct file_state *state,
		       struct built_file *built)
{
	struct record *record = &built->record;
	TRY(read_version(plan, state->record, &built->rows[0]));
	*record = built->rows[0].record;
	const struct file_attrs shown = version_attrs(plan->fs, record);
	if (state->new_attrs && record->attrs.mode == 0)
		record->attrs = shown;
	if (!is_same_ref(state->value, state->record)) {
		TRY(read_version(plan, state->value, &built->rows[1]));
		record->value = built->rows[1].record.value;
	}
	if (state->is_merged)
		record->value = value_of_bytes(buffer_bytes(&state->merged));
	if (!state->new_attrs)
		return OK;
	if (!is_same_ref(state->xattrs, state->record)) {
		TRY(read_version(plan, state->xattrs, &built->rows[2]));
		record->attrs.xattrs = built->rows[2].record.attrs.xattrs;
	}
	record->attrs.mode = (shown.mode & S_IFMT) | state->permissions;
	record->attrs.uid = state->uid != shown.uid ? state->uid : record->attrs.uid;
	record->attrs.gid = state->gid != shown.gid ? state->gid : record->attrs.gid;
	return OK;
}

void built_file_free(struct built_file *built)
{
	for (size_t i = 0; i < COUNT_OF(built->rows); i++)
		row_free(&built->rows[i]);
}

enum error versions_match(const struct fs *fs, const struct record *a, const struct record *b,
			  bool attrs, bool *match)
{
	enum change_status status;
	TRY(version_compare(fs, (struct version_pair){a, b}, COMPARE_BY_BYTES, &status));
	const struct file_attrs first = version_attrs(fs, a);
	const struct file_attrs second = version_attrs(fs, b);
	*match = status != CHANGE_MODIFIED &&
		 (!attrs || (first.mode == second.mode && first.uid == second.uid &&
			     first.gid == second.gid && bytes_equal(first.xattrs, second.xattrs)));
	return OK;
}

struct merge {
	const struct undo_plan *plan;
	struct file_state result; /* its `merged` is its own only if `has_new_text` */
	bool has_new_text;
	struct version_ref old_ref;
	struct row before;
	struct row after;
	struct built_file now;
	struct built_file merged;
	struct buffer texts[3];
	bool conflicts;
	enum conflict reason;
};

static void note_conflict(struct merge *merge, enum conflict reason)
{
	merge->reason = merge->conflicts ? merge->reason : reason;
	merge->conflicts = true;
}

static enum error merge_texts(struct merge *merge)
{
	const struct fs *fs = merge->plan->fs;
	const struct record *const records[] = {&merge->after.record, &merge->now.record,
						&merge->before.record};
	for (size_t i = 0; i < COUNT_OF(records); i++) {
		const bool regular = S_ISREG(version_attrs(fs, records[i]).mode);
		const bool fits = regular && records[i]->value.size <= MERGE_SIZE_MAX;
		if (fits)
			TRY(value_load(mvcc_store(fs->mvcc), &records[i]->value, &merge->texts[i]));
		if (!fits || text_is_binary(buffer_bytes(&merge->texts[i]))) {
			note_conflict(merge, regular ? CONFLICT_BINARY : CONFLICT_CHANGED);
			return OK;
		}
	}
	bool conflicts;
	merge->result.merged = (struct buffer){0};
	merge->has_new_text = merge->result.is_merged = true;
	TRY(text_merge(buffer_bytes(&merge->texts[0]), buffer_bytes(&merge->texts[1]),
		       buffer_bytes(&merge->texts[2]), &merge->result.merged, &conflicts));
	if (conflicts)
		note_conflict(merge, CONFLICT_TEXT);
	merge->result.new_value |=
		!bytes_equal(buffer_bytes(&merge->result.merged), buffer_bytes(&merge->texts[1]));
	return OK;
}

static enum error merge_value(struct merge *merge, bool *was_changed)
{
	const struct fs *fs = merge->plan->fs;
	bool match;
	TRY(versions_match(fs, &merge->before.record, &merge->after.record, false, &match));
	*was_changed = !match;
	if (match)
		return OK;
	TRY(versions_match(fs, &merge->now.record, &merge->after.record, false, &match));
	if (match && S_ISREG(version_attrs(fs, &merge->before.record).mode) &&
	    S_ISREG(version_attrs(fs, &merge->now.record).mode)) {
		merge->result.value = merge->old_ref;
		merge->result.is_merged = false;
		merge->result.new_value = true;
		return OK;
	}
	TRY(versions_match(fs, &merge->now.record, &merge->before.record, false, &match));
	return match ? OK : merge_texts(merge);
}

static void merge_number(struct merge *merge, uint32_t before, uint32_t after, uint32_t *now)
{
	if (before == after || *now == before)
		return;
	if (*now != after)
		note_conflict(merge, CONFLICT_ATTRIBUTES);
	*now = before;
	merge->result.new_attrs = true;
}

static bool is_same_time(struct timespec a, struct timespec b)
{
	return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

static void merge_attrs(struct merge *merge, bool value_changed)
{
	const struct fs *fs = merge->plan->fs;
	const struct file_attrs before = version_attrs(fs, &merge->before.record);
	const struct file_attrs after = version_attrs(fs, &merge->after.record);
	const struct file_attrs now = version_attrs(fs, &merge->now.record);
	struct file_state *result = &merge->result;
	merge_number(merge, before.mode & ALLPERMS, after.mode & ALLPERMS, &result->permissions);
	merge_number(merge, before.uid, after.uid, &result->uid);
	merge_number(merge, before.gid, after.gid, &result->gid);
	if (!bytes_equal(before.xattrs, after.xattrs) && !bytes_equal(before.xattrs, now.xattrs)) {
		if (!bytes_equal(now.xattrs, after.xattrs))
			note_conflict(merge, CONFLICT_ATTRIBUTES);
		result->xattrs = merge->old_ref;
		result->new_attrs = true;
	}
	/* Any other change gives the file a new time, but the undo of a touch is the old time. */
	const bool has_times = merge->before.record.attrs.mode != 0 &&
			       merge->before.record.attrs.mtime.tv_nsec != UTIME_OMIT;
	if (!value_changed && !result->new_attrs && has_times && !S_ISDIR(now.mode) &&
	    !is_same_time(before.mtime, after.mtime) && is_same_time(now.mtime, after.mtime)) {
		result->mtime = before.mtime;
		result->has_mtime = result->new_attrs = true;
	}
}

static bool acl_fits_mode(const struct file_attrs *attrs)
{
	struct bytes acl;
	mode_t mode = attrs->mode;
	bool is_extended;
	return !xattrs_find(attrs->xattrs, ACL_ACCESS_NAME, &acl) ||
	       (acl_to_mode(acl, &mode, &is_extended) == OK && mode == attrs->mode);
}

/* Whether running the file gives a user, a group or capabilities that running `old` does not. */
static bool gains_privilege(const struct file_attrs *attrs, const struct file_attrs *old)
{
	struct bytes capabilities[2] = {0};
	(void)xattrs_find(attrs->xattrs, BYTES("security.capability"), &capabilities[0]);
	(void)xattrs_find(old->xattrs, BYTES("security.capability"), &capabilities[1]);
	return S_ISREG(attrs->mode) &&
	       ((attrs->mode & S_ISUID && !(old->mode & S_ISUID && old->uid == attrs->uid)) ||
		(attrs->mode & S_ISGID && !(old->mode & S_ISGID && old->gid == attrs->gid)) ||
		(capabilities[0].size > 0 && !bytes_equal(capabilities[0], capabilities[1])));
}

/*
 * Attributes that merge one by one may not go together: an ACL repeats the mode, and a program's
 * privilege was given to the bytes and the owner that it had then.
 */
static enum error check_mixture(struct merge *merge)
{
	const struct fs *fs = merge->plan->fs;
	bool as_before;
	if (merge->conflicts || !merge->result.new_attrs)
		return OK;
	TRY(state_build(merge->plan, &merge->result, &merge->merged));
	const struct file_attrs merged = version_attrs(fs, &merge->merged.record);
	const struct file_attrs now = version_attrs(fs, &merge->now.record);
	if (!acl_fits_mode(&merged))
		note_conflict(merge, CONFLICT_ATTRIBUTES);
	if (!gains_privilege(&merged, &now))
		return OK;
	TRY(versions_match(fs, &merge->merged.record, &merge->before.record, true, &as_before));
	if (!as_before)
		note_conflict(merge, CONFLICT_PRIVILEGE);
	return OK;
}

static enum error run_merge(struct merge *merge, const struct file_state *state,
			    struct version_ref after)
{
	bool value_changed;
	TRY(read_version(merge->plan, merge->old_ref, &merge->before));
	TRY(read_version(merge->plan, after, &merge->after));
	TRY(state_build(merge->plan, state, &merge->now));
	TRY(merge_value(merge, &value_changed));
	merge_attrs(merge, value_changed);
	return check_mixture(merge);
}

enum error state_reverse(const struct undo_plan *plan, struct file_state *state,
			 struct version_ref before, struct version_ref after, bool *conflicts,
			 enum conflict *reason)
{
	struct merge merge = {.plan = plan, .result = *state, .old_ref = before};
	const enum error error = run_merge(&merge, state, after);
	const bool taken = error == OK && !merge.conflicts;
	if (merge.has_new_text)
		buffer_free(taken ? &state->merged : &merge.result.merged);
	if (taken)
		*state = merge.result;
	*conflicts = merge.conflicts;
	*reason = merge.reason;
	row_free(&merge.before);
	row_free(&merge.after);
	built_file_free(&merge.now);
	built_file_free(&merge.merged);
	for (size_t i = 0; i < COUNT_OF(merge.texts); i++)
		buffer_free(&merge.texts[i]);
	return error;
}
