/* Typed input as lines and words. */
#pragma once

#include "store/base/buffer.h"

#define WORDS_MAX 16

/* Without a byte-order mark in front. */
struct bytes text_skip_mark(struct bytes text);

/* Without a byte-order mark in front, or white space at either end. */
struct bytes text_trim(struct bytes text);

/* Whether `text` starts as UTF-16 or UTF-32 does: with its byte-order mark, or with a NUL. */
bool text_is_utf16(struct bytes text);

/* Whether `text` is the first one or two bytes of UTF-8's byte-order mark. */
bool text_is_partial_mark(struct bytes text);

/* Whether `text` starts with a # that has white space or nothing after it. */
bool text_starts_comment(struct bytes text);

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

/* What a line can take as its next word. That decides what an unquoted # there means. */
enum next_word {
	NEXT_WORD_REQUIRED, /* it starts a word */
	NEXT_WORD_OPTIONAL, /* it starts a comment if it stands alone before more text */
	NEXT_WORD_NONE,	    /* it starts a comment */
};

/* Says what can follow `words`, which has at least one word. */
typedef enum next_word line_grammar(const struct words *words);

/*
 * Splits one line at white space. A blank line and one that starts with # have no words. A word
 * that starts with a quote runs to the closing quote. Outside single quotes, the escapes that
 * escape_c prints are undone, as are \xHH and a backslash before a space or a quote. `grammar` says
 * what each other # means. ERR_INVALID for an unclosed quote, for UTF-16 and for too many words.
 */
enum error words_split_by(line_grammar *grammar, struct bytes line, struct words *words);
void words_free(struct words *words);
