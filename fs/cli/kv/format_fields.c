/* etcdctl's -w fields: a line of "Name" : value for each field. A mount has no cluster or term. */
#include <inttypes.h>

#include "fs/cli/kv/printer.h"
#include "fs/cli/kv/quote.h"

static void print_number(struct printer *printer, const char *name, int64_t number)
{
	buffer_printf(&printer->out, "\"%s\" : %" PRId64 "\n", name, number);
}

static void print_truth(struct printer *printer, const char *name, bool truth)
{
	buffer_printf(&printer->out, "\"%s\" : %s\n", name, truth ? "true" : "false");
}

static void print_header(struct printer *printer)
{
	print_number(printer, "ClusterID", 0);
	print_number(printer, "MemberID", 0);
	print_number(printer, "Revision", printer_piece(printer)->revision);
	print_number(printer, "RaftTerm", 0);
}

/* A character may lie across two parts. */
static void put_quoted(struct printer *printer, struct bytes part)
{
	struct buffer *text = &printer->carried;
	buffer_append(text, part);
	printer->out.failed |= text->failed;
	const size_t taken = quote_append_part(buffer_bytes(text),
					       !printer_piece(printer)->continued, &printer->out);
	text->size -= taken;
	if (text->size > 0)
		memmove(text->data, text->data + taken, text->size);
}

static void print_key(struct printer *printer, const char *role)
{
	buffer_printf(&printer->out, "\"%sKey\" : ", role);
	quote_append(bytes_of_binary(printer_piece(printer)->key), &printer->out);
	printer_text(printer, "\n");
}

static void print_pair(struct printer *printer)
{
	const Kv__Piece pair = *printer_piece(printer);
	const char *role = pair.kind == KV__PIECE__KIND__PREVIOUS ? "Prev" : "";
	print_key(printer, role);
	buffer_printf(&printer->out,
		      "\"%sCreateRevision\" : %" PRId64 "\n\"%sModRevision\" : %" PRId64
		      "\n\"%sVersion\" : %" PRId64 "\n\"%sValue\" : \"",
		      role, pair.create_revision, role, pair.mod_revision, role, pair.version,
		      role);
	printer_value(printer, put_quoted);
	buffer_printf(&printer->out, "\"\n\"%sLease\" : %" PRId64 "\n", role, pair.lease);
}

static void print_answer(struct printer *printer)
{
	const Kv__Piece answer = *printer_piece(printer);
	print_header(printer);
	if (answer.kind == KV__PIECE__KIND__DELETE)
		print_number(printer, "Deleted", answer.count);
	while (printer_next(printer))
		print_pair(printer);
	if (answer.kind == KV__PIECE__KIND__RANGE) {
		print_truth(printer, "More", answer.more);
		print_number(printer, "Count", answer.count);
	}
}

static void print_txn(struct printer *printer)
{
	print_header(printer);
	print_truth(printer, "Succeeded", printer_piece(printer)->succeeded);
	while (printer_next(printer))
		print_answer(printer);
}

static void print_events(struct printer *printer)
{
	print_header(printer);
	while (printer_next(printer)) {
		printer_text(printer, printer_piece(printer)->deleted ? "\"Type\" : DELETE\n"
								      : "\"Type\" : PUT\n");
		if (printer_piece(printer)->kind == KV__PIECE__KIND__PREVIOUS) {
			print_pair(printer);
			(void)printer_next(printer);
		}
		print_pair(printer);
	}
}

static void print_lease(struct printer *printer, const struct kv_line *line)
{
	const Kv__Piece *lease = printer_piece(printer);
	print_header(printer);
	if (line->action == KV_LIST) {
		while (printer_next(printer))
			print_number(printer, "ID", printer_piece(printer)->lease);
	} else if (line->action == KV_TIME_TO_LIVE) {
		print_number(printer, "ID", lease->lease);
		print_number(printer, "TTL", lease->ttl);
		print_number(printer, "GrantedTTL", lease->granted_ttl);
		while (printer_next(printer))
			print_key(printer, "");
	} else if (line->action != KV_REVOKE) {
		print_number(printer, "ID", lease->lease);
		print_number(printer, "TTL", lease->granted_ttl);
	}
}

const struct format format_fields = {print_answer, print_txn, print_events, print_lease, false};
