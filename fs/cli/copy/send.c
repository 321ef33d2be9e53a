/* `revfs send`: the history as a stream on stdout. */
#include <unistd.h>

#include "fs/cli/common/client.h"
#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/copy/commands.h"
#include "fs/text/revision.h"

static enum error print_stream(struct client *client, struct bytes since)
{
	struct buffer piece = {0};
	enum error error = client_start(client, &(struct request){"send", &since, 1, BYTES("")});
	for (bool ended = false; error == OK && !ended; buffer_clear(&piece)) {
		error = client_read(client, &piece, &ended);
		if (error == OK || error == ERR_INTERRUPTED)
			error = cli_write(buffer_bytes(&piece));
	}
	buffer_free(&piece);
	return error;
}

static int run_send(struct arguments *arguments)
{
	const char *since = NULL;
	const struct cli_option options[] = {{"since", .value = &since, .is_revision = true}};
	const int status = cli_parse(arguments, options, COUNT_OF(options), 0, 0);
	if (status != EXIT_DONE)
		return status;
	if (isatty(STDOUT_FILENO))
		return cli_usage(arguments, "the stream is binary; send it to a pipe or a file");
	struct buffer portable = {0};
	struct client client;
	enum error error =
		since != NULL ? revision_make_portable(bytes_of_string(since), &portable) : OK;
	if (error == OK)
		error = buffer_status(&portable);
	if (error == OK) {
		error = client_open(&client, NULL);
		if (error == OK)
			error = print_stream(&client, buffer_bytes(&portable));
		client_close(&client);
	}
	buffer_free(&portable);
	return cli_finish(error);
}

const struct command command_send = {
	.name = "send",
	.summary = "write the history, or its latest part, for revfs receive",
	.usage = "[--since REV]",
	.help = "Writes all the kept history of the mount to stdout, with its tags and actions,\n"
		"while writers go on. Automatic compaction waits until it ends.\n\n"
		"  --since REV  only what came after REV, for a copy that has REV already. REV\n"
		"               must still be readable here, so give it a tag.",
	.example = "revfs send -C mnt | revfs receive copy\n"
		   "revfs send -C mnt --since 120 | ssh backup revfs receive /srv/copy",
	.run = run_send,
};
