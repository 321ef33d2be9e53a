/*
 * Fills a hidden directory with the new store, opens that once as a proof, and moves it
 * into place.
 */
#include "mvcc/salvage/salvage.h"

#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>

#include "mvcc/check.h"
#include "mvcc/etcd/files/import_directory.h"
#include "mvcc/salvage/rescue.h"

static enum error copy_all(struct rescue *rescue)
{
	TRY(rescue_begin(rescue));
	TRY(rescue_records(rescue));
	return rescue_finish(rescue);
}

static enum error fill(struct rescue *rescue, const char *path)
{
	TRY(store_open(&(struct store_config){.path = path, .create = true}, &rescue->target));
	const enum error error = copy_all(rescue);
	if (error == OK)
		return store_close(rescue->target);
	char message[1024];
	(void)snprintf(message, sizeof message, "%s", error_message(error));
	(void)store_close(rescue->target);
	return fail(error, "%s", message);
}

static enum error describe(const char *path, struct mvcc_status *status)
{
	struct mvcc *mvcc;
	TRY(mvcc_open(&(struct mvcc_config){.store = {.path = path, .inspect = true}}, &mvcc));
	mvcc_status(mvcc, status);
	return mvcc_close(mvcc);
}

static bool lies_in(const char *path, const char *directory)
{
	char *outer = realpath(directory, NULL);
	char *inner = realpath(path, NULL);
	const size_t length = outer != NULL ? strlen(outer) : 0;
	const bool inside = outer != NULL && inner != NULL && strncmp(inner, outer, length) == 0 &&
			    (inner[length] == '/' || inner[length] == '\0');
	free(outer);
	free(inner);
	return inside;
}

static enum error check_place(const char *path, const char *new_path)
{
	char parent[PATH_MAX];
	(void)snprintf(parent, sizeof parent, "%s", new_path);
	if (new_path[0] == '\0' || strcmp(new_path, STORE_IN_MEMORY) == 0 ||
	    lies_in(dirname(parent), path))
		return fail(ERR_INVALID, "the new store must be a directory outside %s", path);
	return OK;
}

enum error mvcc_salvage(const char *path, const char *new_path, const struct salvage_job *job,
			struct salvage_summary *summary)
{
	struct rescue rescue = {.job = job};
	struct import_directory place;
	*summary = (struct salvage_summary){0};
	TRY(check_place(path, new_path));
	TRY(import_directory_begin(&place, new_path));
	enum error error = wreck_open(path, CHECK_WAIT_MS, job->progress, &rescue.wreck);
	if (error == OK) {
		error = fill(&rescue, place.path);
		if (error == ERR_NO_SPACE)
			error = fail(error, "its disk is full; name a place with more room");
		error = error_context(error, "cannot make %s", new_path);
		wreck_close(rescue.wreck);
	}
	if (error == OK)
		error = describe(place.path, &summary->status);
	if (error == OK)
		error = import_directory_publish(&place);
	import_directory_end(&place);
	summary->loss_count = rescue.loss_count;
	store_batch_free(&rescue.batch);
	buffer_free(&rescue.gaps);
	eras_free(&rescue.eras);
	return error;
}
