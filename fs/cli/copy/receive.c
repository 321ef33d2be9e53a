/* `revfs receive`: a store from a stream on stdin. */
#include "mvcc/copy/receive.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <unistd.h>

#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/copy/commands.h"
#include "fs/cli/store/deferred_signals.h"

#define SIGNAL_POLL_MS 100

static enum error read_input(void *context, void *out, size_t size, size_t *got)
{
	(void)context;
	while (!ending_signal_is_pending()) {
		const int ready = poll(&(struct pollfd){.fd = STDIN_FILENO, .events = POLLIN}, 1,
				       SIGNAL_POLL_MS);
		const ssize_t count = ready > 0 ? read(STDIN_FILENO, out, size) : -1;
		if (count >= 0) {
			*got = (size_t)count;
			return OK;
		}
		if (ready != 0 && errno != EINTR && errno != EAGAIN)
			return fail_errno("cannot read the stream");
	}
	return fail(ERR_INTERRUPTED, "the receive was interrupted");
}

static int run_receive(struct arguments *arguments)
{
	bool json = false;
	const struct cli_option options[] = {{.name = "json", .flag = &json}};
	const int status = cli_parse(arguments, options, COUNT_OF(options), 1, 1);
	if (status != EXIT_DONE)
		return status;
	if (isatty(STDIN_FILENO))
		return cli_usage(arguments, "the stream must come from a pipe or a file");
	struct receipt receipt;
	sigset_t before;
	defer_ending_signals(&before);
	const enum error error = receive_stream(arguments->words[0],
						(struct stream_source){read_input, NULL}, &receipt);
	(void)pthread_sigmask(SIG_SETMASK, &before, NULL);
	if (error != OK)
		return cli_finish(error);
	if (receipt.tags_left_out > 0)
		cli_say("left out %" PRIu64 " of the tags, since %s lacks their revisions",
			receipt.tags_left_out, arguments->words[0]);
	printf(json ? "{\"revision\":%" PRId64 "}\n" : "revision %" PRId64 "\n", receipt.revision);
	return EXIT_DONE;
}

const struct command command_receive = {
	.name = "receive",
	.summary = "make or extend a store from what revfs send wrote",
	.usage = "STORE [--json]",
	.help = "Reads a stream from stdin into STORE, whole or not at all, and prints the\n"
		"revision that STORE then has. STORE is made if it is missing or empty, and must\n"
		"not be mounted. A stream that is damaged, is from another store or leaves a gap\n"
		"is refused. So is a STORE that has made revisions of its own, so look into a\n"
		"copy with `revfs mount --read-only`.\n\n"
		"  --json    print the revision as a JSON object",
	.example = "revfs send -C mnt | revfs receive copy\nrevfs mount copy old --read-only",
	.run = run_receive,
};
