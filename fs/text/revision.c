/* The syntax of REV, and of tag names, which must not look like any other kind of REV. */
#include "fs/text/revision.h"

#include <inttypes.h>

#include "fs/text/escape.h"
#include "fs/text/informal_time.h"
#include "fs/text/limits.h"
#include "fs/text/number.h"
#include "fs/text/scan.h"
#include "fs/text/timestamp.h"
#include "store/base/clock.h"

#define TIME_WORDS_MAX 7 /* "1 day 2 hours 30 minutes ago" */

static bool is_integer(struct bytes text)
{
	scan_one_of(&text, "+-");
	return scan_digits(&text).size > 0 && text.size == 0;
}

/*
 * Whether an invalid TIME was probably meant as one, and so gets the time parser's error message.
 */
static bool resembles_time(struct bytes text)
{
	if (bytes_has_prefix(text, BYTES("@")))
		return true;
	if (scan_digits(&text).size == 0)
		return false;
	if (text.size >= 3 && text_is(bytes_after(text, text.size - 3), "ago"))
		return true;
	if (bytes_find(text, '/') < text.size || bytes_find(text, ':') < text.size ||
	    bytes_find(text, ' ') < text.size)
		return true;
	/* 2026-13-01 and 03.04.2026, but neither 1.2.3 nor 2026-12-21-release. */
	const uint8_t separator = scan_one_of(&text, "-.");
	if (separator == 0 || scan_digits(&text).size == 0 || scan_one_of(&text, "-.") != separator)
		return false;
	return scan_digits(&text).size >= (separator == '.' ? 4 : 1) && text.size == 0;
}

static bool suits_tag(struct bytes name)
{
	for (size_t i = 0; i < name.size; i++)
		if (name.data[i] <= ' ' || name.data[i] == 0x7f || name.data[i] == '/')
			return false;
	/*
	 * ".." separates the ends of a range, so a tag may neither contain it nor form it next to
	 * another.
	 */
	return name.size > 0 && name.size <= NAME_SIZE_MAX && name.data[0] != '-' &&
	       name.data[0] != '.' && !bytes_ends_with(name, '.') &&
	       memmem(name.data, name.size, "..", 2) == NULL;
}

static enum error parse_number(struct bytes text, struct revision_spec *spec)
{
	spec->kind = scan_one_of(&text, "-") != 0 ? REVISION_BACK : REVISION_NUMBER;
	if (integer_parse(text, &spec->number) != OK)
		return fail(ERR_RANGE, "%s is too large for a revision", SHOWN(text));
	return OK;
}

static enum error parse_plain(struct bytes text, struct revision_spec *spec)
{
	*spec = REVISION_LATEST;
	if (text_is(text, "latest"))
		return OK;
	if (is_integer(text))
		return parse_number(text, spec);
	spec->kind = REVISION_TIME;
	const enum error error = timestamp_parse(text, clock_wall_ms(), &spec->number);
	const bool informal = informal_time_matches(text);
	const bool may_be_tag = suits_tag(text) && !resembles_time(text);
	if (error == OK && informal && may_be_tag)
		spec->tag = text;
	if (error == OK || resembles_time(text) || (informal && !may_be_tag))
		return error;
	if (!may_be_tag)
		return fail(ERR_INVALID,
			    "'%s' is not a revision; write a number, latest, -K, a tag or a time",
			    SHOWN(text));
	error_clear();
	*spec = (struct revision_spec){.kind = REVISION_TAG, .tag = text};
	return OK;
}

/* What follows `directory`, without the slash that a shell's completion adds. */
static bool lies_under(struct bytes text, struct bytes directory, struct bytes *name)
{
	if (!bytes_has_prefix(text, directory))
		return false;
	*name = bytes_after(text, directory.size);
	name->size -= bytes_ends_with(*name, '/');
	return true;
}

/* NAME, or NAME/TIME as revision_format writes a TIME that a tag may win over. */
static enum error parse_tag_path(struct bytes text, struct bytes path, struct revision_spec *spec)
{
	const struct bytes name = bytes_of(path.data, bytes_find(path, '/'));
	const struct bytes rest = bytes_after(path, name.size);
	*spec = (struct revision_spec){.kind = REVISION_TAG, .tag = name};
	if (!suits_tag(name) || (rest.size > 0 && !bytes_has_prefix(rest, BYTES("/@"))))
		return fail(ERR_INVALID, "'%s' is not a revision; write @tag/NAME", SHOWN(text));
	if (rest.size == 0)
		return OK;
	spec->kind = REVISION_TIME;
	return timestamp_parse(bytes_after(rest, 1), clock_wall_ms(), &spec->number);
}

enum error revision_parse(struct bytes text, struct revision_spec *spec)
{
	struct bytes name;
	text = text_trim(text);
	if (lies_under(text, BYTES("@tag/"), &name))
		return parse_tag_path(text, name, spec);
	if (lies_under(text, BYTES("@at/"), &name)) {
		*spec = (struct revision_spec){.kind = REVISION_TIME};
		return timestamp_parse(name, clock_wall_ms(), &spec->number);
	}
	if (!lies_under(text, BYTES("@rev/"), &name))
		return parse_plain(text, spec);
	if (!is_integer(name) && !text_is(name, "latest"))
		return fail(ERR_INVALID, "'%s' is not a revision; write @rev/NUMBER", SHOWN(text));
	return parse_plain(name, spec);
}

bool revision_word_is_clock(struct bytes word)
{
	return scan_digits(&word).size > 0 && scan_one_of(&word, ":") != 0;
}

bool revision_words_may_end_in_path(const struct bytes *words, size_t count)
{
	return count == 2 && revision_word_is_clock(words[1]) && !resembles_time(words[0]);
}

/* Whether a word can only be the continuation of a TIME. */
static bool continues_time(struct bytes word)
{
	return text_is(word, "ago") || revision_word_is_clock(word);
}

enum error revision_parse_words(const struct bytes *words, size_t count, struct revision_spec *spec,
				size_t *used)
{
	struct buffer joined = {0};
	enum error error = OK;
	for (*used = count < TIME_WORDS_MAX ? count : TIME_WORDS_MAX; *used > 1; --*used) {
		buffer_clear(&joined);
		for (size_t i = 0; i < *used; i++) {
			buffer_append(&joined, words[i]);
			buffer_append_byte(&joined, ' ');
		}
		*spec = (struct revision_spec){.kind = REVISION_TIME};
		error = buffer_status(&joined);
		if (error != OK)
			break;
		/*
		 * An empty word must not be absorbed into the TIME: it may be a path that was meant
		 * to narrow a restore.
		 */
		if (text_trim(words[*used - 1]).size == 0)
			continue;
		error = timestamp_parse(buffer_bytes(&joined), clock_wall_ms(), &spec->number);
		const bool meant =
			continues_time(words[*used - 1]) && (*used > 2 || resembles_time(words[0]));
		if (error == OK || meant || informal_time_matches(text_trim(buffer_bytes(&joined))))
			break;
	}
	buffer_free(&joined);
	return *used > 1 ? error : revision_parse(words[0], spec);
}

enum error revision_parse_range(struct bytes text, struct revision_spec ends[2])
{
	const uint8_t *dots = text.size > 2 ? memmem(text.data, text.size, "..", 2) : NULL;
	if (dots == NULL)
		return fail(ERR_INVALID, "'%s' is not a range; write two revisions as A..B",
			    SHOWN(text));
	const size_t size = (size_t)(dots - text.data);
	const struct bytes texts[] = {bytes_of(text.data, size), bytes_after(text, size + 2)};
	for (size_t i = 0; i < 2; i++)
		TRY(revision_parse(texts[i].size > 0 ? texts[i] : BYTES("latest"), &ends[i]));
	return OK;
}

static bool reads_as_tag(struct bytes name)
{
	struct revision_spec spec;
	return parse_plain(name, &spec) == OK && spec.kind == REVISION_TAG;
}

void revision_format(const struct revision_spec *spec, struct buffer *out)
{
	switch (spec->kind) {
	case REVISION_NUMBER:
		buffer_printf(out, "%" PRId64, spec->number);
		break;
	case REVISION_BACK:
		if (spec->number == 0)
			buffer_append(out, BYTES("latest"));
		else
			buffer_printf(out, "-%" PRId64, spec->number);
		break;
	case REVISION_TIME:
		if (spec->tag.size > 0) {
			buffer_append(out, BYTES("@tag/"));
			buffer_append(out, spec->tag);
			buffer_append_byte(out, '/');
		}
		buffer_printf(out, "@%s%jd.%03jd", spec->number < 0 ? "-" : "",
			      imaxabs(spec->number / 1000), imaxabs(spec->number % 1000));
		break;
	case REVISION_TAG:
		if (!reads_as_tag(spec->tag))
			buffer_append(out, BYTES("@tag/"));
		buffer_append(out, spec->tag);
		break;
	}
}

enum error revision_make_portable(struct bytes text, struct buffer *out)
{
	struct revision_spec spec;
	TRY(revision_parse(text, &spec));
	revision_format(&spec, out);
	return buffer_status(out);
}

enum error tag_name_check(struct bytes name)
{
	struct revision_spec spec;
	if (name.size > NAME_SIZE_MAX)
		return fail(ERR_NAME_TOO_LONG, "a tag's name has at most %d bytes", NAME_SIZE_MAX);
	if (!suits_tag(name) || text_trim(name).size != name.size)
		return fail(ERR_INVALID,
			    "'%s' cannot be a tag; leave out spaces, slashes, '..', a leading dash "
			    "and a dot at either end",
			    SHOWN(name));
	if (revision_parse(name, &spec) != OK || spec.tag.size == 0)
		return fail(ERR_INVALID,
			    "'%s' cannot be a tag, since it reads as a revision or a time; put a "
			    "word before it",
			    SHOWN(name));
	return OK;
}
