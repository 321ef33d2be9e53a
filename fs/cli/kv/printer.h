/* Replies as etcdctl prints them, written out as they arrive. */
#pragma once

#include "fs/cli/kv/kv_client.h"
#include "fs/cli/kv/line.h"

struct printer;

/*
 * An output format. Each function is called at the first piece of what it prints, and returns at
 * the last piece of it. The pieces of a reply are described in fs/commands/kv.
 */
struct format {
	void (*answer)(struct printer *); /* of a get, a put or a del */
	void (*txn)(struct printer *);
	void (*events)(struct printer *);
	void (*lease)(struct printer *, const struct kv_line *);
	bool one_line; /* the printer adds a newline after each reply */
};

extern const struct format format_simple, format_json, format_fields;

struct printer {
	const struct format *format;
	struct kv_session *session;
	bool hex;
	bool values_only;
	bool to_terminal;
	bool nested;	       /* within a transaction */
	bool holding;	       /* `out` will be rearranged, so it must not be written yet */
	struct buffer carried; /* the tail of a value's part, to be printed with the next */
	struct buffer out;
	enum error error; /* the first; from then on nothing is read or written */
};

/* Takes the format from the flags or, as etcdctl does, from the environment. */
enum error printer_init(struct printer *printer, const struct kv_line *line,
			struct kv_session *session);
void printer_free(struct printer *printer);

/* Prints and flushes the reply to `line`, or one revision of a watch, from its first piece on. */
enum error printer_print(struct printer *printer, const struct kv_line *line);

/* For the formats. Moves to the next piece; false if that is an END, or after a failure. */
bool printer_next(struct printer *printer);

/*
 * Passes the value of the current key-value pair to `put`, one part at a time. The pair's piece is
 * no longer valid afterwards.
 */
void printer_value(struct printer *printer, void (*put)(struct printer *, struct bytes part));

static inline const Kv__Piece *printer_piece(const struct printer *printer)
{
	return printer->session->piece;
}

static inline void printer_text(struct printer *printer, const char *text)
{
	buffer_append(&printer->out, bytes_of_string(text));
}
