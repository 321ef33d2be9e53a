/* Writing and reading Go's quoted strings. */
#include "fs/cli/kv/quote.h"

#include <ctype.h>
#include <locale.h>
#include <wctype.h>

#define RUNE_MAX 0x10ffff
#define RUNE_SIZE_MAX 4

/* The bytes that have an escape of one letter, and those letters. */
#define ESCAPED_BYTES BYTES("\a\b\f\n\r\t\v\\\"")
#define ESCAPE_LETTERS BYTES("abfnrtv\\\"")

static bool is_rune(uint32_t number)
{
	return number <= RUNE_MAX && (number < 0xd800 || number > 0xdfff);
}

/* The size of the character of two or more bytes that `text` starts with; 0 if there is none. */
static size_t decode_rune(struct bytes text, uint32_t *rune)
{
	static const uint32_t least[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};
	const uint8_t lead = text.data[0];
	const size_t size = lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : 2;
	if (lead < 0xc0 || lead > 0xf4 || size > text.size)
		return 0;
	*rune = lead & (0x7fU >> size);
	for (size_t i = 1; i < size; i++) {
		if ((text.data[i] & 0xc0) != 0x80)
			return 0;
		*rune = *rune << 6 | (text.data[i] & 0x3fU);
	}
	return *rune >= least[size] && is_rune(*rune) ? size : 0;
}

static void encode_rune(uint32_t rune, struct buffer *out)
{
	static const uint8_t leads[] = {0x00, 0xc0, 0xe0, 0xf0};
	unsigned following = rune < 0x80 ? 0 : rune < 0x800 ? 1 : rune < 0x10000 ? 2 : 3;
	buffer_append_byte(out, (uint8_t)(leads[following] | rune >> (6 * following)));
	while (following-- > 0)
		buffer_append_byte(out, (uint8_t)(0x80 | (rune >> (6 * following) & 0x3f)));
}

/* Without the locale's tables every character is escaped, which reads back the same. */
static bool is_printable(uint32_t rune, locale_t *unicode)
{
	/*
	 * The spaces, format characters and private areas, which the C library counts as printable.
	 */
	static const uint32_t unseen[][2] = {
		{0x80, 0xa0},	    {0xad, 0xad},	{0x600, 0x605},	     {0x61c, 0x61c},
		{0x6dd, 0x6dd},	    {0x70f, 0x70f},	{0x8e2, 0x8e2},	     {0x1680, 0x1680},
		{0x180e, 0x180e},   {0x2000, 0x200f},	{0x2028, 0x202f},    {0x205f, 0x206f},
		{0x3000, 0x3000},   {0xe000, 0xf8ff},	{0xfeff, 0xfeff},    {0xfff9, 0xfffb},
		{0x110bd, 0x110bd}, {0x110cd, 0x110cd}, {0x13430, 0x1343f},  {0x1bca0, 0x1bca3},
		{0x1d173, 0x1d17a}, {0xe0000, 0xe007f}, {0xf0000, RUNE_MAX},
	};
	for (size_t i = 0; i < COUNT_OF(unseen); i++)
		if (rune >= unseen[i][0] && rune <= unseen[i][1])
			return false;
	if (*unicode == NULL)
		*unicode = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL);
	return *unicode != NULL && iswprint_l(rune, *unicode);
}

static void append_byte(uint8_t byte, struct buffer *out)
{
	const size_t escape = bytes_find(ESCAPED_BYTES, byte);
	if (escape < ESCAPED_BYTES.size)
		buffer_printf(out, "\\%c", ESCAPE_LETTERS.data[escape]);
	else if (byte < ' ' || byte > '~')
		buffer_printf(out, "\\x%02x", byte);
	else
		buffer_append_byte(out, byte);
}

size_t quote_append_part(struct bytes text, bool last, struct buffer *out)
{
	locale_t unicode = NULL;
	struct bytes rest = text;
	while (rest.size >= (last ? 1 : RUNE_SIZE_MAX)) {
		uint32_t rune = 0;
		const size_t size = decode_rune(rest, &rune);
		if (size == 0)
			append_byte(rest.data[0], out);
		else if (is_printable(rune, &unicode))
			buffer_append(out, bytes_of(rest.data, size));
		else
			buffer_printf(out, rune < 0x10000 ? "\\u%04x" : "\\U%08x", rune);
		rest = bytes_after(rest, size == 0 ? 1 : size);
	}
	if (unicode != NULL)
		freelocale(unicode);
	return text.size - rest.size;
}

void quote_append(struct bytes text, struct buffer *out)
{
	buffer_append_byte(out, '"');
	(void)quote_append_part(text, true, out);
	buffer_append_byte(out, '"');
}

static bool read_digits(struct bytes *text, size_t count, size_t base, uint32_t *number)
{
	if (text->size < count)
		return false;
	*number = 0;
	for (size_t i = 0; i < count; i++) {
		const size_t digit =
			bytes_find(BYTES("0123456789abcdef"), (uint8_t)tolower(text->data[i]));
		if (digit >= base)
			return false;
		*number = (uint32_t)(*number * base + digit);
	}
	*text = bytes_after(*text, count);
	return true;
}

/* `*text` is what follows a backslash, and is not empty. */
static bool read_escape(struct bytes *text, struct buffer *out)
{
	const uint8_t letter = text->data[0];
	const size_t escape = bytes_find(ESCAPE_LETTERS, letter);
	uint32_t number = 0;
	bool valid = true;
	if (!isdigit(letter))
		*text = bytes_after(*text, 1);
	if (letter == 'u' || letter == 'U') {
		if (!read_digits(text, letter == 'u' ? 4 : 8, 16, &number) || !is_rune(number))
			return false;
		encode_rune(number, out);
		return true;
	}
	if (escape < ESCAPE_LETTERS.size)
		number = ESCAPED_BYTES.data[escape];
	else if (letter == 'x')
		valid = read_digits(text, 2, 16, &number);
	else
		valid = isdigit(letter) && read_digits(text, 3, 8, &number) && number <= UINT8_MAX;
	buffer_append_byte(out, (uint8_t)number);
	return valid;
}

enum error quote_read(struct bytes *text, struct buffer *out)
{
	if (text->size == 0 || (text->data[0] != '"' && text->data[0] != '`'))
		return fail(ERR_INVALID, "expected a string in double quotes");
	const uint8_t quote = text->data[0];
	struct bytes rest = bytes_after(*text, 1);
	while (rest.size > 0) {
		const uint8_t byte = rest.data[0];
		rest = bytes_after(rest, 1);
		if (byte == quote) {
			*text = rest;
			return buffer_status(out);
		}
		if (byte != '\\' || quote == '`')
			buffer_append_byte(out, byte);
		else if (rest.size > 0 && !read_escape(&rest, out))
			return fail(ERR_INVALID, "a quoted string has an unknown escape; write a "
						 "backslash as \\\\ and any byte as \\xff");
	}
	return fail(ERR_INVALID, "a quoted string has no closing %c", quote);
}
