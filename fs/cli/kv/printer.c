/* What the three formats share: choosing one, walking a reply, and writing in bounded memory. */
#include "fs/cli/kv/printer.h"

#include <stdlib.h>
#include <unistd.h>

#include "fs/cli/common/output.h"
#include "fs/text/escape.h"
#include "fs/text/words.h"

#define OUTPUT_SIZE 65536

static struct bytes environment(const char *name)
{
	const char *value = getenv(name);
	return bytes_of_string(value != NULL ? value : "");
}

enum error printer_init(struct printer *printer, const struct kv_line *line,
			struct kv_session *session)
{
	*printer = (struct printer){.session = session,
				    .hex = line->has[FLAG_HEX],
				    .values_only = line->has[FLAG_PRINT_VALUE_ONLY],
				    .to_terminal = isatty(STDOUT_FILENO)};
	const struct bytes hex = environment("ETCDCTL_HEX");
	if (!printer->hex && hex.size > 0)
		TRY(error_context(kv_switch_parse(hex, &printer->hex), "ETCDCTL_HEX"));
	const struct bytes name = line->has[FLAG_WRITE_OUT] ? line->value[FLAG_WRITE_OUT]
				  : line->has[FLAG_JSON]    ? BYTES("json")
							    : environment("ETCDCTL_WRITE_OUT");
	if (name.size == 0 || text_is(name, "simple"))
		printer->format = &format_simple;
	else if (text_is(name, "json"))
		printer->format = &format_json;
	else if (text_is(name, "fields"))
		printer->format = &format_fields;
	else
		return fail(ERR_INVALID, "the output formats are simple, json and fields, not '%s'",
			    SHOWN(name));
	if (printer->values_only && printer->format != &format_simple)
		return fail(ERR_INVALID, "--print-value-only goes with the simple format alone");
	return OK;
}

void printer_free(struct printer *printer)
{
	buffer_free(&printer->out);
	buffer_free(&printer->carried);
}

static void write_out(struct printer *printer)
{
	if (printer->error == OK)
		printer->error = buffer_status(&printer->out);
	if (printer->error == OK)
		printer->error = cli_write(buffer_bytes(&printer->out));
	buffer_clear(&printer->out);
}

bool printer_next(struct printer *printer)
{
	if (printer->out.size >= OUTPUT_SIZE && !printer->holding)
		write_out(printer);
	if (printer->error == OK)
		printer->error = kv_next(printer->session);
	return printer->error == OK && printer_piece(printer)->kind != KV__PIECE__KIND__END;
}

void printer_value(struct printer *printer, void (*put)(struct printer *, struct bytes part))
{
	do
		put(printer, bytes_of_binary(printer_piece(printer)->value));
	while (printer_piece(printer)->continued && printer_next(printer));
}

enum error printer_print(struct printer *printer, const struct kv_line *line)
{
	const struct format *format = printer->format;
	printer->nested = line->action == KV_TXN;
	if (line->action == KV_TXN)
		format->txn(printer);
	else if (line->action == KV_WATCH)
		format->events(printer);
	else if (printer_piece(printer)->kind != KV__PIECE__KIND__TXN)
		format->lease(printer, line);
	else if (printer_next(printer))
		format->answer(printer);
	if (format->one_line)
		printer_text(printer, "\n");
	write_out(printer);
	if (printer->error == OK && fflush(stdout) != 0)
		printer->error = fail_errno("cannot write the output");
	return printer->error;
}
