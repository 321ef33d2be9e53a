/*
 * etcdctl's -w json, byte for byte: its members in its order, with those that are zero left out.
 * It is written by hand because it streams. Its only strings are base64, so none needs escaping.
 */
#include <inttypes.h>
#include <openssl/evp.h>

#include "fs/cli/kv/printer.h"

#define BASE64_BLOCK 3072

static void put_base64(struct printer *printer, struct bytes bytes)
{
	while (bytes.size > 0) {
		uint8_t text[BASE64_BLOCK / 3 * 4 + 1];
		const size_t size = bytes.size < BASE64_BLOCK ? bytes.size : BASE64_BLOCK;
		const int encoded = EVP_EncodeBlock(text, bytes.data, (int)size);
		buffer_append(&printer->out, bytes_of(text, (size_t)encoded));
		bytes = bytes_after(bytes, size);
	}
}

static void print_key(struct printer *printer)
{
	printer_text(printer, "\"");
	put_base64(printer, bytes_of_binary(printer_piece(printer)->key));
	printer_text(printer, "\"");
}

static void print_number(struct printer *printer, const char *name, int64_t number)
{
	buffer_printf(&printer->out, ",\"%s\":%" PRId64, name, number);
}

static void print_unless_zero(struct printer *printer, const char *name, int64_t number)
{
	if (number != 0)
		print_number(printer, name, number);
}

static void open_with_header(struct printer *printer, const char *name)
{
	buffer_printf(&printer->out, "{\"%s\":{\"revision\":%" PRId64 "}", name,
		      printer_piece(printer)->revision);
}

/* Prints the pieces up to an END between `opening` and `closing`. False if there were none. */
static bool print_list(struct printer *printer, const char *opening,
		       void (*print)(struct printer *), const char *closing)
{
	bool any = false;
	for (; printer_next(printer); any = true) {
		printer_text(printer, any ? "," : opening);
		print(printer);
	}
	printer_text(printer, any ? closing : "");
	return any;
}

static void print_pair(struct printer *printer)
{
	const Kv__Piece pair = *printer_piece(printer);
	printer_text(printer, "{\"key\":");
	print_key(printer);
	print_unless_zero(printer, "create_revision", pair.create_revision);
	print_unless_zero(printer, "mod_revision", pair.mod_revision);
	print_unless_zero(printer, "version", pair.version);
	if (pair.value.len > 0) {
		printer_text(printer, ",\"value\":\"");
		printer_value(printer, put_base64);
		printer_text(printer, "\"");
	}
	print_unless_zero(printer, "lease", pair.lease);
	printer_text(printer, "}");
}

static void print_answer(struct printer *printer)
{
	const Kv__Piece answer = *printer_piece(printer);
	const bool is_range = answer.kind == KV__PIECE__KIND__RANGE;
	const bool is_put = answer.kind == KV__PIECE__KIND__PUT;
	if (printer->nested)
		buffer_printf(&printer->out, "{\"Response\":{\"Response%s\":",
			      is_range ? "Range"
			      : is_put ? "Put"
				       : "DeleteRange");
	open_with_header(printer, "header");
	if (is_range) {
		print_list(printer, ",\"kvs\":[", print_pair, "]");
		printer_text(printer, answer.more ? ",\"more\":true" : "");
		print_unless_zero(printer, "count", answer.count);
	} else if (is_put) {
		print_list(printer, ",\"prev_kv\":", print_pair, "");
	} else {
		print_unless_zero(printer, "deleted", answer.count);
		print_list(printer, ",\"prev_kvs\":[", print_pair, "]");
	}
	printer_text(printer, printer->nested ? "}}}" : "}");
}

static void print_txn(struct printer *printer)
{
	open_with_header(printer, "header");
	printer_text(printer, printer_piece(printer)->succeeded ? ",\"succeeded\":true" : "");
	print_list(printer, ",\"responses\":[", print_answer, "]");
	printer_text(printer, "}");
}

static void swap_buffers(struct buffer *a, struct buffer *b)
{
	const struct buffer was_a = *a;
	*a = *b;
	*b = was_a;
}

static void print_event(struct printer *printer)
{
	printer_text(printer, printer_piece(printer)->deleted ? "{\"type\":1,\"kv\":" : "{\"kv\":");
	/* The previous value arrives first and is printed last. */
	struct buffer previous = {0};
	if (printer_piece(printer)->kind == KV__PIECE__KIND__PREVIOUS) {
		swap_buffers(&printer->out, &previous);
		printer->holding = true;
		printer_text(printer, ",\"prev_kv\":");
		print_pair(printer);
		printer->holding = false;
		swap_buffers(&printer->out, &previous);
		(void)printer_next(printer);
	}
	print_pair(printer);
	printer->out.failed |= previous.failed;
	buffer_append(&printer->out, buffer_bytes(&previous));
	buffer_free(&previous);
	printer_text(printer, "}");
}

static void print_events(struct printer *printer)
{
	open_with_header(printer, "Header");
	print_list(printer, ",\"Events\":[", print_event, "]");
	printer_text(printer, ",\"CompactRevision\":0,\"Canceled\":false,\"Created\":false}");
}

static void print_listed_lease(struct printer *printer)
{
	buffer_printf(&printer->out, "{\"id\":%" PRId64 "}", printer_piece(printer)->lease);
}

static void print_lease(struct printer *printer, const struct kv_line *line)
{
	const Kv__Piece *lease = printer_piece(printer);
	if (line->action == KV_REVOKE)
		open_with_header(printer, "header");
	else
		buffer_printf(&printer->out, "{\"revision\":%" PRId64, lease->revision);
	if (line->action == KV_LIST) {
		if (!print_list(printer, ",\"leases\":[", print_listed_lease, "]"))
			printer_text(printer, ",\"leases\":[]");
	} else if (line->action == KV_TIME_TO_LIVE) {
		print_number(printer, "id", lease->lease);
		print_number(printer, "ttl", lease->ttl);
		print_number(printer, "granted-ttl", lease->granted_ttl);
		if (!print_list(printer, ",\"keys\":[", print_key, "]"))
			printer_text(printer, ",\"keys\":null");
	} else if (line->action != KV_REVOKE) {
		print_number(printer, "ID", lease->lease);
		print_number(printer, "TTL", lease->granted_ttl);
		printer_text(printer, line->action == KV_GRANT ? ",\"Error\":\"\"" : "");
	}
	printer_text(printer, "}");
}

const struct format format_json = {print_answer, print_txn, print_events, print_lease, true};
