/* Compares what the product holds with what the model says that it must. */
#include "tests/crash/campaign/verify.h"

#include <inttypes.h>
#include <stdio.h>

#include "mvcc/check.h"
#include "mvcc/compaction.h"
#include "mvcc/history.h"
#include "mvcc/tag.h"
#include "tests/crash/campaign/direct.h"
#include "tests/crash/campaign/dropping.h"

struct reader {
	struct mvcc *mvcc;
	const struct model *model;
	const struct promises *promises;
	int dropped; /* of the files of the revision at hand */
	long *refusals;
	struct row row;
	struct buffer got;
	struct buffer wanted;
	/* The version of each file whose bytes were compared last, to compare each only once. */
	struct {
		int64_t revision;
		struct file file;
	} known[FILES];
};

static enum error excuse(struct reader *reader, enum error error)
{
	if (reader->refusals == NULL || (error != ERR_CORRUPT && error != ERR_IO))
		return error;
	++*reader->refusals;
	return OK;
}

static enum error compare_file(struct reader *reader, struct view *view, const struct tree *tree,
			       int index)
{
	const struct file file = tree->files[index];
	const struct path key = path_of("/%s", file_path(tree->directory, index).text);
	const struct record *record = &reader->row.record;
	const enum error error = view_get(view, bytes_of_string(key.text), &reader->row);
	if (file.doubtful)
		return error == ERR_NOT_FOUND ? OK : error;
	const int64_t revision = view_revision(view);
	if (error == ERR_NOT_FOUND && file.seed != 0 && revision < mvcc_revision(reader->mvcc) &&
	    dropping_allows(reader->model, reader->promises, revision, index)) {
		reader->dropped++;
		return OK;
	}
	if (error == ERR_NOT_FOUND)
		return file.seed == 0 ? OK : fail(ERR_WRONG, "%s is missing", key.text);
	TRY(error);
	if (file.seed == 0)
		return fail(ERR_WRONG, "%s should not exist", key.text);
	if (dropping_requires(reader->model, reader->promises, revision, index))
		return fail(ERR_WRONG, "%s was purged, and is back", key.text);
	if (reader->known[index].revision == record->at.main &&
	    memcmp(&reader->known[index].file, &file, sizeof file) == 0)
		return OK;
	buffer_clear(&reader->got);
	TRY(value_load(mvcc_store(reader->mvcc), &record->value, &reader->got));
	if (!bytes_equal(buffer_bytes(&reader->got), file_bytes(file, 0, &reader->wanted)))
		return fail(ERR_WRONG, "%s has %zu wrong bytes in place of %" PRIu32, key.text,
			    reader->got.size, file.size);
	reader->known[index].revision = record->at.main;
	reader->known[index].file = file;
	return OK;
}

static size_t count_key(void *context, const struct key_state *state)
{
	(void)state;
	++*(int *)context;
	return WALK_NEXT;
}

static enum error compare_view(struct reader *reader, struct view *view, const struct tree *tree)
{
	int wanted = tree->directory == 0 ? 0 : reader->model->has_ballast ? 1 + BALLAST_KEYS : 1;
	int doubtful = 0;
	int found = 0;
	reader->dropped = 0;
	for (int i = 0; i < FILES; i++) {
		doubtful += tree->files[i].doubtful != 0;
		wanted += tree->files[i].seed != 0;
		TRY(excuse(reader, compare_file(reader, view, tree, i)));
	}
	wanted -= reader->dropped;
	const struct key_range all = {BYTES("\0"), BYTES("\0")};
	TRY(view_walk(view, all, WALK_LIVE_KEYS, count_key, &found));
	if (found > wanted || found < wanted - doubtful)
		return fail(ERR_WRONG, "it has %d keys, not %d", found, wanted);
	return OK;
}

static enum error compare_revision(struct reader *reader, int64_t revision)
{
	const struct tree tree = model_tree(reader->model, revision);
	struct view *view;
	enum error error = view_open(reader->mvcc, VIEW_SNAPSHOT, revision, &view);
	if (error == OK) {
		error = compare_view(reader, view, &tree);
		view_close(view);
	}
	return error_context(excuse(reader, error), "revision %" PRId64, revision);
}

static void list_kept(void *list, int64_t revision)
{
	buffer_append(list, bytes_of(&revision, sizeof revision));
}

static enum error compare_kept(struct reader *reader)
{
	struct buffer list = {0};
	history_each_kept(reader->mvcc, list_kept, &list);
	if (reader->promises->point != 0)
		list_kept(&list, reader->promises->point);
	enum error error = buffer_status(&list);
	for (size_t i = 0; error == OK && i < list.size / sizeof(int64_t); i++)
		error = compare_revision(reader, ((const int64_t *)(const void *)list.data)[i]);
	buffer_free(&list);
	return error;
}

static enum error compare_history(struct reader *reader, const struct promises *promises)
{
	const int64_t revision = mvcc_revision(reader->mvcc);
	const int64_t compacted = mvcc_compact_revision(reader->mvcc);
	if (revision < promises->revision)
		return fail(ERR_WRONG,
			    "it is at revision %" PRId64 ", but %" PRId64 " was promised", revision,
			    promises->revision);
	if (revision > model_revision(reader->model))
		return fail(ERR_WRONG, "it is at revision %" PRId64 ", which was never made",
			    revision);
	if (compacted < promises->compacted || compacted > revision)
		return fail(ERR_WRONG,
			    "it is compacted to %" PRId64 ", but %" PRId64 " was promised",
			    compacted, promises->compacted);
	int64_t tagged = 0;
	const enum error error = tag_find(reader->mvcc, BYTES(TAG_NAME), &tagged);
	if (error != OK && error != ERR_NOT_FOUND)
		TRY(excuse(reader, error));
	else if ((promises->tagged != 0 && tagged != promises->tagged) || tagged > revision)
		return fail(ERR_WRONG, "the tag names %" PRId64 ", but %" PRId64 " was promised",
			    tagged, promises->tagged);
	if (tagged != 0)
		TRY(compare_revision(reader, tagged));
	TRY(compare_kept(reader));
	for (int64_t at = compacted > 0 ? compacted : 1; at <= revision; at++)
		TRY(compare_revision(reader, at));
	return OK;
}

enum error verify_keyspace(struct mvcc *mvcc, const struct model *model,
			   const struct promises *promises, long *refusals)
{
	struct reader reader = {.mvcc = mvcc, .model = model, .promises = promises};
	reader.refusals = refusals;
	/* An excluded file's past must not go in the middle of a comparison. */
	require(compaction_pause(mvcc) == OK);
	const enum error error = compare_history(&reader, promises);
	compaction_resume(mvcc);
	row_free(&reader.row);
	buffer_free(&reader.got);
	buffer_free(&reader.wanted);
	return error;
}

static void keep_first(void *context, const struct check_finding *finding)
{
	struct path *first = context;
	if (first->text[0] == '\0')
		*first = path_of("%s (revision %" PRId64 ")", finding->message, finding->revision);
}

enum error verify_check(const char *path)
{
	struct path first = {""};
	struct check_summary summary;
	const struct check_job job = {.report = keep_first, .context = &first};
	TRY(error_context(mvcc_check(path, &job, &summary), "check"));
	return summary.finding_count == 0 ? OK : fail(ERR_CORRUPT, "check: %s", first.text);
}

enum error verify_store(const char *path, const struct model *model, struct promises *promises)
{
	const struct mvcc_config config = {.store = {.path = path, .inspect = true},
					   .read_only = true};
	struct mvcc *mvcc;
	TRY(verify_check(path));
	TRY(mvcc_open(&config, &mvcc));
	const enum error error = verify_keyspace(mvcc, model, promises, NULL);
	promises->revision = mvcc_revision(mvcc);
	promises->compacted = mvcc_compact_revision(mvcc);
	require(mvcc_close(mvcc) == OK);
	return error;
}

enum error verify_mount(int root, const struct tree *tree)
{
	struct buffer got = {0};
	struct buffer wanted = {0};
	enum error error = OK;
	for (int i = 0; error == OK && tree->directory != 0 && i < FILES; i++) {
		const struct path path = file_path(tree->directory, i);
		const struct file file = tree->files[i];
		if (file.doubtful)
			continue;
		error = read_file(root, path.text, &got);
		if (error == ERR_NOT_FOUND)
			error = file.seed == 0 ? OK
					       : fail(ERR_WRONG, "the mount lacks %s", path.text);
		else if (error == OK &&
			 (file.seed == 0 ||
			  !bytes_equal(buffer_bytes(&got), file_bytes(file, 0, &wanted))))
			error = fail(ERR_WRONG, "the mount shows wrong bytes in %s", path.text);
	}
	buffer_free(&got);
	buffer_free(&wanted);
	return error;
}
