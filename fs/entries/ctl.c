/* @ctl: status when it is read, and a command for each line that is written. */
#include "fs/commands/status.h"
#include "fs/commands/table.h"
#include "fs/commands/verb.h"
#include "fs/entries/table.h"
#include "fs/runtime/last_error.h"
#include "fs/text/lines.h"
#include "fs/text/notice.h"
#include "fs/text/revision.h"
#include "fs/text/words.h"
#include "fs/virtual/virtual_handle.h"

static enum error ctl_render(struct virtual_node *file, struct buffer *out)
{
	status_render(file->node.fs, out);
	return OK;
}

/* How many of the `count` words go to the parameter that `usage` starts with. */
static size_t words_of_parameter(const char *usage, const struct bytes *words, size_t count)
{
	struct revision_spec spec;
	size_t used = 1;
	const bool is_revision = strncmp(usage + (usage[0] == '['), "REV", strlen("REV")) == 0;
	/* A time can take several. */
	return is_revision && revision_parse_words(words, count, &spec, &used) == OK ? used : 1;
}

/* A path or a name may start with #, so a comment is told from them by the verb's usage. */
static enum next_word command_grammar(const struct words *words)
{
	const struct verb *verb = verb_find(words->word[0]);
	const char *usage = verb != NULL && verb->usage != NULL ? verb->usage : "";
	for (size_t i = 1; i < words->count && usage[0] != '\0';) {
		i += words_of_parameter(usage, words->word + i, words->count - i);
		usage += strcspn(usage, " ");
		usage += strspn(usage, " ");
	}
	if (usage[0] == '\0')
		return NEXT_WORD_NONE;
	return usage[0] == '[' ? NEXT_WORD_OPTIONAL : NEXT_WORD_REQUIRED;
}

static enum error run_line(void *context, struct bytes line)
{
	struct opening *open = context;
	struct words words = {0};
	struct call call = {.fs = open->file->node.fs, .caller = open->caller};
	enum error error = words_split_by(command_grammar, line, &words);
	if (error == OK && words.count > 0) {
		call.arguments = words.word + 1;
		call.argument_count = words.count - 1;
		notice_mute(true);
		error = verb_run(words.word[0], true, &call);
		notice_mute(false);
	}
	if (error == OK)
		virtual_handle_reply(open, buffer_bytes(&call.reply));
	buffer_free(&call.reply);
	words_free(&words);
	return error;
}

static enum error report(struct opening *open, enum error error)
{
	struct fs *fs = open->file->node.fs;
	if (last_error_record(fs, error) != OK) {
		struct buffer line = {0};
		status_append_text(bytes_of_string(last_error_message(fs)), &line);
		virtual_handle_reply(open, buffer_bytes(&line));
		buffer_free(&line);
	}
	return error;
}

/*
 * Whether an unfinished line is invalid, whatever may follow. It is then run at once, so that the
 * error comes from the write, which a shell reports, and not from the close, which it ignores.
 */
static bool cannot_become_valid(struct bytes unfinished)
{
	const struct bytes text = text_trim(unfinished);
	struct bytes verb = bytes_of(text.data, 0);
	while (verb.size < text.size && text.data[verb.size] > ' ' && text.data[verb.size] < 0x7f)
		verb.size++;
	if (verb.size == 0 || strchr("#\"'", verb.data[0]) != NULL)
		return false;
	struct buffer candidates = {0};
	verbs_of_ctl(verb, &candidates);
	const bool invalid = candidates.size == 0 && !candidates.failed;
	buffer_free(&candidates);
	return invalid;
}

static enum error ctl_flush(struct opening *open)
{
	return report(open, lines_finish(open->state, run_line, open));
}

static enum error ctl_write(struct opening *open, struct bytes data, uint64_t offset)
{
	(void)offset;
	struct lines *lines = open->state;
	TRY(report(open, lines_take(lines, data, run_line, open)));
	/* A long line may still turn out to be too long, which is the error to give. */
	if (lines->unfinished.size < 1024 && cannot_become_valid(buffer_bytes(&lines->unfinished)))
		return ctl_flush(open);
	return OK;
}

static enum error ctl_release(struct opening *open)
{
	struct lines *lines = open->state;
	buffer_free(&lines->unfinished);
	return OK;
}

static const struct writer ctl_writer = {
	.state_size = sizeof(struct lines),
	.write = ctl_write,
	.flush = ctl_flush,
	.release = ctl_release,
};

const struct virtual_kind entry_ctl = {.name = "@ctl", .render = ctl_render, .writer = &ctl_writer};
