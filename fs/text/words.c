/* Lines and words, forgiving of what editors and other systems add to them. */
#include "fs/text/words.h"

#include "fs/text/escape.h"

#define BYTE_ORDER_MARK BYTES("\xef\xbb\xbf")

static bool is_space(uint8_t byte)
{
	return byte == ' ' || (byte >= '\t' && byte <= '\r');
}

static struct bytes skip_space(struct bytes text)
{
	while (text.size > 0 && is_space(text.data[0]))
		text = bytes_after(text, 1);
	return text;
}

struct bytes text_skip_mark(struct bytes text)
{
	return bytes_after(text,
			   bytes_has_prefix(text, BYTE_ORDER_MARK) ? BYTE_ORDER_MARK.size : 0);
}

static struct bytes trim_front(struct bytes text)
{
	return skip_space(text_skip_mark(text));
}

struct bytes text_trim(struct bytes text)
{
	text = trim_front(text);
	while (text.size > 0 && is_space(text.data[text.size - 1]))
		text.size--;
	return text;
}

bool text_is_utf16(struct bytes text)
{
	return bytes_has_prefix(text, BYTES("\xff\xfe")) ||
	       bytes_has_prefix(text, BYTES("\xfe\xff")) ||
	       (text.size > 0 && text.data[0] == '\0') || (text.size > 1 && text.data[1] == '\0');
}

bool text_is_partial_mark(struct bytes text)
{
	return text.size > 0 && text.size < BYTE_ORDER_MARK.size &&
	       bytes_has_prefix(BYTE_ORDER_MARK, text);
}

bool text_starts_comment(struct bytes text)
{
	return bytes_has_prefix(text, BYTES("#")) && (text.size == 1 || is_space(text.data[1]));
}

bool text_is(struct bytes text, const char *lower)
{
	if (text.size != strlen(lower))
		return false;
	for (size_t i = 0; i < text.size; i++) {
		const uint8_t byte = text.data[i];
		if ((byte >= 'A' && byte <= 'Z' ? byte | 0x20 : byte) != (uint8_t)lower[i])
			return false;
	}
	return true;
}

bool text_next_line(struct bytes *text, struct bytes *line)
{
	if (text->size == 0)
		return false;
	size_t size = 0;
	while (size < text->size && text->data[size] != '\n' && text->data[size] != '\r')
		size++;
	*line = bytes_of(text->data, size);
	*text = bytes_after(*text, size);
	if (text->size > 0)
		*text = bytes_after(*text, bytes_has_prefix(*text, BYTES("\r\n")) ? 2 : 1);
	return true;
}

/* The position of the closing `quote`, or of white space if that is 0; else the size. */
static size_t find_end(struct bytes text, uint8_t quote)
{
	for (size_t i = 0; i < text.size; i++) {
		if (quote != 0 ? text.data[i] == quote : is_space(text.data[i]))
			return i;
		const bool escapes = text.data[i] == '\\' && quote != '\'' && i + 1 < text.size;
		if (escapes && (text.data[i + 1] == ' ' || !is_space(text.data[i + 1])))
			i++;
	}
	return text.size;
}

/* Takes the word that `*line` starts with. */
static enum error take_word(struct bytes *line, struct buffer *out)
{
	const struct bytes whole = *line;
	const uint8_t quote = whole.data[0] == '"' || whole.data[0] == '\'' ? whole.data[0] : 0;
	const struct bytes inner = bytes_after(whole, quote != 0);
	const size_t size = find_end(inner, quote);
	if (quote != 0 && size == inner.size)
		return fail(ERR_INVALID, "the quote in %s is not closed", SHOWN(text_trim(whole)));
	*line = bytes_after(inner, size + (quote != 0));
	if (line->size > 0 && !is_space(line->data[0]))
		return fail(ERR_INVALID,
			    "text follows the closing quote in %s; quote the whole word",
			    SHOWN(text_trim(whole)));
	if (quote == '\'')
		buffer_append(out, bytes_of(inner.data, size));
	else
		unescape_c(bytes_of(inner.data, size), out);
	return OK;
}

static bool is_comment(line_grammar *grammar, const struct words *before, struct bytes rest)
{
	if (rest.data[0] != '#')
		return false;
	const enum next_word next = before->count > 0 ? grammar(before) : NEXT_WORD_NONE;
	if (next == NEXT_WORD_OPTIONAL)
		return text_starts_comment(rest) && text_trim(rest).size > 1;
	return next == NEXT_WORD_NONE;
}

static enum error add_word(struct bytes *line, struct words *words)
{
	if (words->count == WORDS_MAX)
		return fail(ERR_INVALID, "the line has over %d words; quote a path with spaces",
			    WORDS_MAX);
	const size_t start = words->memory.size;
	TRY(take_word(line, &words->memory));
	buffer_append_byte(&words->memory, '\0');
	TRY(buffer_status(&words->memory));
	words->word[words->count++].size = words->memory.size - start - 1;
	/* The buffer may have been reallocated while it grew, so the pointers are set last. */
	for (size_t i = 0, offset = 0; i < words->count; offset += words->word[i++].size + 1)
		words->word[i].data = words->memory.data + offset;
	return OK;
}

enum error words_split_by(line_grammar *grammar, struct bytes line, struct words *words)
{
	words->count = 0;
	buffer_clear(&words->memory);
	if (bytes_find(line, '\0') < line.size)
		return fail(ERR_INVALID, "the line holds a NUL byte, as UTF-16 does; write UTF-8");
	for (line = trim_front(line); line.size > 0 && !is_comment(grammar, words, line);
	     line = skip_space(line)) {
		const enum error error = add_word(&line, words);
		if (error != OK) {
			words->count = 0;
			return error;
		}
	}
	return OK;
}

void words_free(struct words *words)
{
	buffer_free(&words->memory);
	words->count = 0;
}
