/* The files f0 to f2 are purged now and then, and f3 is excluded for a while. */
#include "tests/crash/campaign/dropping.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "fs/cli/common/client.h"
#include "store/base/numbers.h"
#include "tests/crash/campaign/process.h"

#define EXCLUDED_FILE (DROPPED_FILES - 1)
#define EXCLUDED_PATTERN BYTES("/f3")
#define STEPS_PER_ACT 12

static void pass_hour(void)
{
	static long seconds;
	seconds += 3600;
	require(symlink(path_of("%ld", seconds).text, CLOCK_LINK ".new") == 0 &&
		rename(CLOCK_LINK ".new", CLOCK_LINK) == 0);
}

void dropping_prepare(void)
{
	pass_hour();
}

static enum error call(struct load *load, const char *verb, const struct bytes *arguments,
		       size_t count)
{
	struct client client = {.descriptor =
					openat(load->root, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC),
				.mountpoint = "the mount"};
	if (client.descriptor < 0)
		return fail_errno("cannot open the root");
	load->busy[BUSY_DROPPING] = true;
	const enum error error =
		client_start(&client, &(struct request){verb, arguments, count, {0}});
	load->busy[BUSY_DROPPING] = false;
	(void)close(client.descriptor);
	return error_context(error, "%s", verb);
}

static enum error purge(struct load *load, int64_t revision, int file)
{
	const struct path path = file_path(0, file);
	const struct bytes arguments[] = {BYTES("apply"), bytes_of_string(path.text)};
	load_set_promise(load, &load->promises.droppable[file], revision);
	const enum error error = call(load, "purge", arguments, COUNT_OF(arguments));
	if (error != OK)
		return error == ERR_NOT_FOUND ? OK : error;
	load_promise(load, revision);
	load_set_promise(load, &load->promises.purged[file], revision);
	return OK;
}

/* A crash can leave it unknown whether the pattern is there. */
static enum error toggle_exclusion(struct load *load, int64_t revision)
{
	int64_t *droppable = &load->promises.droppable[EXCLUDED_FILE];
	if (*droppable != INT64_MAX) {
		load_set_promise(load, droppable, INT64_MAX);
		return call(load, "exclude", &EXCLUDED_PATTERN, 1);
	}
	const enum error error = call(load, "include", &EXCLUDED_PATTERN, 1);
	TRY(error == ERR_NOT_FOUND ? OK : error);
	load_set_promise(load, droppable, revision);
	return OK;
}

/* A directory's record is never dropped, so its revision is the last change of the hour. */
static enum error end_hour(struct load *load, int64_t revision)
{
	TRY(write_ctl(load->root, "sync"));
	load_promise(load, revision);
	pass_hour();
	load_set_promise(load, &load->promises.point, revision);
	return OK;
}

enum error dropping_act(struct load *load, const struct step *step, struct random *random)
{
	if (step->kind == STEP_MOVE_DIRECTORY && random_below(random, 2) == 0)
		return end_hour(load, step->revision);
	const uint32_t choice = random_below(random, (uint64_t)STEPS_PER_ACT * DROPPED_FILES);
	if (choice == EXCLUDED_FILE)
		return toggle_exclusion(load, step->revision);
	return choice < EXCLUDED_FILE ? purge(load, step->revision, (int)choice) : OK;
}

static bool same_file(struct file a, struct file b)
{
	return a.seed == b.seed && a.size == b.size;
}

/* A purge also takes the same version under the names that a rename gave it. */
bool dropping_allows(const struct model *model, const struct promises *promises, int64_t revision,
		     int file)
{
	const struct file version = model_tree(model, revision).files[file];
	if (file == EXCLUDED_FILE && revision < promises->droppable[file])
		return true;
	for (int purged = 0; purged < EXCLUDED_FILE; purged++) {
		const int64_t until = promises->droppable[purged];
		for (int64_t at = earlier_of(until - 1, model_revision(model));
		     revision < until && at > 1; at--)
			if (same_file(model_tree(model, at).files[purged], version))
				return true;
	}
	return false;
}

bool dropping_requires(const struct model *model, const struct promises *promises, int64_t revision,
		       int file)
{
	return file < DROPPED_FILES && revision < promises->purged[file] &&
	       !same_file(model_tree(model, revision).files[file],
			  model_tree(model, promises->purged[file]).files[file]);
}
