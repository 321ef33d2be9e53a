/*
 * @counter: 64-bit integers with no history and no revision. Each line that is written sets the
 * counter, or adds to it under O_APPEND. The lines of one write take effect together or not at all.
 * Blank lines and comments are skipped.
 */
#include <inttypes.h>
#include <stdio.h>

#include "fs/entries/table.h"
#include "fs/entries/unversioned_files.h"
#include "fs/runtime/last_error.h"
#include "fs/text/escape.h"
#include "fs/text/lines.h"
#include "fs/text/number.h"
#include "fs/text/words.h"

struct typing {
	struct lines lines;
	bool written; /* with a number, or with something that was refused */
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
	enum error error = notes_read(open->file, &text);
	if (error == OK)
		error = integer_parse(buffer_bytes(&text), &tally->value);
	buffer_free(&text);
	return error;
}

/* A comment needs a space after its #, so that a spreadsheet's #N/A is still refused. */
static struct bytes number_in(struct bytes line)
{
	const size_t mark = bytes_find(line, '#');
	return text_trim(text_starts_comment(bytes_after(line, mark)) ? bytes_of(line.data, mark)
								      : line);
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

/* The lock is held from tally_begin until the note is written, which makes an addition atomic. */
static enum error tally_end(struct opening *open, const struct tally *tally, enum error error)
{
	struct typing *typing = open->state;
	typing->written |= tally->changed || error != OK;
	if (error == OK && tally->changed) {
		char digits[24];
		const struct bytes text =
			bytes_of(digits, (size_t)snprintf(digits, sizeof digits, "%" PRId64 "\n",
							  tally->value));
		error = notes_write(open->file, text);
		if (error == OK)
			open_file_reply(open, text);
	}
	if (error == OK)
		return OK;
	buffer_clear(&typing->lines.unfinished);
	return last_error_record(open->file->node.fs,
				 error_context(error, "counter %s", SHOWN(open->file->argument)));
}

/* Shells ignore what close(2) says, so an unfinished line that is wrong already fails its write. */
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
	struct typing *typing = open->state;
	struct tally tally;
	error_clear();
	enum error error = tally_begin(open, &tally);
	if (error == OK)
		error = lines_take(&typing->lines, data, tally_line, &tally);
	if (error == OK)
		error = check_unfinished(tally, buffer_bytes(&typing->lines.unfinished));
	return tally_end(open, &tally, error);
}

static enum error counter_flush(struct opening *open)
{
	struct typing *typing = open->state;
	if (typing->lines.unfinished.size == 0)
		return OK;
	struct tally tally;
	enum error error = tally_begin(open, &tally);
	if (error == OK)
		error = lines_finish(&typing->lines, tally_line, &tally);
	return tally_end(open, &tally, error);
}

static enum error counter_release(struct opening *open)
{
	struct typing *typing = open->state;
	buffer_free(&typing->lines.unfinished);
	return typing->written ? OK : notes_ensure(open->file);
}

static const struct writer counter_writer = {
	.state_size = sizeof(struct typing),
	.stores = true,
	.write = counter_write,
	.flush = counter_flush,
	.release = counter_release,
};

static const struct virtual_kind counter_file;
static const struct note_directory notes = {
	.kind = UNVERSIONED_COUNTER,
	.file = &counter_file,
	.initial = {(const uint8_t *)"0\n", 2},
};

static const struct virtual_kind counter_file = {
	.name = "@counter/NAME",
	.detail = &notes,
	.render = notes_read,
	.writer = &counter_writer,
};

const struct virtual_kind entry_counter = {
	.name = "@counter",
	.detail = &notes,
	.lookup = notes_lookup,
	.list = notes_list,
	.make = notes_make,
	.remove = notes_remove,
};
