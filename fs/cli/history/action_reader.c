/* Calling the verb `history`, and decoding its reply as it arrives. */
#include "fs/cli/history/action_reader.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

#include "fs/cli/common/mount_find.h"
#include "fs/cli/common/output.h"
#include "fs/cli/history/report.h"
#include "fs/text/escape.h"
#include "store/base/byte_list.h"

enum error action_reader_call(struct action_reader *reader, struct client *client,
			      const struct request *request)
{
	buffer_clear(&reader->arrived);
	*reader = (struct action_reader){.client = client, .arrived = reader->arrived};
	return client_start(client, request);
}

enum error action_reader_start(struct action_reader *reader, struct client *client,
			       const struct history_request *query)
{
	char limit[24];
	char flags[3];
	size_t flag_count = 0;
	(void)snprintf(limit, sizeof limit, "%" PRId64, query->limit);
	if (query->all)
		flags[flag_count++] = HISTORY_ALL;
	if (query->deleted)
		flags[flag_count++] = HISTORY_DELETED;
	if (query->brief)
		flags[flag_count++] = HISTORY_BRIEF;
	const struct bytes fixed[] = {query->since, query->until, bytes_of_string(limit),
				      bytes_of(flags, flag_count)};
	struct buffer arguments = {0};
	bool has_root = false;
	buffer_append(&arguments, bytes_of(fixed, sizeof fixed));
	for (struct bytes rest = query->paths, path; byte_list_next(&rest, &path);) {
		has_root |= path.size == 0;
		buffer_append(&arguments, bytes_of(&path, sizeof path));
	}
	const struct request request = {
		.verb = "history",
		.arguments = (const void *)arguments.data,
		.argument_count = has_root ? COUNT_OF(fixed) : arguments.size / sizeof fixed[0],
	};
	const enum error error =
		arguments.failed ? ERR_NO_MEMORY : action_reader_call(reader, client, &request);
	buffer_free(&arguments);
	return error;
}

static enum error fail_to_understand(void)
{
	return fail(ERR_FORMAT, "the mount runs another version of revfs; mount it again");
}

static enum error read_report(struct action_reader *reader, struct action_report *report,
			      bool *ended)
{
	struct buffer *arrived = &reader->arrived;
	for (*ended = false; !*ended;) {
		struct bytes rest = bytes_after(buffer_bytes(arrived), reader->taken);
		if (action_report_decode(&rest, report)) {
			reader->taken = arrived->size - rest.size;
			return OK;
		}
		if (rest.size > 0)
			memmove(arrived->data, rest.data, rest.size);
		arrived->size = rest.size;
		reader->taken = 0;
		TRY(client_read(reader->client, arrived, ended));
	}
	return arrived->size == 0 ? OK : fail_to_understand();
}

enum error action_reader_change(struct action_reader *reader, struct action_report *change)
{
	bool ended;
	TRY(read_report(reader, change, &ended));
	reader->changes_left--;
	return !ended && change->kind == REPORT_CHANGE ? OK : fail_to_understand();
}

enum error action_reader_next(struct action_reader *reader, struct action_report *report,
			      bool *ended)
{
	while (reader->changes_left > 0)
		TRY(action_reader_change(reader, report));
	TRY(read_report(reader, report, ended));
	if (*ended || report->kind == REPORT_COMPACTED)
		return OK;
	reader->changes_left = report->action.changes;
	return report->kind == REPORT_ACTION ? OK : fail_to_understand();
}

void action_reader_free(struct action_reader *reader)
{
	buffer_free(&reader->arrived);
}

static enum error note_change(void *found, const struct change_report *delta)
{
	*(bool *)found |= delta->facts.status != CHANGE_NONE;
	return OK;
}

enum error action_paths_add(struct client *client, const char *path, struct buffer *paths)
{
	struct buffer from_root = {0};
	struct stat status;
	enum error error = path_refuse_empty(path);
	if (error == OK)
		error = client_path(client, path, &from_root);
	bool found = lstat(path, &status) == 0;
	if (error == OK && !found) {
		const struct bytes arguments[] = {buffer_bytes(&from_root), BYTES("0"), BYTES("1"),
						  BYTES("plain")};
		const struct request request = {"log", arguments, COUNT_OF(arguments), {0}};
		error = deltas_read(client, &request, note_change, &found);
	}
	if (error == OK && !found)
		error = fail(ERR_NOT_FOUND, "%s is in no kept revision; @history lists what is",
			     SHOWN(bytes_of_string(path)));
	byte_list_add(paths, buffer_bytes(&from_root));
	buffer_free(&from_root);
	return error != OK ? error : buffer_status(paths);
}

void action_path_note_symlink(const char *path)
{
	struct stat link;
	struct stat file;
	char resolved[PATH_MAX];
	if (lstat(path, &link) == 0 && S_ISLNK(link.st_mode) && stat(path, &file) == 0 &&
	    S_ISREG(file.st_mode) && file.st_dev == link.st_dev &&
	    path_resolve(path, resolved) == OK)
		cli_say("%s is a symlink, and only the link is meant; for the file, name %s", path,
			resolved);
}
