/* Calling one verb, and printing its `name value` lines as they are or as JSON. */
#include "fs/cli/common/verb_call.h"

#include <unistd.h>

#include "fs/cli/common/client.h"
#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/terminal.h"
#include "fs/text/escape.h"
#include "fs/text/json.h"
#include "fs/text/number.h"
#include "fs/text/words.h"

static bool put_field(json_t *object, struct bytes name, struct bytes text)
{
	char key[64];
	(void)snprintf(key, sizeof key, "%.*s", (int)name.size, (const char *)name.data);
	int64_t number;
	/* These are text, even where they look like a number. */
	if (text_is(name, "store") || text_is(name, "prefix") || text_is(name, "etcd_cluster")) {
		struct buffer raw = {0};
		unescape_c(text, &raw);
		const bool put = !raw.failed && json_put_bytes(object, key, buffer_bytes(&raw));
		buffer_free(&raw);
		return put;
	}
	json_t *value;
	if (integer_of_name(text, &number))
		value = json_integer(number);
	else if (text_is(text, "true") || text_is(text, "false"))
		value = json_boolean(text_is(text, "true"));
	else
		value = json_of_bytes(text);
	return json_object_set_new(object, key, value) == 0;
}

static void append_json(struct bytes reply, struct buffer *out)
{
	json_t *object = json_object();
	bool whole = object != NULL;
	for (struct bytes line; whole && text_next_line(&reply, &line);) {
		const size_t space = bytes_find(line, ' ');
		whole = put_field(object, bytes_of(line.data, space),
				  bytes_after(line, space < line.size ? space + 1 : space));
	}
	json_append_text(whole ? object : NULL, out);
	buffer_append_byte(out, '\n');
	json_decref(object);
}

static enum error print_reply(struct bytes reply, bool json)
{
	struct buffer out = {0};
	if (json)
		append_json(reply, &out);
	else if (isatty(STDOUT_FILENO))
		escape_terminal(reply, &out);
	else
		buffer_append(&out, reply);
	const enum error error = out.failed ? ERR_NO_MEMORY : cli_write(buffer_bytes(&out));
	buffer_free(&out);
	return error;
}

enum error verb_call_run(const struct verb_call *call)
{
	const struct request request = {.verb = call->verb,
					.arguments = &call->argument,
					.argument_count = call->argument.size > 0};
	struct client client;
	struct buffer reply = {0};
	enum error error = client_open(&client, call->path);
	if (error == OK) {
		struct progress_bar bar;
		progress_bar_begin(&bar, call->verb);
		client.progress = &bar.progress;
		error = client_call(&client, &request, &reply);
		progress_bar_end(&bar);
	}
	if (error == OK)
		error = print_reply(buffer_bytes(&reply), call->json);
	buffer_free(&reply);
	client_close(&client);
	return error;
}

int verb_call_parse(struct arguments *arguments, int min, int max, struct verb_call *call)
{
	*call = (struct verb_call){.verb = arguments->command->name};
	const struct cli_option options[] = {{.name = "json", .flag = &call->json}};
	return cli_parse(arguments, options, COUNT_OF(options), min, max);
}

int verb_call_on_path(struct arguments *arguments)
{
	struct verb_call call;
	const int status = verb_call_parse(arguments, 0, 1, &call);
	if (status != EXIT_DONE)
		return status;
	call.path = arguments->words[0];
	return cli_finish(verb_call_run(&call));
}
