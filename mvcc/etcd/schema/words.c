/* Writing and parsing lines of name=value words. */
#include "mvcc/etcd/schema/words.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

bool word_take(struct bytes *line, struct bytes *name, struct bytes *value)
{
	if (line->size == 0)
		return false;
	const struct bytes word = bytes_of(line->data, bytes_find(*line, ' '));
	*line = bytes_after(*line, word.size + (word.size < line->size));
	*name = bytes_of(word.data, bytes_find(word, '='));
	*value = bytes_after(word, name->size + (name->size < word.size));
	return true;
}

void number_words_append(const struct number_word *words, const uint64_t *values, size_t count,
			 struct buffer *out)
{
	for (size_t i = 0; i < count; i++)
		if (values[i] != words[i].unset)
			buffer_printf(out, words[i].is_octal ? "%s%s=%#" PRIo64 : "%s%s=%" PRIu64,
				      out->size > 0 ? " " : "", words[i].name, values[i]);
}

static bool parse_number(struct bytes text, const struct number_word *word, uint64_t *value)
{
	char digits[24] = "";
	if (text.size == 0 || text.size >= sizeof digits)
		return false;
	memcpy(digits, text.data, text.size);
	char *end = NULL;
	errno = 0;
	*value = strtoull(digits, &end, word->is_octal ? 8 : 10);
	return errno == 0 && end == digits + text.size && *value <= word->max;
}

bool number_words_parse(struct bytes line, const struct number_word *words, uint64_t *values,
			size_t count)
{
	for (size_t i = 0; i < count; i++)
		values[i] = words[i].unset;
	for (struct bytes name, text; word_take(&line, &name, &text);)
		for (size_t i = 0; i < count; i++)
			if (bytes_equal(name, bytes_of_string(words[i].name)) &&
			    !parse_number(text, &words[i], &values[i]))
				return false;
	return true;
}
