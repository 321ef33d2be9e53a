/* etcdctl's default output: keys and values on lines of their own. */
#include <inttypes.h>

#include "fs/cli/kv/printer.h"
#include "fs/text/escape.h"

static void put_text(struct printer *printer, struct bytes text)
{
	if (printer->to_terminal)
		escape_terminal(text, &printer->out);
	else
		buffer_append(&printer->out, text);
}

static void put_bytes(struct printer *printer, struct bytes bytes)
{
	static const uint8_t digits[] = "0123456789abcdef";
	if (!printer->hex) {
		put_text(printer, bytes);
		return;
	}
	for (size_t i = 0; i < bytes.size; i++) {
		const uint8_t byte = bytes.data[i];
		const uint8_t escaped[] = {'\\', 'x', digits[byte >> 4], digits[byte & 15]};
		buffer_append(&printer->out, bytes_of(escaped, sizeof escaped));
	}
}

static void print_pair(struct printer *printer)
{
	if (!printer->values_only) {
		put_bytes(printer, bytes_of_binary(printer_piece(printer)->key));
		printer_text(printer, "\n");
	}
	printer_value(printer, put_bytes);
	printer_text(printer, "\n");
}

static void print_answer(struct printer *printer)
{
	const Kv__Piece *answer = printer_piece(printer);
	if (answer->kind == KV__PIECE__KIND__PUT)
		printer_text(printer, "OK\n");
	if (answer->kind == KV__PIECE__KIND__DELETE || answer->count_only)
		buffer_printf(&printer->out, "%" PRId64 "\n", answer->count);
	while (printer_next(printer))
		print_pair(printer);
}

static void print_txn(struct printer *printer)
{
	printer_text(printer, printer_piece(printer)->succeeded ? "SUCCESS\n" : "FAILURE\n");
	while (printer_next(printer)) {
		printer_text(printer, "\n");
		print_answer(printer);
	}
}

static void print_events(struct printer *printer)
{
	while (printer_next(printer)) {
		printer_text(printer, printer_piece(printer)->deleted ? "DELETE\n" : "PUT\n");
		if (printer_piece(printer)->kind == KV__PIECE__KIND__PREVIOUS) {
			print_pair(printer);
			(void)printer_next(printer);
		}
		print_pair(printer);
	}
}

static void print_time_to_live(struct printer *printer, bool with_keys)
{
	const Kv__Piece *lease = printer_piece(printer);
	if (lease->ttl == -1 && lease->granted_ttl == 0) {
		printer_text(printer, "already expired");
		return;
	}
	buffer_printf(&printer->out, "granted with TTL(%" PRId64 "s), remaining(%" PRId64 "s)",
		      lease->granted_ttl, lease->ttl);
	if (!with_keys)
		return;
	printer_text(printer, ", attached keys([");
	for (const char *space = ""; printer_next(printer); space = " ") {
		printer_text(printer, space);
		put_text(printer, bytes_of_binary(printer_piece(printer)->key));
	}
	printer_text(printer, "])");
}

static void print_lease(struct printer *printer, const struct kv_line *line)
{
	const Kv__Piece *lease = printer_piece(printer);
	struct buffer *out = &printer->out;
	if (line->action == KV_LIST) {
		buffer_printf(out, "found %" PRId64 " leases\n", lease->count);
		while (printer_next(printer))
			buffer_printf(out, "%s\n",
				      lease_name_of(printer_piece(printer)->lease).text);
		return;
	}
	buffer_printf(out, "lease %s ", lease_name_of(lease->lease).text);
	if (line->action == KV_GRANT)
		buffer_printf(out, "granted with TTL(%" PRId64 "s)", lease->granted_ttl);
	else if (line->action == KV_KEEP_ALIVE)
		buffer_printf(out, "keepalived with TTL(%" PRId64 ")", lease->granted_ttl);
	else if (line->action == KV_REVOKE)
		printer_text(printer, "revoked");
	else
		print_time_to_live(printer, line->has[FLAG_KEYS]);
	printer_text(printer, "\n");
}

const struct format format_simple = {print_answer, print_txn, print_events, print_lease, false};
