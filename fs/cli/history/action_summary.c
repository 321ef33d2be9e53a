/* Choosing the changes that an action's line names, and wording its columns. */
#include "fs/cli/history/action_summary.h"

#include <inttypes.h>
#include <time.h>

#include "fs/cli/history/report.h"
#include "fs/text/timestamp.h"
#include "store/base/byte_list.h"
#include "store/base/numbers.h"

#define NAMES_MAX 4

/* Appends with no byte left that a terminal would act on. */
static void append_escaped(struct bytes text, bool quoted, struct buffer *out)
{
	struct buffer escaped = {0};
	if (quoted)
		escape_c_quoted(text, &escaped);
	else
		escape_c(text, &escaped);
	escape_terminal(buffer_bytes(&escaped), out);
	out->failed |= escaped.failed;
	buffer_free(&escaped);
}

void describe_name(struct bytes name, struct buffer *out)
{
	const bool quoted = bytes_find(name, ' ') < name.size ||
			    bytes_find(name, '"') < name.size || bytes_ends_with(name, ',') ||
			    bytes_equal(name, BYTES("-"));
	append_escaped(name.size > 0 ? name : BYTES("-"), quoted, out);
}

void describe_range(int64_t first, int64_t last, struct buffer *out)
{
	buffer_printf(out, "%" PRId64, first);
	if (last != first)
		buffer_printf(out, "..%" PRId64, last);
}

static bool local_time(int64_t time_ms, struct tm *local)
{
	const time_t seconds = (time_t)(time_ms / 1000);
	return time_ms > 0 && localtime_r(&seconds, local) != NULL;
}

/* Counts by the calendar, since a day on which the clocks change is not 24 hours long. */
static int64_t day_number(const struct tm *local)
{
	struct tm date = {
		.tm_year = local->tm_year, .tm_mon = local->tm_mon, .tm_mday = local->tm_mday};
	return timegm(&date) / ((int64_t)24 * 60 * 60);
}

void describe_time(int64_t time_ms, int64_t now_ms, struct buffer *out)
{
	struct tm then;
	struct tm now;
	if (!local_time(time_ms, &then) || !local_time(now_ms, &now)) {
		buffer_append_byte(out, '-');
		return;
	}
	const int64_t age = day_number(&now) - day_number(&then);
	if (age == 0 || age == 1)
		buffer_append(out, age == 0 ? BYTES("today") : BYTES("yesterday"));
	else
		buffer_printf(out, "%04d-%02d-%02d", then.tm_year + 1900, then.tm_mon + 1,
			      then.tm_mday);
	buffer_printf(out, " %02d:%02d", then.tm_hour, then.tm_min);
}

void describe_user(struct id_names *names, const struct action_facts *facts, struct bytes host,
		   struct buffer *out)
{
	if (facts->login_uid != AUTHOR_UNKNOWN && facts->login_uid != facts->uid)
		buffer_printf(out, "%s as ", user_name(names, facts->login_uid));
	buffer_printf(out, "%s", user_name(names, facts->uid));
	if (host.size > 0) {
		buffer_append_byte(out, '@');
		describe_name(host, out);
	}
}

static json_t *json_of_uid(uint32_t uid)
{
	return uid != AUTHOR_UNKNOWN ? json_integer(uid) : json_null();
}

bool action_put_json(json_t *object, const struct action_facts *facts, struct bytes program,
		     struct bytes host)
{
	struct buffer time = {0};
	timestamp_format(facts->time_ms, &time);
	const bool dated = !bytes_equal(buffer_bytes(&time), BYTES("-"));
	const bool put =
		!time.failed &&
		report_put_optional(object, "time", dated ? buffer_bytes(&time) : BYTES("")) &&
		json_object_set_new(object, "uid", json_of_uid(facts->uid)) == 0 &&
		json_object_set_new(object, "login_uid", json_of_uid(facts->login_uid)) == 0 &&
		report_put_optional(object, "program", program) &&
		(host.size == 0 || report_put_optional(object, "host", host));
	buffer_free(&time);
	return put;
}

enum error summary_begin(struct action_summary *summary, const struct action_report *action)
{
	summary->facts = action->action;
	summary->directory_status = CHANGE_NONE;
	summary->backups = 0;
	buffer_clear(&summary->modified);
	for (size_t i = 0; i < COUNT_OF(summary->groups); i++) {
		summary->groups[i].count = 0;
		buffer_clear(&summary->groups[i].names);
	}
	TRY(buffer_set(&summary->program, action->program));
	TRY(buffer_set(&summary->host, action->host));
	return buffer_set(&summary->message, action->message);
}

static size_t group_of(uint64_t status)
{
	return bytes_find(BYTES(SUMMARY_STATUSES), (uint8_t)status);
}

/* useradd and its like keep the old passwd as passwd-, which would crowd out other names. */
static bool is_backup_of(struct bytes path, struct bytes original)
{
	return original.size > 0 && path.size == original.size + 1 && bytes_ends_with(path, '-') &&
	       bytes_has_prefix(path, original);
}

enum error summary_add(struct action_summary *summary, const struct action_report *change)
{
	const uint64_t status = change->change.status;
	const size_t group = group_of(status);
	if (group == COUNT_OF(summary->groups))
		return fail(ERR_FORMAT, "the mount runs another version of revfs; mount it again");
	if (status == summary->directory_status &&
	    bytes_has_prefix(change->path, buffer_bytes(&summary->directory)))
		return OK;
	if ((status == CHANGE_ADDED || status == CHANGE_DELETED) &&
	    bytes_ends_with(change->path, '/')) {
		summary->directory_status = status;
		TRY(buffer_set(&summary->directory, change->path));
	}
	if ((status == CHANGE_MODIFIED || status == CHANGE_ADDED) &&
	    is_backup_of(change->path, buffer_bytes(&summary->modified))) {
		summary->backups++;
		return OK;
	}
	if (status == CHANGE_MODIFIED)
		TRY(buffer_set(&summary->modified, change->path));
	if (summary->groups[group].count++ >= NAMES_MAX)
		return OK;
	struct buffer *name = &summary->scratch;
	buffer_clear(name);
	if (status == CHANGE_RENAMED) {
		describe_name(change->from_path, name);
		buffer_append(name, BYTES(" -> "));
	}
	describe_name(change->path, name);
	TRY(buffer_status(name));
	byte_list_add(&summary->groups[group].names, buffer_bytes(name));
	return buffer_status(&summary->groups[group].names);
}

static void append_group(const struct action_summary *summary, size_t group, uint64_t count,
			 bool coloured, struct buffer *out)
{
	const char status = SUMMARY_STATUSES[group];
	const enum colour colour = colour_of_change((enum change_status)status);
	struct bytes names = buffer_bytes(&summary->groups[group].names);
	struct bytes name;
	coloured &= colour != COLOUR_RESET;
	buffer_printf(out, "%s%c", cli_colour(coloured, colour), status);
	for (uint64_t i = 0; i < count && byte_list_next(&names, &name); i++) {
		buffer_append(out, i > 0 && status == CHANGE_RENAMED ? BYTES(", R ") : BYTES(" "));
		buffer_append(out, name);
	}
	buffer_printf(out, "%s", cli_colour(coloured, COLOUR_RESET));
}

static void append_changes(const struct action_summary *summary, bool coloured, struct buffer *out)
{
	const size_t deletions = group_of(CHANGE_DELETED);
	uint64_t named = 0;
	uint64_t unnamed = summary->backups;
	for (size_t i = 0; i < COUNT_OF(summary->groups); i++) {
		/* A deletion is what people look for most, so one is always named. */
		const bool reserved = i < deletions && summary->groups[deletions].count > 0;
		const uint64_t count =
			smaller(summary->groups[i].count, NAMES_MAX - reserved - named);
		if (count > 0 && named > 0)
			buffer_append(out, BYTES(", "));
		if (count > 0)
			append_group(summary, i, count, coloured, out);
		named += count;
		unnamed += summary->groups[i].count - count;
	}
	if (named == 0)
		buffer_append(out, BYTES("no change"));
	if (unnamed > 0)
		buffer_printf(out, ", and %" PRIu64 " more", unnamed);
}

void summary_describe(const struct action_summary *summary, bool coloured, struct buffer *out)
{
	const struct action_facts *facts = &summary->facts;
	if (summary->message.size > 0) {
		append_escaped(buffer_bytes(&summary->message), true, out);
		buffer_append(out, BYTES(": "));
	}
	if (facts->kind == ACTION_ADOPT) {
		buffer_printf(out, "adopted %" PRIu64 " %s", facts->entries,
			      facts->entries == 1 ? "entry" : "entries");
		return;
	}
	if (facts->kind == ACTION_RESTORE)
		buffer_append(out, BYTES("restored: "));
	if (facts->kind == ACTION_UNDO && facts->undid_last == 0) {
		buffer_append(out, BYTES("part of an undo: "));
	} else if (facts->kind == ACTION_UNDO) {
		buffer_append(out, BYTES("undid "));
		describe_range(facts->undid_first, facts->undid_last, out);
		buffer_append(out, BYTES(": "));
	}
	append_changes(summary, coloured, out);
}

void summary_free(struct action_summary *summary)
{
	for (size_t i = 0; i < COUNT_OF(summary->groups); i++)
		buffer_free(&summary->groups[i].names);
	buffer_free(&summary->program);
	buffer_free(&summary->message);
	buffer_free(&summary->host);
	buffer_free(&summary->directory);
	buffer_free(&summary->modified);
	buffer_free(&summary->scratch);
}
