/* A converter that fails costs one file its diff. */
#include "fs/cli/history/conversion.h"

#include <inttypes.h>

#include "fs/cli/common/output.h"
#include "fs/text/escape.h"

static enum error take_command(void *converter, const char *command)
{
	((struct converter *)converter)->textconv.command = command;
	return textconv_check_command(command);
}

struct cli_option converter_option(struct converter *converter)
{
	return (struct cli_option){"textconv", .each = take_command, .context = converter};
}

enum error converter_apply(struct converter *converter, struct bytes key, int64_t revision,
			   struct buffer *value, bool *converted)
{
	struct buffer text = {0};
	const enum error error =
		textconv_run(&converter->textconv, buffer_bytes(value), TEXTCONV_TIMEOUT_MS, &text);
	buffer_free(value);
	*value = text;
	*converted = error == OK;
	if (error != ERR_IO)
		return error;
	converter->failures++;
	(void)fflush(stdout);
	cli_say("cannot convert %s of revision %" PRId64 ": %s", SHOWN(key), revision,
		error_message(error));
	return OK;
}
