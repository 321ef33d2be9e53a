/* Lines of standard input, in bounded memory. */
#include "fs/cli/kv/input.h"

#include <stdio.h>

#include "fs/text/words.h"

enum error kv_input_line(size_t most, struct buffer *line)
{
	buffer_clear(line);
	for (int byte = 0; byte != '\n' && byte != EOF;) {
		uint8_t block[4096];
		size_t size = 0;
		while (size < sizeof block && byte != '\n' && (byte = getc_unlocked(stdin)) != EOF)
			block[size++] = (uint8_t)byte;
		if (ferror(stdin))
			return fail_errno("cannot read standard input");
		if (size > most - line->size)
			return ERR_TOO_LONG;
		buffer_append(line, bytes_of(block, size));
		TRY(buffer_status(line));
	}
	return OK;
}

enum error kv_input_trim(struct bytes *line)
{
	if (text_is_utf16(*line))
		return fail(ERR_INVALID, "the input looks like UTF-16; convert it to UTF-8");
	*line = text_trim(*line);
	return OK;
}
