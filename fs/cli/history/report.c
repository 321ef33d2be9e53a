/* Reading the daemon's deltas, and printing them as text or JSON. */
#include "fs/cli/history/report.h"

#include <unistd.h>

#include "fs/cli/common/output.h"
#include "fs/cli/common/terminal.h"
#include "fs/text/escape.h"
#include "fs/text/number.h"
#include "fs/text/words.h"

void report_begin(struct report *report, bool json)
{
	*report = (struct report){
		.json = json,
		.terminal = isatty(STDOUT_FILENO),
		.colour = cli_wants_colour(),
	};
}

enum error report_end(struct report *report, enum error error)
{
	buffer_free(&report->scratch);
	if (error != OK || !report->json)
		return error;
	return cli_write(report->elements > 0 ? BYTES("\n]\n") : BYTES("[]\n"));
}

enum error report_text(struct report *report, enum colour colour, struct bytes text)
{
	if (!report->terminal)
		return cli_write(text);
	const bool ends_line = bytes_ends_with(text, '\n');
	const bool coloured = report->colour && colour != COLOUR_RESET && text.size > ends_line;
	struct buffer *out = &report->scratch;
	buffer_clear(out);
	buffer_printf(out, "%s", cli_colour(coloured, colour));
	escape_terminal(bytes_of(text.data, text.size - ends_line), out);
	buffer_printf(out, "%s%s", cli_colour(coloured, COLOUR_RESET), ends_line ? "\n" : "");
	TRY(buffer_status(out));
	return cli_write(buffer_bytes(out));
}

enum error report_element(struct report *report, json_t *object, const char *name,
			  struct bytes text)
{
	const bool whole = object != NULL && json_put_bytes(object, name, text);
	buffer_clear(&report->scratch);
	buffer_append(&report->scratch, report->elements++ > 0 ? BYTES(",\n") : BYTES("[\n"));
	json_append_text(whole ? object : NULL, &report->scratch);
	json_decref(object);
	TRY(buffer_status(&report->scratch));
	return cli_write(buffer_bytes(&report->scratch));
}

enum error report_open_element(struct report *report, const json_t *object, const char *name)
{
	struct buffer *out = &report->scratch;
	buffer_clear(out);
	buffer_append(out, report->elements++ > 0 ? BYTES(",\n") : BYTES("[\n"));
	json_append_text(object, out);
	TRY(buffer_status(out));
	out->size--; /* the closing brace */
	buffer_printf(out, ",\"%s\":[", name);
	report->items = 0;
	TRY(buffer_status(out));
	return cli_write(buffer_bytes(out));
}

enum error report_item(struct report *report, const json_t *item)
{
	buffer_clear(&report->scratch);
	if (report->items++ > 0)
		buffer_append_byte(&report->scratch, ',');
	json_append_text(item, &report->scratch);
	TRY(buffer_status(&report->scratch));
	return cli_write(buffer_bytes(&report->scratch));
}

enum error report_close_element(struct report *report)
{
	report->items = 0;
	return cli_write(BYTES("]}"));
}

bool report_put_optional(json_t *object, const char *name, struct bytes text)
{
	return text.size > 0 ? json_put_bytes(object, name, text)
			     : json_object_set_new(object, name, json_null()) == 0;
}

enum colour colour_of_change(enum change_status status)
{
	return status == CHANGE_ADDED	  ? COLOUR_GREEN
	       : status == CHANGE_DELETED ? COLOUR_RED
					  : COLOUR_RESET;
}

enum error deltas_read(struct client *client, const struct request *request,
		       enum error (*visit)(void *context, const struct change_report *delta),
		       void *context)
{
	struct buffer arrived = {0};
	bool ended = false;
	enum error error = client_start(client, request);
	while (error == OK && !ended) {
		struct change_report delta;
		error = client_read(client, &arrived, &ended);
		struct bytes rest = buffer_bytes(&arrived);
		while (error == OK && change_report_decode(&rest, &delta))
			error = visit(context, &delta);
		if (rest.size > 0)
			memmove(arrived.data, rest.data, rest.size);
		arrived.size = rest.size;
	}
	if (error == OK && arrived.size > 0)
		error = fail(ERR_FORMAT, "the mount runs another version of revfs; mount it again");
	buffer_free(&arrived);
	return error;
}

bool tags_next(struct bytes *reply, struct bytes *name, int64_t *revision)
{
	struct bytes line;
	if (!text_next_line(reply, &line))
		return false;
	*name = bytes_of(line.data, bytes_find(line, '\t'));
	return integer_parse(bytes_after(line, name->size), revision) == OK;
}

bool tag_exists(const char *path, struct bytes name)
{
	struct client client;
	struct buffer reply = {0};
	bool found = false;
	if (client_open(&client, path) == OK &&
	    client_call(&client, &(struct request){.verb = "tags"}, &reply) == OK) {
		struct bytes rest = buffer_bytes(&reply);
		struct bytes tag;
		int64_t revision;
		while (!found && tags_next(&rest, &tag, &revision))
			found = bytes_equal(tag, name);
	}
	client_close(&client);
	buffer_free(&reply);
	return found;
}

enum error refuse_transaction(const struct client *client, const char *path, const char *what)
{
	bool inside = false;
	TRY(client_path_in_transaction(client, path != NULL ? path : ".", &inside));
	if (inside)
		return fail(ERR_UNSUPPORTED,
			    "%s cannot be part of a transaction; copy from @rev instead", what);
	return OK;
}

enum error path_refuse_empty(const char *path)
{
	if (path != NULL && path[0] == '\0')
		return fail(ERR_INVALID, "the PATH is empty; leave it out to mean everything");
	return OK;
}

enum error client_open_path(struct client *client, const char *path, struct buffer *from_root)
{
	TRY(path_refuse_empty(path));
	TRY(client_open(client, path));
	return path != NULL ? client_path(client, path, from_root) : OK;
}

enum error reply_print(struct client *client, const char *verb, const struct bytes *arguments,
		       size_t count, bool json)
{
	const struct request request = {verb, arguments, count, json ? BYTES("json") : BYTES("")};
	struct buffer reply = {0};
	enum error error = client_call(client, &request, &reply);
	if (error == OK)
		error = cli_write(buffer_bytes(&reply));
	buffer_free(&reply);
	return error;
}

int operands_take_revision(const struct arguments *arguments, int *next, struct revision_spec *spec)
{
	struct bytes words[WORDS_MAX];
	const int end = arguments->dashes > *next ? arguments->dashes : arguments->count;
	size_t count = 0;
	size_t used = 0;
	for (int i = *next; i < end && count < WORDS_MAX; i++)
		words[count++] = bytes_of_string(arguments->words[i]);
	if (arguments->dashes == 0 && *next == 0)
		return cli_usage(arguments, "a revision is missing before --");
	const enum error error = revision_parse_words(words, count, spec, &used);
	*next += (int)used;
	return cli_finish(error);
}
