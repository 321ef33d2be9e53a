/*
 * @counter: 64-bit integers with no history and no revision. Each line that is written sets the
 * counter, or adds to it under O_APPEND. The lines of one write take effect together or not at all.
 * Blank lines and comments are skipped.
 */
#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>

#include "fs/entries/table.h"
#include "fs/entries/unversioned_files.h"
#include "fs/runtime/last_error.h"
#include "fs/text/escape.h"
#include "fs/text/lines.h"
#include "fs/text/number.h"
#include "fs/text/words.h"

struct counter_input {
	struct lines lines;
	bool written; /* a number was written, or something that was refused */
};

struct tally {
	int64_t value;
	bool adding;
	bool changed;
};

static enum error tally_begin(const struct opening *open, struct tally *tally)
{
	*tally = (struct tally){.adding = (open->flags & O_APPEND) != 0};
	if (!tally->adding)
		return OK;
	struct buffer text = {0};
	enum error error = unversioned_file_read(open->file, &text);
	if (error == OK)
		error = integer_parse(buffer_bytes(&text), &tally->value);
	buffer_free(&text);
	return error;
}

/*
 * A comment needs a space after its #, or a number and a space before it. So a spreadsheet's #N/A
 * and the shell's 16#ff are refused.
 */
static struct bytes number_in(struct bytes line)
{
	const size_t mark = bytes_find(line, '#');
	const struct bytes before = text_trim(bytes_of(line.data, mark));
	const bool follows_number = before.size > 0 && isspace(line.data[mark - 1]);
	return follows_number || text_starts_comment(bytes_after(line, mark)) ? before
									      : text_trim(line);
}

static enum error tally_line(void *context, struct bytes line)
{
	struct tally *tally = context;
	if (text_is_utf16(line))
		return fail(ERR_INVALID, "the input looks like UTF-16; convert it to UTF-8");
	line = number_in(line);
	if (line.size == 0)
		return OK;
	int64_t number;
	TRY(integer_parse(line, &number));
	int64_t sum;
	if (__builtin_add_overflow(tally->adding ? tally->value : 0, number, &sum))
		return fail(ERR_RANGE, "adding %" PRId64 " to %" PRId64 " overflows 64 bits",
			    number, tally->value);
	tally->value = sum;
	tally->changed = true;
	return OK;
}

/* The lock is held from tally_begin until the value is written, which makes an addition atomic. */
static enum error tally_end(struct opening *open, const struct tally *tally, enum error error)
{
	struct counter_input *counter_input = open->state;
	counter_input->written |= tally->changed || error != OK;
	if (error == OK && tally->changed) {
		char digits[24];
		const struct bytes text =
			bytes_of(digits, (size_t)snprintf(digits, sizeof digits, "%" PRId64 "\n",
							  tally->value));
		error = unversioned_file_write(open->file, text);
		if (error == OK)
			virtual_handle_reply(open, text);
	}
	if (error == OK)
		return OK;
	buffer_clear(&counter_input->lines.unfinished);
	return last_error_record(open->file->node.fs,
				 error_context(error, "counter %s", SHOWN(open->file->argument)));
}

/*
 * Shells ignore what close(2) returns, so an unfinished line that is already invalid fails its
 * write.
 */
static enum error check_unfinished(struct tally tally, struct bytes line)
{
	const struct bytes text = text_trim(line);
	if (text_is_partial_mark(line) || text_is(text, "-") || text_is(text, "+"))
		return OK;
	return tally_line(&tally, line);
}

static enum error counter_write(struct opening *open, struct bytes data, uint64_t offset)
{
	(void)offset;
	struct counter_input *counter_input = open->state;
	struct tally tally;
	error_clear();
	enum error error = tally_begin(open, &tally);
	if (error == OK)
		error = lines_take(&counter_input->lines, data, tally_line, &tally);
	if (error == OK)
		error = check_unfinished(tally, buffer_bytes(&counter_input->lines.unfinished));
	return tally_end(open, &tally, error);
}

static enum error counter_flush(struct opening *open)
{
	struct counter_input *counter_input = open->state;
	if (counter_input->lines.unfinished.size == 0)
		return OK;
	struct tally tally;
	enum error error = tally_begin(open, &tally);
	if (error == OK)
		error = lines_finish(&counter_input->lines, tally_line, &tally);
	return tally_end(open, &tally, error);
}

static enum error counter_release(struct opening *open)
{
	struct counter_input *counter_input = open->state;
	buffer_free(&counter_input->lines.unfinished);
	return counter_input->written ? OK : unversioned_file_ensure(open->file);
}

static const struct writer counter_writer = {
	.state_size = sizeof(struct counter_input),
	.stores = true,
	.write = counter_write,
	.flush = counter_flush,
	.release = counter_release,
};

static const struct virtual_kind counter_file;
static const struct unversioned_directory values = {
	.kind = UNVERSIONED_COUNTER,
	.file = &counter_file,
	.initial = {(const uint8_t *)"0\n", 2},
};

static const struct virtual_kind counter_file = {
	.name = "@counter/NAME",
	.detail = &values,
	.render = unversioned_file_read,
	.writer = &counter_writer,
};

const struct virtual_kind entry_counter = {
	.name = "@counter",
	.detail = &values,
	.lookup = unversioned_files_lookup,
	.list = unversioned_files_list,
	.make = unversioned_files_make,
	.remove = unversioned_files_remove,
};
