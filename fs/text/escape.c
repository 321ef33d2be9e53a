/* C escapes in both directions, and what a terminal may safely be sent. */
#include "fs/text/escape.h"

#define NAMED_BYTES "\a\b\t\n\v\f\r\\"
#define NAMED_LETTERS "abtnvfr\\"

static bool is_control(uint32_t character)
{
	return character < 0x20 || character == 0x7f;
}

/* C1 controls, line separators, and the marks that change the direction of text. */
static bool misleads(uint32_t character)
{
	return is_control(character) || (character >= 0x80 && character < 0xa0) ||
	       (character >= 0x2028 && character <= 0x202e) ||
	       (character >= 0x2066 && character <= 0x2069);
}

/* Returns the size of the escape. */
static size_t format_escape(uint8_t byte, char escape[4])
{
	const size_t named = bytes_find(BYTES(NAMED_BYTES), byte);
	escape[0] = '\\';
	if (named < BYTES(NAMED_BYTES).size) {
		escape[1] = NAMED_LETTERS[named];
		return 2;
	}
	escape[1] = (char)('0' + (byte >> 6));
	escape[2] = (char)('0' + (byte >> 3 & 7));
	escape[3] = (char)('0' + (byte & 7));
	return 4;
}

static void append_escape(uint8_t byte, struct buffer *out)
{
	char escape[4];
	buffer_append(out, bytes_of(escape, format_escape(byte, escape)));
}

static void escape_bytes(struct bytes raw, bool quotes, struct buffer *out)
{
	size_t plain = 0;
	for (size_t i = 0; i < raw.size; i++) {
		const uint8_t byte = raw.data[i];
		if (!is_control(byte) && byte != '\\' && !(quotes && byte == '"'))
			continue;
		buffer_append(out, bytes_of(raw.data + plain, i - plain));
		if (byte == '"')
			buffer_append(out, BYTES("\\\""));
		else
			append_escape(byte, out);
		plain = i + 1;
	}
	buffer_append(out, bytes_after(raw, plain));
}

void escape_c(struct bytes raw, struct buffer *out)
{
	escape_bytes(raw, false, out);
}

void escape_c_quoted(struct bytes raw, struct buffer *out)
{
	buffer_append_byte(out, '"');
	escape_bytes(raw, true, out);
	buffer_append_byte(out, '"');
}

/* Whether `text` starts with `count` digits of `base` that fit a byte. */
static bool read_digits(struct bytes text, size_t count, size_t base, uint8_t *byte)
{
	size_t number = 0;
	if (text.size < count)
		return false;
	for (size_t i = 0; i < count; i++) {
		const uint8_t typed = text.data[i];
		const uint8_t lower = typed >= 'A' && typed <= 'F' ? typed | 0x20 : typed;
		const size_t digit = bytes_find(BYTES("0123456789abcdef"), lower);
		if (digit >= base)
			return false;
		number = number * base + digit;
	}
	*byte = (uint8_t)number;
	return number <= UINT8_MAX;
}

/* Reads what follows a backslash, and returns how much of it was the escape. */
static size_t read_escape(struct bytes text, uint8_t *byte)
{
	const uint8_t first = text.size > 0 ? text.data[0] : 0;
	const size_t named = bytes_find(BYTES(NAMED_LETTERS), first);
	if (named < BYTES(NAMED_LETTERS).size) {
		*byte = (uint8_t)NAMED_BYTES[named];
		return 1;
	}
	if (first == ' ' || first == '"' || first == '\'') {
		*byte = first;
		return 1;
	}
	if (read_digits(text, 3, 8, byte) ||
	    (first == 'x' && read_digits(bytes_after(text, 1), 2, 16, byte)))
		return 3;
	*byte = '\\';
	return 0;
}

void unescape_c(struct bytes text, struct buffer *out)
{
	while (text.size > 0) {
		const size_t plain = bytes_find(text, '\\');
		buffer_append(out, bytes_of(text.data, plain));
		if (plain == text.size)
			return;
		uint8_t byte;
		text = bytes_after(text, plain + 1);
		text = bytes_after(text, read_escape(text, &byte));
		buffer_append_byte(out, byte);
	}
}

size_t utf8_next(struct bytes text, uint32_t *character)
{
	static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
	if (text.size == 0)
		return 0;
	const uint8_t first = text.data[0];
	*character = first;
	if (first < 0x80)
		return 1;
	const size_t size = first >= 0xf0 ? 4 : first >= 0xe0 ? 3 : 2;
	if (first < 0xc0 || first > 0xf4 || text.size < size)
		return 0;
	uint32_t number = first & (0x7fU >> size);
	for (size_t i = 1; i < size; i++) {
		if ((text.data[i] & 0xc0) != 0x80)
			return 0;
		number = number << 6 | (text.data[i] & 0x3fU);
	}
	if (number < least[size] || number > 0x10ffff || (number >= 0xd800 && number < 0xe000))
		return 0;
	*character = number;
	return size;
}

/* The size of the first character if a terminal shows it as it is, else 0. */
static size_t harmless_size(struct bytes text)
{
	uint32_t character = 0;
	const size_t size = utf8_next(text, &character);
	return misleads(character) ? 0 : size;
}

void escape_terminal(struct bytes raw, struct buffer *out)
{
	while (raw.size > 0) {
		const bool layout = raw.data[0] == '\t' || raw.data[0] == '\n';
		const size_t size = layout ? 1 : harmless_size(raw);
		if (size > 0)
			buffer_append(out, bytes_of(raw.data, size));
		else
			append_escape(raw.data[0], out);
		raw = bytes_after(raw, size > 0 ? size : 1);
	}
}

const char *escape_shown(struct bytes raw, struct shown *storage)
{
	const size_t limit = sizeof storage->text - 4 - sizeof "...";
	size_t used = 0;
	while (raw.size > 0 && used <= limit) {
		const size_t size = raw.data[0] == '\\' ? 0 : harmless_size(raw);
		memcpy(storage->text + used, raw.data, size);
		used += size > 0 ? size : format_escape(raw.data[0], storage->text + used);
		raw = bytes_after(raw, size > 0 ? size : 1);
	}
	const char *ending = raw.size > 0 ? "..." : "";
	memcpy(storage->text + used, ending, strlen(ending) + 1);
	return storage->text;
}
