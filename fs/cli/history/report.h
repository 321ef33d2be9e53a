/* What the history commands share: reading the daemon's deltas, and printing lines or JSON. */
#pragma once

#include "fs/cli/common/client.h"
#include "fs/cli/common/command.h"
#include "fs/cli/common/terminal.h"
#include "fs/cli/history/conversion.h"
#include "fs/history/change_report.h"
#include "fs/text/json.h"
#include "fs/text/revision.h"

struct report {
	bool json;     /* one array, with an element on each line */
	bool terminal; /* stdout is one, so control characters are escaped */
	bool colour;
	uint64_t elements;
	uint64_t items; /* in the open element */
	struct buffer scratch;
	struct converter *converter; /* set it after report_begin, or leave it NULL */
};

void report_begin(struct report *report, bool json);

/* Closes the array if `error` is OK, and frees the report. Returns the first error. */
enum error report_end(struct report *report, enum error error);

/* Prints `text`, which may be untrusted. The colour is reset before a final newline. */
enum error report_text(struct report *report, enum colour colour, struct bytes text);

/*
 * Prints `object` as the array's next element, with its member `name` set to `text`, and frees it.
 * A NULL object fails as out of memory.
 */
enum error report_element(struct report *report, json_t *object, const char *name,
			  struct bytes text);

/*
 * These three print an element whose last member, `name`, is an array that may be too long to hold.
 * They borrow their objects, and a NULL one fails as out of memory. `object` has a member already.
 */
enum error report_open_element(struct report *report, const json_t *object, const char *name);
enum error report_item(struct report *report, const json_t *item);
enum error report_close_element(struct report *report);

/* As json_put_bytes, but empty text is unknown, and becomes null. */
bool report_put_optional(json_t *object, const char *name, struct bytes text);

enum colour colour_of_change(enum change_status status);

/* Runs a verb that replies with deltas, and visits them as they arrive. */
enum error deltas_read(struct client *client, const struct request *request,
		       enum error (*visit)(void *context, const struct change_report *delta),
		       void *context);

/* Takes the first tag off the reply of the verb `tags`. False when none is left. */
bool tags_next(struct bytes *reply, struct bytes *name, int64_t *revision);

/* Asks the mount that holds `path`, which may be NULL. False if that fails. */
bool tag_exists(const char *path, struct bytes name);

/*
 * A user inside a transaction's view does not expect the live tree to change. `path` may be
 * NULL.
 */
enum error refuse_transaction(const struct client *client, const char *path, const char *what);

/* An unset shell variable must not come to mean the whole tree. `path` may be NULL. */
enum error path_refuse_empty(const char *path);

/* Connects to the mount that holds `path`, which may be NULL, and finds its path from the root. */
enum error client_open_path(struct client *client, const char *path, struct buffer *from_root);

/* Calls a verb, asking for JSON or not, and prints its reply. */
enum error reply_print(struct client *client, const char *verb, const struct bytes *arguments,
		       size_t count, bool json);

/*
 * Parses the REV that starts at operand `*next`, and moves `*next` past it. Returns an exit status,
 * as cli_parse does.
 */
int operands_take_revision(const struct arguments *arguments, int *next,
			   struct revision_spec *spec);
