/* An action in a few words. All the text that this makes is one line, and safe on a terminal. */
#pragma once

#include "fs/cli/history/names.h"
#include "fs/history/action_report.h"
#include "fs/text/json.h"

#define SUMMARY_STATUSES "MADRm" /* in the order in which they are named */

/* It keeps a few names and counts the rest. Zero it first; it can be begun many times. */
struct action_summary {
	struct action_facts facts;
	struct buffer program;
	struct buffer message;
	struct buffer host;
	struct {
		uint64_t count;
		struct buffer names; /* a byte list */
	} groups[sizeof SUMMARY_STATUSES - 1];
	struct buffer directory; /* the latest that was added or deleted, and which of the two */
	uint64_t directory_status;
	struct buffer modified; /* the latest that was */
	uint64_t backups;	/* counted, and in no group */
	struct buffer scratch;
};

enum error summary_begin(struct action_summary *summary, const struct action_report *action);

/* Takes the changes in the order of their keys. */
enum error summary_add(struct action_summary *summary, const struct action_report *change);
void summary_free(struct action_summary *summary);

/* Appends "M group passwd, D old/, and 6 more", after the message and what an undo undid. */
void summary_describe(const struct action_summary *summary, bool coloured, struct buffer *out);

/* Appends "51..57", or "2". */
void describe_range(int64_t first, int64_t last, struct buffer *out);

/* Appends "today 10:04", "yesterday 10:04" or "2026-12-21 10:04" in local time, or "-" for 0. */
void describe_time(int64_t time_ms, int64_t now_ms, struct buffer *out);

/* Appends "root", "ops as root", or with a host "root@web1". */
void describe_user(struct id_names *names, const struct action_facts *facts, struct bytes host,
		   struct buffer *out);

/* Appends a path or a program's name, in quotes if it could be read as several words; or "-". */
void describe_name(struct bytes name, struct buffer *out);

/* Sets the members time, uid, login_uid and program, and host if there is one. False if out of
 * memory. */
bool action_put_json(json_t *object, const struct action_facts *facts, struct bytes program,
		     struct bytes host);
