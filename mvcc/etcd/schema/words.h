/* The lines of name=value words that revfs keeps in its hidden keys, so that etcdctl shows them. */
#pragma once

#include "store/base/buffer.h"

struct number_word {
	const char *name;
	uint64_t unset; /* the value if the word is missing */
	uint64_t max;
	bool is_octal;
};

/* Takes a word off the front of `line`. False at its end. */
bool word_take(struct bytes *line, struct bytes *name, struct bytes *value);

/* Appends a word for each value that is set, after a space unless `out` is empty. */
void number_words_append(const struct number_word *words, const uint64_t *values, size_t count,
			 struct buffer *out);

/* Sets every value, and skips other words. False if a number is malformed or too large. */
bool number_words_parse(struct bytes line, const struct number_word *words, uint64_t *values,
			size_t count);
