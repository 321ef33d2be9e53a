/* Escaping arbitrary bytes, so that they print as plain text. */
#pragma once

#include "store/base/buffer.h"

/* Appends with backslash and control bytes C-escaped (\\, \n, \t, \033): how a path is printed. */
void escape_c(struct bytes raw, struct buffer *out);

/* As escape_c, in double quotes and with quotes escaped. words_split reads it as one word. */
void escape_c_quoted(struct bytes raw, struct buffer *out);

/*
 * Undoes escape_c, or escape_c_quoted once the caller has removed the outer quotes. A backslash
 * that starts no escape is kept as it is.
 */
void unescape_c(struct bytes text, struct buffer *out);

/*
 * Appends lines for a terminal: tab, newline and backslash stay, and other controls, invalid
 * UTF-8 and marks that reorder text become C escapes. A path goes through escape_c first.
 */
void escape_terminal(struct bytes raw, struct buffer *out);

/* The size of the UTF-8 character that `text` starts with, or 0 if it starts with none. */
size_t utf8_next(struct bytes text, uint32_t *character);

struct shown {
	char text[256];
};

const char *escape_shown(struct bytes raw, struct shown *storage);

/*
 * Formats `raw` for a "%s" in a message: escaped as by both escape_c and escape_terminal, and
 * truncated if it is long. The string is valid until the end of the enclosing block.
 */
#define SHOWN(raw) escape_shown(raw, &(struct shown){{0}})
