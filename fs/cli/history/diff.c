/* revfs diff: two revisions as a patch, as the lines of @diff, or as JSON. */
#include <sys/stat.h>

#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/history/commands.h"
#include "fs/cli/history/patch.h"
#include "fs/text/informal_time.h"
#include "fs/text/revision.h"

struct diff {
	struct revision_spec ends[2];
	struct buffer typed[2]; /* the texts that `ends` borrow from */
	const char *path;	/* or NULL */
	bool names_only;
	struct report report;
	struct converter converter;
	struct client fetcher;
};

static enum error print_difference(void *context, const struct change_report *delta)
{
	struct diff *diff = context;
	const enum change_status status = delta->facts.status;
	if (diff->report.json) {
		const char letter[] = {(char)status, '\0'};
		return report_element(&diff->report, json_pack("{ss}", "status", letter), "path",
				      delta->path);
	}
	if (diff->names_only)
		return report_text(&diff->report, colour_of_change(status), delta->line);
	return patch_print(&diff->report, &diff->fetcher, delta);
}

static enum error print_diff(struct diff *diff)
{
	struct client client = {.descriptor = -1};
	struct buffer texts[3] = {0}; /* the path and the two ends */
	struct bytes arguments[3];
	enum error error = client_open_path(&client, diff->path, &texts[0]);
	if (error == OK && !diff->names_only && !diff->report.json)
		error = client_open(&diff->fetcher, client.mountpoint);
	for (size_t i = 0; error == OK && i < 2; i++)
		revision_format(&diff->ends[i], &texts[i + 1]);
	for (size_t i = 0; error == OK && i < COUNT_OF(texts); i++) {
		error = buffer_status(&texts[i]);
		arguments[i] = buffer_bytes(&texts[i]);
	}
	const struct request request = {"diff", arguments, COUNT_OF(arguments), {0}};
	if (error == OK)
		error = deltas_read(&client, &request, print_difference, diff);
	for (size_t i = 0; i < COUNT_OF(texts); i++)
		buffer_free(&texts[i]);
	client_close(&diff->fetcher);
	client_close(&client);
	return error;
}

/* As in git, the path of a file that exists needs no `--` unless it could be a revision. */
static bool is_plainly_path(const char *word)
{
	const struct bytes text = bytes_of_string(word);
	struct revision_spec spec;
	struct stat status;
	if (lstat(word, &status) != 0)
		return false;
	if (revision_parse(text, &spec) != OK)
		return true;
	if (bytes_equal(spec.tag, text_trim(text)))
		return !tag_exists(NULL, spec.tag);
	return informal_time_matches(text_trim(text));
}

static bool is_range(const char *word)
{
	return strstr(word, "..") != NULL;
}

static enum error join_words(char *const *words, int count, struct buffer *joined)
{
	buffer_clear(joined);
	for (int i = 0; i < count; i++)
		buffer_printf(joined, "%s%s", i > 0 ? " " : "", words[i]);
	return buffer_status(joined);
}

/* Reads the first `split` of `count` words as one REV, and any others as the second. */
static enum error read_split(struct diff *diff, char *const *words, int count, int split)
{
	diff->ends[1] = REVISION_LATEST;
	TRY(join_words(words, split, &diff->typed[0]));
	TRY(join_words(words + split, count - split, &diff->typed[1]));
	const struct bytes first = buffer_bytes(&diff->typed[0]);
	if (split == count && memmem(first.data, first.size, "..", 2) != NULL)
		return revision_parse_range(first, diff->ends);
	TRY(revision_parse(first, &diff->ends[0]));
	return split < count ? revision_parse(buffer_bytes(&diff->typed[1]), &diff->ends[1]) : OK;
}

/* Whether the words are a range, one REV or two, however a shell has split their times. */
static bool read_ends(struct diff *diff, char *const *words, int count)
{
	for (int i = 0; i < count; i++)
		if (text_trim(bytes_of_string(words[i])).size == 0)
			return false;
	/* The second word is then -K, though -10 could be an offset too. */
	if (count == 2 && words[1][0] == '-' && read_split(diff, words, count, 1) == OK)
		return true;
	for (int split = count; split > 0; split--)
		if (read_split(diff, words, count, split) == OK)
			return true;
	return false;
}

/* Says why the first `count` operands are no revisions. */
static int refuse_ends(const struct arguments *arguments, struct diff *diff, int count)
{
	int next = 0;
	for (int end = 0; count > 2 && end < 2 && next < count; end++) {
		struct revision_spec spec;
		const int status = operands_take_revision(arguments, &next, &spec);
		if (status != EXIT_DONE)
			return status;
	}
	if (count > 2 && next < count)
		return cli_usage(arguments, "unexpected argument '%s'; a PATH goes after --",
				 arguments->words[next]);
	return cli_finish(read_split(diff, arguments->words, count, count > 2 ? count : 1));
}

static bool ends_with_path(struct diff *diff, char *const *words, int count)
{
	if (count == 2 && is_range(words[0]) && !revision_word_is_clock(bytes_of_string(words[1])))
		return true;
	if (!read_ends(diff, words, count)) {
		for (int i = 0; i < count - 1; i++)
			if (is_range(words[i]))
				return true;
		return is_plainly_path(words[count - 1]);
	}
	return is_plainly_path(words[count - 1]) && read_ends(diff, words, count - 1);
}

static int read_operands(const struct arguments *arguments, struct diff *diff)
{
	char *const *words = arguments->words;
	int count = arguments->dashes >= 0 ? arguments->dashes : arguments->count;
	if (count == 0)
		return cli_usage(arguments, "a revision is missing before --");
	if (arguments->count > count + 1)
		return cli_usage(arguments, "unexpected argument '%s'", words[count + 1]);
	if (arguments->dashes < 0 && count > 1 && ends_with_path(diff, words, count))
		count--;
	diff->path = words[count];
	return read_ends(diff, words, count) ? EXIT_DONE : refuse_ends(arguments, diff, count);
}

static int run_diff(struct arguments *arguments)
{
	struct diff diff = {.fetcher.descriptor = -1};
	bool json = false;
	const struct cli_option options[] = {
		{"name-status", .flag = &diff.names_only},
		converter_option(&diff.converter),
		{"json", .flag = &json},
	};
	int status = cli_parse(arguments, options, COUNT_OF(options), 1, 2 * WORDS_MAX);
	if (status == EXIT_DONE)
		status = read_operands(arguments, &diff);
	if (status == EXIT_DONE) {
		report_begin(&diff.report, json);
		diff.report.converter = &diff.converter;
		status = cli_finish(report_end(&diff.report, print_diff(&diff)));
	}
	buffer_free(&diff.typed[0]);
	buffer_free(&diff.typed[1]);
	return converter_status(&diff.converter, status);
}

const struct command command_diff = {
	.name = "diff",
	.summary = "show what differs between two revisions",
	.usage = "REV [REV] [--name-status] [--textconv CMD] [--json] [-- PATH]",
	.help = "Prints a unified diff from the first revision to the second, or to the latest.\n"
		"patch -p1 applies it in the mount's root. Binary files are named, not printed.\n"
		"REV is a number, latest, -K, a tag or a time; A..B gives both.\n"
		"A time before the first change means the empty tree.\n\n"
		"  --name-status   print A, M, D or m (attributes alone) and each path\n"
		"  --textconv CMD  show a value that is not text as CMD prints it\n"
		"  --json          print the same as an array of objects",
	.example = "revfs diff -1\n"
		   "revfs diff yesterday latest -- app.conf",
	.run = run_diff,
};
