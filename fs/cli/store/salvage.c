/* `revfs salvage`: a sound store from what is left of a damaged one. */
#include "mvcc/salvage/salvage.h"

#include <inttypes.h>

#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/terminal.h"
#include "fs/cli/store/commands.h"
#include "fs/cli/store/deferred_signals.h"
#include "fs/text/escape.h"
#include "fs/text/json.h"

struct printer {
	bool json;
	struct progress_bar bar;
	struct buffer text;
	struct buffer line;
	bool failed;
};

static void describe(const struct salvage_loss *loss, struct buffer *text)
{
	escape_c(loss->key, text);
	switch (loss->kind) {
	case LOST_VERSION:
		buffer_printf(text, " at revision %" PRId64 ": this version is lost", loss->first);
		break;
	case LOST_CHANGES:
		if (loss->first == loss->last)
			buffer_printf(text, "revision %" PRId64, loss->first);
		else
			buffer_printf(text, "revisions %" PRId64 " to %" PRId64, loss->first,
				      loss->last);
		buffer_printf(text,
			      ": changes may be lost, so from there on any file may be missing, "
			      "or out of date until its next save");
		break;
	case LOST_END:
		buffer_printf(text, "revisions after %" PRId64 " are lost, if there were any",
			      loss->last);
		break;
	case MAYBE_OUTDATED:
		buffer_printf(text, ": may be out of date; it is as of revision %" PRId64,
			      loss->first);
		break;
	case LOST_OTHER:
		buffer_printf(text, "%s", loss->what);
		break;
	}
}

static bool put_number(json_t *object, const char *name, int64_t number)
{
	return number == 0 || json_object_set_new(object, name, json_integer(number)) == 0;
}

static void append_json(const struct salvage_loss *loss, struct buffer *line)
{
	static const char *const kinds[] = {
		[LOST_VERSION] = "lost_version", [LOST_CHANGES] = "lost_changes",
		[LOST_END] = "lost_end",	 [MAYBE_OUTDATED] = "maybe_outdated",
		[LOST_OTHER] = "lost_other",
	};
	json_t *object = json_object();
	const bool whole =
		object != NULL &&
		json_put_bytes(object, "kind", bytes_of_string(kinds[loss->kind])) &&
		(loss->key.size > 0 ? json_put_bytes(object, "key", loss->key) &&
					      put_number(object, "revision", loss->first)
				    : put_number(object, "first", loss->first) &&
					      put_number(object, "last", loss->last)) &&
		(loss->what == NULL || json_put_bytes(object, "what", bytes_of_string(loss->what)));
	json_append_text(whole ? object : NULL, line);
	json_decref(object);
}

static void print_loss(void *context, const struct salvage_loss *loss)
{
	struct printer *printer = context;
	buffer_clear(&printer->text);
	buffer_clear(&printer->line);
	if (printer->json) {
		append_json(loss, &printer->line);
	} else {
		describe(loss, &printer->text);
		escape_terminal(buffer_bytes(&printer->text), &printer->line);
	}
	buffer_append_byte(&printer->line, '\n');
	progress_bar_end(&printer->bar);
	printer->failed |= printer->text.failed || printer->line.failed;
	if (!printer->failed)
		(void)cli_write(buffer_bytes(&printer->line));
}

static void print_summary(const struct salvage_summary *summary, bool json)
{
	const struct mvcc_status *status = &summary->status;
	if (json)
		printf("{\"complete\":%s,\"revision\":%" PRId64 ",\"compact_revision\":%" PRId64
		       ",\"keys\":%" PRIu64 ",\"versions\":%" PRIu64 "}\n",
		       summary->loss_count == 0 ? "true" : "false", status->revision,
		       status->compact_revision, status->keys, status->versions);
	else
		printf("salvaged: revision %" PRId64 ", %" PRIu64 " key%s, %" PRIu64
		       " version%s%s\n",
		       status->revision, status->keys, status->keys == 1 ? "" : "s",
		       status->versions, status->versions == 1 ? "" : "s",
		       summary->loss_count == 0 ? "; nothing is lost" : "");
}

/* A list of losses with lines missing would mislead, so that ends the salvage too. */
static bool is_cancelled(void *bar)
{
	return CONTAINER_OF(bar, struct printer, bar)->failed || ending_signal_is_pending();
}

static int run_salvage(struct arguments *arguments)
{
	struct printer printer = {0};
	const struct cli_option options[] = {{.name = "json", .flag = &printer.json}};
	const int status = cli_parse(arguments, options, COUNT_OF(options), 2, 2);
	if (status != EXIT_DONE)
		return status;
	const struct salvage_job job = {print_loss, &printer, &printer.bar.progress};
	struct salvage_summary summary;
	sigset_t before;
	defer_ending_signals(&before);
	progress_bar_begin(&printer.bar, "salvaging");
	printer.bar.progress.is_cancelled = is_cancelled;
	const enum error error =
		mvcc_salvage(arguments->words[0], arguments->words[1], &job, &summary);
	progress_bar_end(&printer.bar);
	(void)pthread_sigmask(SIG_SETMASK, &before, NULL);
	buffer_free(&printer.text);
	buffer_free(&printer.line);
	if (error != OK || printer.failed)
		return cli_finish(printer.failed ? ERR_NO_MEMORY : error);
	print_summary(&summary, printer.json);
	if (summary.loss_count == 0)
		return EXIT_DONE;
	(void)fflush(stdout);
	cli_say("%s is sound, but lacks what is listed; a backup may have that",
		arguments->words[1]);
	return EXIT_FAILED;
}

const struct command command_salvage = {
	.name = "salvage",
	.summary = "make a sound store of what is left of a damaged one",
	.usage = "STORE NEW [--json]",
	.help = "Copies every version that can still be read, under its own revision, and\n"
		"changes nothing in STORE, which must not be mounted. NEW must be missing or\n"
		"empty, and appears whole or not at all. Prints a line for each thing that is\n"
		"lost or may be out of date, and exits with 1 if there is any.\n\n"
		"  --json  print an object a line, the last of them a summary",
	.example = "revfs salvage data rescued >losses.txt\nrevfs mount rescued mnt",
	.run = run_salvage,
};
