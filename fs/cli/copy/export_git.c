/* Puts the names of users into the daemon's stream for git. */
#include "fs/cli/copy/export_git.h"

#include "fs/cli/common/output.h"
#include "fs/cli/history/names.h"
#include "fs/cli/history/report.h"
#include "fs/export/git_stream.h"
#include "store/base/numbers.h"

struct printer {
	struct buffer unread;
	uint64_t text_left; /* of the part that is under way */
	struct id_names names;
};

static enum error print_user(struct printer *printer, uint32_t uid)
{
	const char *name = uid != AUTHOR_UNKNOWN ? user_name(&printer->names, uid) : "unknown";
	for (; *name != '\0'; name++)
		TRY(cli_write(*name == '<' || *name == '>' ? BYTES("_") : bytes_of(name, 1)));
	return OK;
}

/* Leaves the start of a part's head in `unread`, if that is all that has come of it. */
static enum error print_parts(struct printer *printer)
{
	struct bytes rest = buffer_bytes(&printer->unread);
	for (;;) {
		const size_t size = smaller(rest.size, printer->text_left);
		TRY(cli_write(bytes_of(rest.data, size)));
		rest = bytes_after(rest, size);
		printer->text_left -= size;
		if (rest.size < GIT_PART_HEAD_SIZE)
			break;
		const uint64_t number = be64_load(rest.data + 1);
		if (rest.data[0] == GIT_PART_USER)
			TRY(print_user(printer, (uint32_t)number));
		else
			printer->text_left = number;
		rest = bytes_after(rest, GIT_PART_HEAD_SIZE);
	}
	if (rest.size > 0)
		memmove(printer->unread.data, rest.data, rest.size);
	printer->unread.size = rest.size;
	return OK;
}

static enum error print_stream(struct client *client, struct bytes path)
{
	struct printer printer = {0};
	enum error error =
		client_start(client, &(struct request){"export-git", &path, 1, BYTES("")});
	for (bool ended = false; error == OK && !ended;) {
		error = client_read(client, &printer.unread, &ended);
		if (error == OK || error == ERR_INTERRUPTED)
			error = print_parts(&printer);
	}
	buffer_free(&printer.unread);
	return error;
}

enum error export_git(const char *path)
{
	struct client client;
	struct buffer from_root = {0};
	TRY(path_refuse_empty(path));
	enum error error = client_open_path(&client, path, &from_root);
	if (error == OK)
		error = print_stream(&client, buffer_bytes(&from_root));
	client_close(&client);
	buffer_free(&from_root);
	return error;
}
