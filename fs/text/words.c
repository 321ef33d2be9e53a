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

static struct bytes trim_front(struct bytes text)
{
	if (bytes_has_prefix(text, BYTE_ORDER_MARK))
		text = bytes_after(text, BYTE_ORDER_MARK.size);
	return skip_space(text);
}

struct bytes text_trim(struct bytes text)
{
	text = trim_front(text);
	while (text.size > 0 && is_space(text.data[text.size - 1]))
		text.size--;
	return text;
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

enum error words_split(struct bytes line, struct words *words)
{
	size_t count = 0;
	words->count = 0;
	buffer_clear(&words->memory);
	if (bytes_find(line, '\0') < line.size)
		return fail(ERR_INVALID, "the line holds a NUL byte, as UTF-16 does; write UTF-8");
	line = trim_front(line);
	if (bytes_has_prefix(line, BYTES("#")))
		return OK;
	for (; line.size > 0; line = skip_space(line)) {
		if (count == WORDS_MAX)
			return fail(ERR_INVALID,
				    "the line has over %d words; quote a path with spaces",
				    WORDS_MAX);
		const size_t start = words->memory.size;
		TRY(take_word(&line, &words->memory));
		words->word[count++].size = words->memory.size - start;
		buffer_append_byte(&words->memory, '\0');
	}
	TRY(buffer_status(&words->memory));
	for (size_t start = 0; words->count < count; words->count++) {
		words->word[words->count].data = words->memory.data + start;
		start += words->word[words->count].size + 1;
	}
	return OK;
}

void words_free(struct words *words)
{
	buffer_free(&words->memory);
	words->count = 0;
}

void words_quote(struct bytes word, struct buffer *out)
{
	escape_c_quoted(word, out);
}
