/* Leases that are revoked or run out, which is like unlinking their keys. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "tests/model/outside.h"
#include "tests/model/plain.h"

#define POLL_MICROSECONDS 20000

/* 0 if it is refused. */
static uint64_t grant(struct model *model, int seconds)
{
	struct shell *shell = &model->shell;
	if (shell_run(shell, "revfs -C mnt kv lease grant %d", seconds) == 0)
		return strtoull(shell->output + strlen("lease "), NULL, 16);
	if (!command_was_refused(model, shell))
		fail("the command failed");
	return 0;
}

/*
 * The paths that the mount says are under the lease, each followed by a NUL, in memory for free(3).
 * Renames and links hand a lease on in ways that are not modelled.
 */
static char *list_paths(const struct model *model, size_t *size)
{
	char path[64];
	char line[2 * PATH_SIZE];
	char *paths = NULL;
	FORMAT(path, "mnt/@lease/%016" PRIx64, model->lease);
	FILE *lease = fopen(path, "r");
	FILE *list = open_memstream(&paths, size);
	REQUIRE(lease != NULL && list != NULL, path);
	while (fgets(line, sizeof line, lease) != NULL) {
		line[strcspn(line, "\n")] = '\0';
		if (strncmp(line, "key ", strlen("key ")) == 0)
			(void)fprintf(list, "%s%c", line + strlen("key ") + strlen(model->prefix),
				      0);
	}
	REQUIRE(!ferror(lease) && fclose(lease) == 0 && fclose(list) == 0, path);
	return paths;
}

/* Whether `path` is under the lease, or with NULL, whether any is. */
static bool is_leased(const struct model *model, const char *path)
{
	size_t size;
	char *paths = list_paths(model, &size);
	bool found = false;
	for (size_t at = 0; at < size && !found; at += strlen(paths + at) + 1)
		found = path == NULL || strcmp(paths + at, path) == 0;
	free(paths);
	return found;
}

bool lease_has_keys(struct model *model)
{
	return model->lease != 0 && is_leased(model, NULL);
}

static void revoke_lease(struct model *model)
{
	size_t size;
	struct outside_change change = outside_begin(model);
	char *paths = list_paths(model, &size);
	if (shell_run(&model->shell, "revfs -C mnt kv lease revoke %" PRIx64, model->lease) == 0) {
		for (size_t at = 0; at < size; at += strlen(paths + at) + 1) {
			journal_append(" %s", paths + at);
			REQUIRE(unlinkat(model->live.plain.root, paths + at, 0) == 0, paths + at);
		}
		model->lease = 0;
		outside_end(model, &change, "after the lease's end");
	} else if (command_was_refused(model, &model->shell)) {
		outside_end_refused(model, &change);
	} else {
		fail("the command failed");
	}
	free(paths);
}

void step_lease(struct model *model)
{
	char path[PATH_SIZE];
	if (model->lease != 0 && one_in(&model->dice, 3)) {
		revoke_lease(model);
		return;
	}
	if (model->lease == 0)
		model->lease = grant(model, 100000);
	if (model->lease != 0 && raw_put_leased(model, model->lease, false, path) &&
	    !is_leased(model, path))
		fail("%s is not among the keys of its lease", path);
}

/* A write to an open file has the same outcome just before an unlink as just after it. */
static void write_to_open_files(struct model *model)
{
	for (size_t i = 0; i < SLOTS; i++) {
		const struct bytes data = choose_data(model);
		const struct call call = {
			.kind = CALL_WRITE, .slot = i, .data = data.data, .size = data.size};
		call_describe(&call, "");
		if (call_make(&model->live.mounted, &call) != call_make(&model->live.plain, &call))
			fail("a plain directory gives another result");
	}
}

void step_expiry(struct model *model)
{
	char path[PATH_SIZE];
	if (model_is_full(model) || !raw_put_leased(model, grant(model, 2), true, path))
		return;
	if (model_has(model, FEATURE_UNSAVED))
		write_to_open_files(model);
	journal_add("wait for %s to expire", path);
	while (faccessat(model->live.mounted.root, path, F_OK, AT_SYMLINK_NOFOLLOW) == 0)
		(void)usleep(POLL_MICROSECONDS);
	/* It returns once the kernel has been told of every change so far. */
	if (shell_run(&model->shell, "revfs -C mnt kv get %s%s", model->prefix, path) != 0 ||
	    model->shell.output[0] != '\0')
		fail("the key is still there");
	struct outside_change change = outside_observe(model);
	plain_remove(model->live.plain.root, path);
	outside_end(model, &change, "after the lease ran out");
}
