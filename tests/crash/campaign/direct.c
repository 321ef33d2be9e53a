/* Turns a step of the model into one change, and makes sample stores that way. */
#include "tests/crash/campaign/direct.h"

#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "mvcc/lease.h"
#include "mvcc/tag.h"

#define OPERATIONS_MAX (2 * (FILES + 1))
#define SAMPLE_STEPS 48
#define SAMPLE_LATE_STEPS 8
#define SAMPLE_SEGMENT_SIZE (128 << 10) /* small, so that copies are cheap */
#define PADDING_SIZE 9000

struct plan {
	struct store *store;
	struct view *view;
	struct buffer *scratch;
	struct operation operations[OPERATIONS_MAX];
	struct path keys[OPERATIONS_MAX];
	size_t count;
	struct content *contents[FILES];
};

static struct operation *add(struct plan *plan, enum operation_kind kind, struct path key)
{
	plan->keys[plan->count] = key;
	plan->operations[plan->count] = (struct operation){
		.kind = kind, .range.key = bytes_of_string(plan->keys[plan->count].text)};
	return &plan->operations[plan->count++];
}

static struct path key_of(const struct tree *tree, int file)
{
	return path_of("/%s", file_path(tree->directory, file).text);
}

/* Starts from the old file with the same bytes, if there is one, so that chunks are shared. */
static enum error put_file(struct plan *plan, const struct step *step, int index)
{
	const struct file file = step->after.files[index];
	struct content **content = &plan->contents[index];
	struct row old = {0};
	enum error error = OK;
	for (int i = 0; i < FILES; i++)
		if (step->before.files[i].seed == file.seed)
			error = view_get(plan->view, bytes_of_string(key_of(&step->before, i).text),
					 &old);
	const uint32_t kept = (uint32_t)old.record.value.size;
	if (error == OK)
		error = content_open(plan->store, &old.record.value, content);
	if (error == OK && kept < file.size)
		error = content_write(*content, kept, file_bytes(file, kept, plan->scratch));
	if (error == OK)
		error = content_seal(*content,
				     &add(plan, OPERATION_PUT, key_of(&step->after, index))->value);
	row_free(&old);
	return error;
}

static enum error plan_step(struct plan *plan, const struct step *step)
{
	const bool moved = step->before.directory != step->after.directory;
	if (moved) {
		(void)add(plan, OPERATION_DELETE,
			  path_of("/%c/", step->after.directory == 'a' ? 'b' : 'a'));
		(void)add(plan, OPERATION_PUT, path_of("/%c/", step->after.directory));
	}
	for (int i = 0; i < FILES; i++) {
		const struct file before = step->before.files[i];
		const struct file after = step->after.files[i];
		const bool moves = moved && i >= FILES / 2;
		if (before.seed != 0 && (moves || after.seed == 0))
			(void)add(plan, OPERATION_DELETE, key_of(&step->before, i));
		if (after.seed != 0 && (moves || memcmp(&before, &after, sizeof after) != 0))
			TRY(put_file(plan, step, i));
	}
	return OK;
}

/* A commit goes through a write set, as a transaction's does. */
static enum error apply(struct mvcc *mvcc, struct plan *plan)
{
	struct change change = {.operations = plan->operations, .operation_count = plan->count};
	struct outcome outcome;
	if (view_kind(plan->view) == VIEW_TRANSACTION) {
		TRY(view_apply(plan->view, &change, &outcome));
		TRY(view_pending_change(plan->view, &change));
	}
	return mvcc_apply(mvcc, &change, &outcome);
}

enum error direct_step(struct mvcc *mvcc, const struct step *step, struct buffer *scratch)
{
	struct plan plan = {.store = mvcc_store(mvcc), .scratch = scratch};
	TRY(view_open(mvcc, step->kind == STEP_COMMIT ? VIEW_TRANSACTION : VIEW_LIVE, 0,
		      &plan.view));
	enum error error = plan_step(&plan, step);
	if (error == OK)
		error = apply(mvcc, &plan);
	view_close(plan.view);
	for (int i = 0; i < FILES; i++)
		if (plan.contents[i] != NULL)
			content_close(plan.contents[i]);
	return error;
}

/* The first step makes a directory. The value of a key of the ballast is that key. */
static enum error write_first(struct mvcc *mvcc, const struct step *step)
{
	static char keys[BALLAST_KEYS][sizeof BALLAST_PREFIX + 8];
	static struct operation puts[BALLAST_KEYS + 1];
	const char directory[] = {'/', step->after.directory, '/'};
	struct outcome outcome;
	require(step->kind == STEP_MKDIR);
	for (unsigned i = 0; i < BALLAST_KEYS; i++) {
		require(snprintf(keys[i], sizeof keys[i], BALLAST_PREFIX "%u", i) > 0);
		const struct bytes key = bytes_of_string(keys[i]);
		puts[i] = (struct operation){.range.key = key, .value = value_of_bytes(key)};
	}
	puts[BALLAST_KEYS] = (struct operation){.range.key = bytes_of(directory, sizeof directory)};
	return mvcc_apply(mvcc,
			  &(struct change){.operations = puts, .operation_count = COUNT_OF(puts)},
			  &outcome);
}

struct promises direct_ballasted(const char *path, struct model *model, struct random *random)
{
	const struct step step = model_step(model, random);
	struct mvcc *mvcc;
	remove_tree(path);
	require(mvcc_open(&(struct mvcc_config){.store = {.path = path, .create = true}}, &mvcc) ==
		OK);
	require(write_first(mvcc, &step) == OK && mvcc_close(mvcc) == OK);
	model->has_ballast = true;
	return (struct promises){.revision = step.revision};
}

static enum error write_early(struct mvcc *mvcc, const struct step *steps, struct buffer *scratch)
{
	const struct unversioned value = {.kind = UNVERSIONED_INLINE,
					  .name = SAMPLE_UNVERSIONED,
					  .value = SAMPLE_UNVERSIONED};
	struct lease_info lease;
	TRY(write_first(mvcc, &steps[0]));
	for (int i = 1; i < SAMPLE_STEPS - SAMPLE_LATE_STEPS; i++) {
		TRY(direct_step(mvcc, &steps[i], scratch));
		/* So that some versions are packed and some are loose. */
		if (i == (SAMPLE_STEPS - SAMPLE_LATE_STEPS) * 2 / 3)
			TRY(store_defrag(mvcc_store(mvcc), NULL));
	}
	TRY(tag_create(mvcc, BYTES(TAG_NAME), SAMPLE_TAGGED));
	TRY(lease_grant(mvcc, SAMPLE_LEASE, 86400, &lease));
	TRY(unversioned_write(mvcc, &value));
	return mvcc_compact(mvcc, SAMPLE_COMPACTED);
}

/*
 * Damage to what the very last flush wrote looks the same as a torn tail. Two flushes of padding,
 * each wider than any one act of damage, keep the revisions clear of that.
 */
static enum error write_late(struct mvcc *mvcc, const struct step *steps, struct buffer *scratch)
{
	for (int i = SAMPLE_STEPS - SAMPLE_LATE_STEPS; i < SAMPLE_STEPS; i++)
		TRY(direct_step(mvcc, &steps[i], scratch));
	TRY(store_sync(mvcc_store(mvcc)));
	for (int i = 0; i < 2; i++) {
		const struct bytes padding =
			file_bytes((struct file){2, PADDING_SIZE, 0}, 0, scratch);
		TRY(unversioned_write(mvcc,
				      &(struct unversioned){UNVERSIONED_INLINE, BYTES("padding"),
							    padding, false}));
		TRY(store_sync(mvcc_store(mvcc)));
	}
	return OK;
}

static enum error write_sample(const char *path, const struct step *steps, bool crashed)
{
	const struct mvcc_config config = {
		.store = {.path = path, .create = true, .segment_size = SAMPLE_SEGMENT_SIZE},
		.index = TINY_INDEX};
	struct buffer scratch = {0};
	struct mvcc *mvcc;
	TRY(mvcc_open(&config, &mvcc));
	TRY(write_early(mvcc, steps, &scratch));
	TRY(mvcc_close(mvcc));
	TRY(mvcc_open(&config, &mvcc));
	TRY(write_late(mvcc, steps, &scratch));
	return crashed ? OK : mvcc_close(mvcc);
}

struct promises direct_sample(const char *path, struct model *model, struct random *random,
			      bool crashed)
{
	struct step steps[SAMPLE_STEPS];
	int status;
	for (size_t i = 0; i < COUNT_OF(steps); i++)
		steps[i] = model_step(model, random);
	remove_tree(path);
	const pid_t pid = fork();
	if (pid == 0) {
		const enum error error = write_sample(path, steps, crashed);
		if (error != OK)
			warnx("cannot make the sample: %s", error_message(error));
		_exit(error != OK);
	}
	require(pid > 0 && waitpid(pid, &status, 0) == pid && status == 0);
	model->has_ballast = true;
	return (struct promises){model_revision(model), SAMPLE_COMPACTED, .tagged = SAMPLE_TAGGED};
}
