/* revfs undo: reverses an action, or a range of revisions. */
#include "fs/cli/history/undo.h"

#include <ctype.h>
#include <unistd.h>

#include "fs/cli/common/mount_find.h"
#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/history/action_reader.h"
#include "fs/cli/history/commands.h"
#include "fs/cli/history/report.h"
#include "fs/commands/undo_reply.h"
#include "fs/text/escape.h"
#include "store/base/byte_list.h"

static enum error take_outcome(struct buffer *reply)
{
	if (reply->size < 2 || !bytes_ends_with(buffer_bytes(reply), '\n'))
		return fail(ERR_FORMAT, "the mount runs another version of revfs; mount it again");
	const uint8_t outcome = reply->data[0];
	memmove(reply->data, reply->data + 1, --reply->size);
	if (outcome == UNDO_REPLY_DONE)
		return OK;
	const size_t end = --reply->size;
	while (reply->size > 0 && reply->data[reply->size - 1] != '\n')
		reply->size--;
	return fail(ERR_CONFLICT, "%.*s", (int)(end - reply->size), reply->data + reply->size);
}

enum error undo_request(struct client *client, const struct undo_order *order, struct buffer *reply)
{
	const struct bytes head[] = {order->after, order->last, order->message};
	struct buffer list = {0};
	buffer_append(&list, bytes_of(head, sizeof head));
	struct bytes rest = order->paths;
	for (struct bytes path; byte_list_next(&rest, &path);)
		buffer_append(&list, bytes_of(&path, sizeof path));
	static const char *const verbs[2][2] = {{"undo-paths", "undo-dry-run"},
						{"undo-batched", "undo-batched-dry-run"}};
	const struct request request = {.verb = verbs[order->batched][order->dry_run],
					.arguments = (const struct bytes *)(const void *)list.data,
					.argument_count = list.size / sizeof(struct bytes)};
	buffer_clear(reply);
	enum error error = buffer_status(&list);
	if (error == OK)
		error = client_call(client, &request, reply);
	buffer_free(&list);
	return error != OK ? error : take_outcome(reply);
}

struct target {
	struct buffer typed; /* the words, which `ends` borrow from */
	struct revision_spec ends[2];
	bool is_range;
	bool was_sought; /* in the first operand, which turned out to be none */
	int words;	 /* how many operands it takes up; 0 if there is none */
};

static enum error parse_target(char *const *words, int count, struct target *target)
{
	buffer_clear(&target->typed);
	for (int i = 0; i < count; i++)
		buffer_printf(&target->typed, "%s%s", i > 0 ? " " : "", words[i]);
	TRY(buffer_status(&target->typed));
	const struct bytes text = buffer_bytes(&target->typed);
	target->words = count;
	target->is_range = text.size > 0 && memmem(text.data, text.size, "..", 2) != NULL;
	return target->is_range ? revision_parse_range(text, target->ends)
				: revision_parse(text, &target->ends[1]);
}

/* Whether a mount has a file of that name, or has had one. */
static bool names_file(const char *word)
{
	struct client client = {.descriptor = -1};
	struct buffer paths = {0};
	const bool found =
		client_open(&client, word) == OK && action_paths_add(&client, word, &paths) == OK;
	client_close(&client);
	buffer_free(&paths);
	return found;
}

/*
 * Nearly any word could be a tag, so one counts as a revision only if the tag exists. Files are
 * often named like times, as 2026-12-21 and latest are, and then the file is meant.
 */
static bool names_revisions(const struct target *target, const char *first_word, const char *path)
{
	const struct revision_spec *last = &target->ends[1];
	const bool numeric = isdigit((unsigned char)first_word[first_word[0] == '-']);
	if (first_word[0] == '@' || (numeric && target->is_range))
		return true;
	for (size_t i = !target->is_range; i < 2; i++)
		if (target->ends[i].kind == REVISION_TAG && !tag_exists(path, target->ends[i].tag))
			return false;
	if (!target->is_range &&
	    (last->kind == REVISION_TAG || (numeric && last->kind != REVISION_TIME)))
		return true;
	return target->words > 1 || !names_file(first_word);
}

static enum error find_target(const struct arguments *arguments, struct target *target)
{
	if (arguments->dashes >= 0)
		return arguments->dashes > 0
			       ? parse_target(arguments->words, arguments->dashes, target)
			       : OK;
	for (int count = arguments->count < WORDS_MAX ? arguments->count : WORDS_MAX; count > 0;
	     count--)
		if (arguments->words[count - 1][0] != '\0' &&
		    parse_target(arguments->words, count, target) == OK &&
		    names_revisions(target, arguments->words[0], arguments->words[count]))
			return OK;
	error_clear();
	target->words = 0;
	target->was_sought = true;
	return OK;
}

static enum error print_reply(struct bytes reply, enum error outcome)
{
	struct report report;
	enum error error = OK;
	report_begin(&report, false);
	for (struct bytes line; error == OK && reply.size > 0;
	     reply = bytes_after(reply, line.size)) {
		line = bytes_of(reply.data, bytes_find(reply, '\n') + 1);
		if (outcome != OK)
			cli_say("%.*s", (int)line.size - 1, line.data);
		else
			error = report_text(&report,
					    line.size < reply.size ? colour_of_change(line.data[0])
								   : COLOUR_RESET,
					    line);
	}
	return report_end(&report, error != OK ? error : outcome);
}

/* The word may have been meant as either, so the message says what is wrong with both. */
static enum error fail_as_neither(const char *word)
{
	const struct bytes text = bytes_of_string(word);
	struct revision_spec ends[2];
	const bool is_range = strstr(word, "..") != NULL && strstr(word, "../") == NULL;
	enum error error = is_range ? revision_parse_range(text, ends) : revision_parse(text, ends);
	if (error == OK)
		error = fail(ERR_NOT_FOUND,
			     "there is no such tag; revfs history shows the numbers");
	return error_context(error, "%s is in no kept revision as a PATH, and is no REV",
			     SHOWN(text));
}

static enum error add_paths(struct client *client, const struct target *target, char *const *paths,
			    struct buffer *list)
{
	if (paths[0] == NULL)
		return refuse_transaction(client, NULL, "an undo");
	for (size_t i = 0; paths[i] != NULL; i++) {
		const enum error error = action_paths_add(client, paths[i], list);
		if (error == ERR_NOT_FOUND && i == 0 && target->was_sought)
			return fail_as_neither(paths[i]);
		TRY(error);
		TRY(refuse_transaction(client, paths[i], "an undo"));
		action_path_note_symlink(paths[i]);
	}
	return OK;
}

/* The command that the reply offers has no PATH, so it would look in the working directory. */
static void say_where_to_redo(const struct client *client, struct bytes reply)
{
	const struct bytes offer = BYTES(" takes that back\n");
	if (!isatty(STDERR_FILENO) || reply.size == 0 ||
	    memmem(reply.data, reply.size, offer.data, offer.size) == NULL)
		return;
	char directory[PATH_MAX];
	struct mount_entry here;
	if (path_resolve(".", directory) == OK &&
	    mount_find(MOUNT_AROUND, directory, &here) == OK &&
	    strcmp(here.mountpoint, client->mountpoint) == 0)
		return;
	if (fflush(stdout) == 0)
		cli_say("outside the mount, that command needs -C %s", client->mountpoint);
}

static enum error undo(const struct target *target, char *const *paths, struct undo_order order)
{
	struct client client = {.descriptor = -1};
	struct buffer texts[4] = {0}; /* the two ends, the paths and the reply */
	enum error error = path_refuse_empty(paths[0]);
	if (error == OK)
		error = client_open(&client, paths[0]);
	if (error == OK)
		error = add_paths(&client, target, paths, &texts[2]);
	for (size_t i = !target->is_range; error == OK && target->words > 0 && i < 2; i++)
		revision_format(&target->ends[i], &texts[i]);
	for (size_t i = 0; error == OK && i < 3; i++)
		error = buffer_status(&texts[i]);
	order.after = buffer_bytes(&texts[0]);
	order.last = buffer_bytes(&texts[1]);
	order.paths = buffer_bytes(&texts[2]);
	if (error == OK)
		error = undo_request(&client, &order, &texts[3]);
	if (error == OK || error == ERR_CONFLICT)
		error = print_reply(buffer_bytes(&texts[3]), error);
	if (error == OK && !order.dry_run)
		say_where_to_redo(&client, buffer_bytes(&texts[3]));
	for (size_t i = 0; i < COUNT_OF(texts); i++)
		buffer_free(&texts[i]);
	client_close(&client);
	return error;
}

static int run_undo(struct arguments *arguments)
{
	const char *message = "";
	struct undo_order order = {0};
	const struct cli_option options[] = {{"dry-run", 'n', .flag = &order.dry_run},
					     {"batched", .flag = &order.batched},
					     cli_message_option(&message)};
	const int status = cli_parse(arguments, options, COUNT_OF(options), 0, OPERANDS_ANY);
	if (status != EXIT_DONE)
		return status;
	order.message = bytes_of_string(message);
	struct target target = {0};
	enum error error = find_target(arguments, &target);
	if (error == OK)
		error = undo(&target, arguments->words + target.words, order);
	if (error == OK && order.dry_run && fflush(stdout) == 0)
		cli_say("that was a dry run, and nothing was changed");
	buffer_free(&target.typed);
	return cli_finish(error);
}

const struct command command_undo = {
	.name = "undo",
	.summary = "take back what a command changed",
	.usage = "[REV | A..B] [--dry-run] [OPTION...] [--] [PATH...]",
	.help = "Reverses an action as one new revision: the one that holds REV, or else the\n"
		"newest that changed the PATHs and has not been undone. Repeat it to go further\n"
		"back; name an undo to redo. A..B is the revisions after A, up to B, so the\n"
		"action that history prints as 3..50 is undo 50. PATHs limit what is reversed.\n"
		"Later work stays, and text is merged. If that conflicts, nothing changes.\n\n"
		"  -n, --dry-run          print the same, and change nothing\n"
		"  --batched              on a cluster, take as many revisions as etcd's limits\n"
		"                         need; if it is interrupted, repeat it\n"
		"  -m, --message MESSAGE  what revfs history says of it",
	.example = "revfs undo app.conf\n"
		   "revfs undo 51 --dry-run",
	.run = run_undo,
};
