/* Messages that are safe to show on a terminal, and checked writes to stdout. */
#include "fs/cli/common/output.h"

#include <stdarg.h>

#include "fs/text/escape.h"

#define MESSAGE_MAX 2048

__attribute__((format(printf, 2, 0))) static void format_message(char message[MESSAGE_MAX],
								 const char *format, va_list values)
{
	if (vsnprintf(message, MESSAGE_MAX, format, values) < 0)
		message[0] = '\0';
}

void cli_say(const char *format, ...)
{
	char message[MESSAGE_MAX];
	va_list values;
	va_start(values, format);
	format_message(message, format, values);
	va_end(values);

	struct buffer line = {0};
	for (const char *next = message; *next != '\0';) {
		const size_t size = strcspn(next, "\n");
		escape_terminal(bytes_of(next, size), &line);
		next += size;
		if (*next == '\n') {
			buffer_append(&line, BYTES("\\n"));
			next++;
		}
	}
	const char *text = buffer_string(&line);
	(void)fflush(stdout);
	(void)fprintf(stderr, "revfs: %s\n", text != NULL ? text : "out of memory");
	buffer_free(&line);
}

void cli_say_notices(struct bytes lines)
{
	static struct buffer said;
	while (lines.size > 0) {
		const struct bytes line = bytes_of(lines.data, bytes_find(lines, '\n'));
		if (said.size == 0 || memmem(said.data, said.size, line.data, line.size) == NULL) {
			cli_say("%.*s", (int)line.size, (const char *)line.data);
			buffer_append(&said, line);
		}
		lines = bytes_after(lines, line.size + (line.size < lines.size));
	}
}

int cli_finish(enum error error)
{
	if (error == OK)
		return EXIT_DONE;
	cli_say("%s", error_message(error));
	return EXIT_FAILED;
}

int cli_usage(const struct arguments *arguments, const char *format, ...)
{
	char message[MESSAGE_MAX];
	va_list values;
	va_start(values, format);
	format_message(message, format, values);
	va_end(values);
	if (arguments->command == NULL)
		cli_say("%s; see revfs --help", message);
	else
		cli_say("%s; see revfs %s --help", message, arguments->command->name);
	return EXIT_USAGE;
}

enum error cli_write(struct bytes bytes)
{
	if (bytes.size > 0 && fwrite(bytes.data, 1, bytes.size, stdout) != bytes.size)
		return fail_errno("cannot write the output");
	return OK;
}
