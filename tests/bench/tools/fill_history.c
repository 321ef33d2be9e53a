/*
 * fill_history STORE REVISIONS [ACTION_SIZE]: makes a store for history.sh. Revision N is made N
 * seconds after FIRST_SECOND and writes "N\n" to one file. A hundred of them, evenly spread, go to
 * /one; the rest go round a tenth as many files as there are revisions, so the tree grows with the
 * history. With ACTION_SIZE, each run of that many revisions is an action of the program "fill".
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "fs/text/number.h"
#include "mvcc/replica.h"

#define FIRST_SECOND INT64_C(1700000000)
#define VERSIONS_OF_ONE 100
#define FILES_IN_DIRECTORY 100
#define REVISIONS_AT_ONCE 10000

struct file {
	int64_t create_revision;
	int64_t version;
};

/* The last of `files` is /one. */
static enum error append(struct mvcc *mvcc, int64_t revision, int64_t last, struct file *files,
			 struct action *action)
{
	const bool is_one = revision % (last / VERSIONS_OF_ONE) == 0;
	const int64_t number = is_one ? last / 10 : revision % (last / 10);
	struct file *file = &files[number];
	char key[64] = "/one";
	char value[24];
	if (!is_one)
		(void)snprintf(key, sizeof key, "/%" PRId64 "/%" PRId64,
			       number / FILES_IN_DIRECTORY, number % FILES_IN_DIRECTORY);
	(void)snprintf(value, sizeof value, "%" PRId64 "\n", revision);
	if (file->version++ == 0)
		file->create_revision = revision;
	const struct record record = {
		.key = bytes_of_string(key),
		.at.main = revision,
		.create_revision = file->create_revision,
		.version = file->version,
		.value = value_of_bytes(bytes_of_string(value)),
		.time_ms = (FIRST_SECOND + revision) * 1000,
	};
	TRY(replica_append_own(mvcc, &record, 1, action));
	if (action == NULL && revision % REVISIONS_AT_ONCE != 0 && revision != last)
		return OK;
	return replica_advance(mvcc, revision, REPLICA_COMPLETE, NULL);
}

static enum error fill(const char *path, const char *count, const char *action_size)
{
	int64_t size = 0;
	struct action *action = NULL;
	int64_t last;
	struct mvcc *mvcc;
	TRY(integer_parse_within(bytes_of_string(count), 1000, INT32_MAX, &last));
	if (action_size != NULL)
		TRY(integer_parse_within(bytes_of_string(action_size), 1, INT32_MAX, &size));
	TRY(mvcc_open(&(struct mvcc_config){.store = {.path = path, .create = true}}, &mvcc));
	struct file *files = calloc((size_t)last / 10 + 1, sizeof *files);
	enum error error = files != NULL ? OK : ERR_NO_MEMORY;
	if (error == OK && size > 0)
		error = action_new(
			&(struct action_label){.kind = ACTION_PROGRAM, .program = BYTES("fill")},
			&action);
	for (int64_t revision = 2; error == OK && revision <= last; revision++) {
		if (size > 0 && revision % size == 0)
			action_restart(action);
		error = append(mvcc, revision, last, files, action);
	}
	action_release(action);
	free(files);
	const enum error closed = mvcc_close(mvcc);
	return error != OK ? error : closed;
}

int main(int count, char **words)
{
	if (count != 3 && count != 4) {
		(void)fputs("usage: fill_history STORE REVISIONS [ACTION_SIZE]\n", stderr);
		return 2;
	}
	const enum error error = fill(words[1], words[2], words[3]);
	if (error != OK)
		(void)fprintf(stderr, "fill_history: %s\n", error_message(error));
	return error != OK;
}
