/* Typed input as lines and words. */
#pragma once

#include "store/base/buffer.h"

#define WORDS_MAX 16

/* Without a byte-order mark in front, or white space at either end. */
struct bytes text_trim(struct bytes text);

/* Whether `text` is `lower`, in any letter case. */
bool text_is(struct bytes text, const char *lower);

/* Takes the first line off `*text`, without its LF, CRLF or CR. False when nothing is left. */
bool text_next_line(struct bytes *text, struct bytes *line);

/* Zero it first; it can be filled many times. */
struct words {
	struct bytes word[WORDS_MAX]; /* in `memory`, each with a NUL after it */
	size_t count;
	struct buffer memory;
};

/*
 * Splits one line at white space. A blank line and one that starts with # have no words. A quote
 * at the start of a word runs to its partner. Outside single quotes, the escapes that escape_c
 * prints are undone, as are \xHH and a backslash before a space or a quote. ERR_INVALID for an
 * unclosed quote, for UTF-16 and for too many words.
 */
enum error words_split(struct bytes line, struct words *words);
void words_free(struct words *words);

/* Appends `word` so that words_split gives it back as one word, whatever its bytes. */
void words_quote(struct bytes word, struct buffer *out);
