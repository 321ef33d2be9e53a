/* The syntax of REV, and of tag names, which must not look like any other kind of REV. */
#include "fs/text/revision.h"

#include <inttypes.h>

#include "fs/text/escape.h"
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

enum error revision_parse(struct bytes text, struct revision_spec *spec)
{
	text = text_trim(text);
	*spec = REVISION_LATEST;
	if (text_is(text, "latest"))
		return OK;
	if (is_integer(text)) {
		spec->kind = scan_one_of(&text, "-") != 0 ? REVISION_BACK : REVISION_NUMBER;
		if (integer_parse(text, &spec->number) != OK)
			return fail(ERR_RANGE, "%s is too large for a revision", SHOWN(text));
		return OK;
	}
	spec->kind = REVISION_TIME;
	const enum error error = timestamp_parse(text, clock_wall_ms(), &spec->number);
	if (error == OK || resembles_time(text))
		return error;
	if (!suits_tag(text))
		return fail(ERR_INVALID,
			    "'%s' is not a revision; write a number, latest, -K, a tag or a time",
			    SHOWN(text));
	error_clear();
	*spec = (struct revision_spec){.kind = REVISION_TAG, .tag = text};
	return OK;
}

/* Whether a word can only be the continuation of a TIME. */
static bool continues_time(struct bytes word)
{
	return text_is(word, "ago") ||
	       (scan_digits(&word).size > 0 && scan_one_of(&word, ":") != 0);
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
		if (error == OK || meant)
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
		buffer_printf(out, "@%s%jd.%03jd", spec->number < 0 ? "-" : "",
			      imaxabs(spec->number / 1000), imaxabs(spec->number % 1000));
		break;
	case REVISION_TAG:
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
	if (revision_parse(name, &spec) != OK || spec.kind != REVISION_TAG)
		return fail(ERR_INVALID,
			    "'%s' cannot be a tag, since it reads as a revision or a time; put a "
			    "word before it",
			    SHOWN(name));
	return OK;
}
