/* Building and printing a line of `revfs dump`. */
#include "fs/cli/store/dump_line.h"

#include <inttypes.h>

#include "fs/cli/common/output.h"
#include "fs/text/escape.h"

void dump_begin(struct dump_line *line, const char *kind)
{
	buffer_clear(&line->text);
	buffer_clear(&line->printed);
	if (line->json)
		line->object = json_pack("{ss}", "kind", kind);
	else
		buffer_printf(&line->text, "%s", kind);
}

void dump_number(struct dump_line *line, const char *name, int64_t number)
{
	if (line->json)
		line->text.failed |=
			json_object_set_new(line->object, name, json_integer(number)) != 0;
	else
		buffer_printf(&line->text, " %s=%" PRId64, name, number);
}

void dump_bytes(struct dump_line *line, const char *name, struct bytes bytes)
{
	if (line->json) {
		line->text.failed |= !json_put_bytes(line->object, name, bytes);
		return;
	}
	buffer_printf(&line->text, " %s=", name);
	escape_c_quoted(bytes, &line->text);
}

enum error dump_end(struct dump_line *line)
{
	if (line->json)
		json_append_text(line->object, &line->printed);
	else
		escape_terminal(buffer_bytes(&line->text), &line->printed);
	json_decref(line->object);
	line->object = NULL;
	buffer_append_byte(&line->printed, '\n');
	TRY(buffer_status(&line->text));
	TRY(buffer_status(&line->printed));
	return cli_write(buffer_bytes(&line->printed));
}

void dump_line_free(struct dump_line *line)
{
	buffer_free(&line->text);
	buffer_free(&line->printed);
}
